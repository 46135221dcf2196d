"""The two layers through which a model may look along time, and still take its input piece by piece.

A mutable `stream` collection says that a call goes on from the last. Each layer then answers for as many
frames as it can, and holds the rest. Look-ahead is the first call's input frames minus its output frames.
"""

import flax.linen as nn
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from amt_jax.kernels.products import shifted


def streaming(module: nn.Module) -> bool:
    return module.is_mutable_collection("stream") and not module.is_initializing()


class Context(nn.Module):
    """Puts the frames that come `before` and `after` around its input. Past the ends, they are zeros."""

    before: int
    after: int
    axis: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        if not streaming(self):
            return _padded(x, self.before, self.after, self.axis)
        if self.has_variable("stream", "held"):
            x = jnp.concatenate([self.get_variable("stream", "held"), x], self.axis)
        else:
            x = _padded(x, self.before, 0, self.axis)
        self.put_variable(
            "stream", "held", lax.slice_in_dim(x, -self.before - self.after, None, axis=self.axis)
        )
        return x


class InStep(nn.Module):
    """Lines up the frames of branches that have looked ahead by different amounts.

    With `shifts`, a branch gives for each frame the one that lies so many further on.
    """

    axis: int
    shifts: tuple[int, ...] = ()

    @nn.compact
    def __call__(self, *branches: Array) -> list[Array]:
        pairs = zip(branches, self.shifts or [0] * len(branches), strict=True)
        if not streaming(self):
            queues = [shifted(x, by, self.axis) for x, by in pairs]
        elif self.has_variable("stream", "held"):
            held: list[Array] = self.get_variable("stream", "held")
            queues = [jnp.concatenate(both, self.axis) for both in zip(held, branches, strict=True)]
        else:
            queues = [_padded(x, -by, 0, self.axis) for x, by in pairs]
        ready = min(x.shape[self.axis] for x in queues)
        if streaming(self) and any(x.shape[self.axis] > ready for x in queues):
            self.put_variable(
                "stream", "held", [lax.slice_in_dim(x, ready, None, axis=self.axis) for x in queues]
            )
        return [lax.slice_in_dim(x, 0, ready, axis=self.axis) for x in queues]


def _padded(x: Array, before: int, after: int, axis: int) -> Array:
    edges = [(before, after, 0) if i == axis else (0, 0, 0) for i in range(x.ndim)]
    return lax.pad(x, jnp.zeros((), x.dtype), edges)
