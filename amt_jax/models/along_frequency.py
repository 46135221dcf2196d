"""A strided convolution along frequency, laid out for speed. It equals the direct sums in its tests."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.audio.frontends.framing import slide
from amt_jax.models.layers import product

# The positions in lots, each shaped `[window, group, region * feature]`.
Lots = list[Float[Array, "window group feature"]]

_GROUP = 13  # positions that share one span; 15 groups hold the paper's 193 with little to spare


class AlongFrequency(nn.Module):
    """Gives each position's features in all regions, as lots that `in_order` puts together.

    Neighbouring positions see nearly the same filters, so a group of them reads one span, each through a
    shifted kernel. A next layer that takes the lots in turn finds the largest activations untransposed.
    """

    features: int
    span: int
    stride: int
    kernel_init: nn.initializers.Initializer

    @nn.compact
    def __call__(self, x: Float[Array, "window region filter"]) -> Lots:
        kernel = self.param("kernel", self.kernel_init, (self.span, self.features))
        reach, groups = (_GROUP - 1) * self.stride, -(-self._positions(x.shape[-1]) // _GROUP)
        spans = slide(x.reshape(-1, x.shape[-1]), self.span + reach, _GROUP * self.stride, groups)
        spans = spans.reshape(*x.shape[:2], groups, -1).swapaxes(1, 2)
        kernels = [jnp.pad(kernel, ((i, reach - i), (0, 0))) for i in range(0, reach + 1, self.stride)]
        return [product(spans, shifted).reshape(len(x), groups, -1) for shifted in kernels]

    def in_order(self, lots: Lots, filters: int) -> Float[Array, "window position feature"]:
        stacked = jnp.stack(lots, axis=2)
        return stacked.reshape(len(stacked), -1, stacked.shape[-1])[:, : self._positions(filters)]

    def _positions(self, filters: int) -> int:
        return (filters - self.span) // self.stride + 1
