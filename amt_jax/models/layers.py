"""Layers that the models share. Each computes in the type of its inputs and parameters."""

import functools
import math

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax import tricks
from amt_jax.models.cpu import Image, convolve

Rolls = dict[str, Float[Array, "batch time width"]]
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


class Past(nn.Module):
    """Puts the `frames` that came before in front of its input, along `axis`.

    They are zeros, unless the `stream` collection is mutable: that carries them from one call to the next.
    """

    frames: int
    axis: int

    @nn.compact
    def __call__(self, x: Array) -> Array:
        zeros = jnp.zeros((*x.shape[: self.axis], self.frames, *x.shape[self.axis + 1 :]), x.dtype)
        if self.is_initializing() or not self.is_mutable_collection("stream"):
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


class BiLSTM(nn.Module):
    """Both directions in one scan. Unlike Flax's, it has the two bias vectors of the authors' weights."""

    units: int

    @nn.compact
    def __call__(self, x: Sequence) -> Sequence:
        def uniform(key: Array, shape: tuple[int, ...]) -> Array:
            return jax.random.uniform(key, shape, minval=-1, maxval=1) / self.units**0.5

        gates = 4 * self.units
        input_kernel = self.param("input_kernel", uniform, (2, x.shape[-1], gates))
        hidden_kernel = self.param("hidden_kernel", uniform, (2, self.units, gates))
        bias = self.param("input_bias", uniform, (2, gates)) + self.param("hidden_bias", uniform, (2, gates))

        forward, backward = (product(x, input_kernel[i]).swapaxes(0, 1) + bias[i] for i in range(2))
        recur = _recur if tricks.fast_kernels() else functools.partial(_scan_lstm, plain=True)
        hidden = recur(jnp.stack([forward, backward[::-1]], axis=1), hidden_kernel)
        return jnp.concatenate([hidden[:, 0], hidden[::-1, 1]], axis=-1).swapaxes(0, 1)


Gates = Float[Array, "time direction batch gate"]
Hidden = Float[Array, "time direction batch unit"]


@jax.custom_jvp
def _feed_back(hidden: Array, kernel: Array, transposed: Array) -> Array:
    """`hidden @ kernel` for a fixed kernel. Its gradient reads a copy transposed once, not at every step."""
    return hidden @ kernel


_feed_back.defjvps(
    lambda change, _, hidden, kernel, transposed: jnp.einsum("dbu,dgu->dbg", change, transposed), None, None
)


def _scan_lstm(inputs: Gates, kernel: Float[Array, "direction unit gate"], plain: bool = False) -> Hidden:
    transposed = kernel.mT

    def step(state: tuple[Array, Array], given: Array) -> tuple[tuple[Array, Array], Array]:
        hidden, cell = state
        fed_back = hidden @ kernel if plain else _feed_back(hidden, kernel, transposed)
        write, keep, candidate, show = jnp.split(given + fed_back, 4, axis=-1)
        cell = nn.sigmoid(keep) * cell + nn.sigmoid(write) * jnp.tanh(candidate)
        hidden = nn.sigmoid(show) * jnp.tanh(cell)
        return (hidden, cell), hidden

    zeros = jnp.zeros_like(inputs[0, ..., : kernel.shape[1]])
    return jax.lax.scan(step, (zeros, zeros), inputs)[1]


_recur = jax.custom_jvp(lambda inputs, kernel: _scan_lstm(inputs, kernel))


@functools.partial(_recur.defjvp, symbolic_zeros=True)
def _recur_jvp(primals: tuple[Gates, Array], tangents: tuple[Gates, Array]) -> tuple[Hidden, Hidden]:
    """A change of the kernel acts like a change of the inputs, so its gradient is one product after the scan
    instead of an outer product at every step."""
    (inputs, kernel), (dinputs, dkernel) = primals, tangents
    hidden, linear = jax.linearize(lambda inputs: _scan_lstm(inputs, kernel), inputs)
    if isinstance(dinputs, jax.custom_derivatives.SymbolicZero):
        dinputs = jnp.zeros_like(inputs)
    if not isinstance(dkernel, jax.custom_derivatives.SymbolicZero):
        dinputs += jnp.einsum("tdbu,dug->tdbg", shifted(hidden, -1, axis=0), dkernel)
    return hidden, linear(dinputs)
