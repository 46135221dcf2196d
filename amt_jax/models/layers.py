"""Layers that the models share. Each computes in the type of its inputs and parameters."""

import functools
import math

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.host import tricks
from amt_jax.models.cpu import Image, convolve

Roll = Float[Array, "batch time width"]
Rolls = dict[str, Roll]
Sequence = Float[Array, "batch time channel"]

# Few keys sound at once. Starting from that saves the steps in which a model learns only to keep quiet.
rare_bias = nn.initializers.constant(-3.0)
lecun = nn.initializers.lecun_normal()  # Flax's own initial weights, of variance 1 / fan-in
kaiming = nn.initializers.variance_scaling(2.0, "fan_in", "normal")


def shifted(x: Array, by: int, axis: int) -> Array:
    """`result[i] = x[i + by]` along an axis, and zero beyond its ends."""
    edges = [(-by, by, 0) if i == axis else (0, 0, 0) for i in range(x.ndim)]
    return jax.lax.pad(x, jnp.zeros((), x.dtype), edges)


def product(
    x: Float[Array, "*batch input"], kernel: Float[Array, "input output"]
) -> Float[Array, "*batch output"]:
    """`x @ kernel` on flat rows. With several batch axes, XLA transposes an operand for the gradient.

    The examples' axis must come first, or flattening would gather a sharded batch.
    """
    return (x.reshape(-1, x.shape[-1]) @ kernel).reshape(*x.shape[:-1], kernel.shape[1])


Dense = functools.partial(nn.Dense, dot_general=lambda x, kernel, *_, **__: product(x, kernel))


def streaming(module: nn.Module) -> bool:
    """Whether this call goes on from the last, which a mutable `stream` collection says."""
    return module.is_mutable_collection("stream") and not module.is_initializing()


class Past(nn.Module):
    """Puts the `frames` that came before in front of its input, along `axis`.

    They are zeros, except in a stream.
    """

    frames: int
    axis: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        zeros = jnp.zeros((*x.shape[: self.axis], self.frames, *x.shape[self.axis + 1 :]), x.dtype)
        if not streaming(self):
            return jnp.concatenate([zeros, x], self.axis)
        held = self.variable("stream", "held", lambda: zeros)
        joined = jnp.concatenate([held.value, x], self.axis)
        held.value = jax.lax.slice_in_dim(joined, x.shape[self.axis], None, axis=self.axis)
        return joined


class BatchNorm(nn.Module):
    """Normalises `x + offset`. Unlike Flax's, it folds all that into one product and sum over the image."""

    train: bool

    @nn.compact
    def __call__(self, x: Image, offset: Float[Array, " channel"]) -> Image:
        scale = self.param("scale", nn.initializers.ones, offset.shape)
        bias = self.param("bias", nn.initializers.zeros, offset.shape)
        running_mean = self.variable("batch_stats", "mean", jnp.zeros, offset.shape)
        running_variance = self.variable("batch_stats", "var", jnp.ones, offset.shape)
        wide, mean, variance = x.astype(jnp.float32), running_mean.value - offset, running_variance.value
        if self.train:
            mean = wide.mean((0, 1, 2))
            variance = jnp.maximum((wide * wide).mean((0, 1, 2)) - mean**2, 0)
            if not self.is_initializing():
                running_mean.value += 0.1 * (mean + offset - running_mean.value)
                running_variance.value += 0.1 * (variance - running_variance.value)
        gain = scale * jax.lax.rsqrt(variance + 1e-5)
        return (wide * gain + (bias - mean * gain)).astype(x.dtype)


class Conv(nn.Module):
    features: int
    size: tuple[int, int] = (3, 3)
    stride: int = 1
    dilation: int = 1
    kernel_init: nn.initializers.Initializer = lecun

    @nn.compact
    def __call__(self, x: Image, norm: BatchNorm | None = None) -> Image:
        kernel = self.param("kernel", self.kernel_init, (*self.size, x.shape[-1], self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        y = convolve(x, kernel, self.stride, self.dilation)
        return y + bias if norm is None else norm(y, bias)


class Dropout(nn.Module):
    """`rate` is in steps of 1/256. On a CPU it spends only the random bits that this needs."""

    rate: float
    train: bool

    @nn.compact
    def __call__(self, x: Float[Array, "batch time *rest"]) -> Float[Array, "batch time *rest"]:
        level = round(self.rate * 256)
        if not self.train or level == 0:
            return x
        if not tricks.packed_draws():
            kept = jax.random.bernoulli(self.make_rng("dropout"), 1 - level / 256, x.shape)
            return jnp.where(kept, x * (256 / (256 - level)), 0)
        unit = math.gcd(level, 256)
        bits = (256 // unit).bit_length() - 1
        # A word serves several frames, so that the channels are drawn side by side.
        shifts = jnp.arange(32 // bits, dtype=jnp.uint32).reshape(-1, *[1] * (x.ndim - 2)) * bits
        batch, frames, *rest = x.shape
        words = jax.random.bits(self.make_rng("dropout"), (batch, -(-frames // len(shifts)), 1, *rest))
        draws = (words >> shifts & (1 << bits) - 1).reshape(batch, -1, *rest)[:, :frames]
        return jnp.where(draws >= level // unit, x * (256 / (256 - level)), 0)
