"""Layers that the models share. Each computes in the type of its inputs and parameters."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.models.cpu import Image, convolve

Rolls = dict[str, Float[Array, "batch time pitch"]]
Sequence = Float[Array, "batch time channel"]

# Few keys sound at once. Starting from that saves the steps in which a model learns only to keep quiet.
rare_bias = nn.initializers.constant(-3.0)


def batch_norm(train: bool, name: str) -> nn.BatchNorm:
    return nn.BatchNorm(use_running_average=not train, momentum=0.9, epsilon=1e-5, name=name)


def shifted(x: Array, by: int, axis: int) -> Array:
    """`result[i] = x[i + by]` along an axis, and zero beyond its ends."""
    edges = [(-by, by, 0) if i == axis else (0, 0, 0) for i in range(x.ndim)]
    return jax.lax.pad(x, jnp.zeros((), x.dtype), edges)


class Conv(nn.Module):
    features: int
    size: tuple[int, int] = (3, 3)
    stride: int = 1
    dilation: int = 1

    @nn.compact
    def __call__(self, x: Image) -> Image:
        kernel = self.param(
            "kernel", nn.initializers.lecun_normal(), (*self.size, x.shape[-1], self.features)
        )
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return convolve(x, kernel, self.stride, self.dilation) + bias


class Dropout(nn.Module):
    """Dropout that spends 8 random bits on a unit instead of 32, so `rate` is in steps of 1/256."""

    rate: float
    train: bool

    @nn.compact
    def __call__(self, x: Array) -> Array:
        level = round(self.rate * 256)
        if not self.train or level == 0:
            return x
        words = jax.random.bits(self.make_rng("dropout"), (*x.shape[:-1], -(-x.shape[-1] // 4)))
        octets = jax.lax.bitcast_convert_type(words, jnp.uint8).reshape(*x.shape[:-1], -1)
        return jnp.where(octets[..., : x.shape[-1]] >= level, x * (256 / (256 - level)), 0)


class BiLSTM(nn.Module):
    """Both directions in one scan, with PyTorch's gate order and its two bias vectors."""

    units: int

    @nn.compact
    def __call__(self, x: Sequence) -> Sequence:
        def uniform(key: Array, shape: tuple[int, ...]) -> Array:
            return jax.random.uniform(key, shape, minval=-1, maxval=1) / self.units**0.5

        gates = 4 * self.units
        input_kernel = self.param("input_kernel", uniform, (2, x.shape[-1], gates))
        hidden_kernel = self.param("hidden_kernel", uniform, (2, self.units, gates))
        bias = self.param("input_bias", uniform, (2, gates)) + self.param("hidden_bias", uniform, (2, gates))

        x = x.swapaxes(0, 1)
        forward, backward = (x @ input_kernel[i] + bias[i] for i in range(2))
        hidden = _recur(jnp.stack([forward, backward[::-1]], axis=1), hidden_kernel)
        return jnp.concatenate([hidden[:, 0], hidden[::-1, 1]], axis=-1).swapaxes(0, 1)


Gates = Float[Array, "time direction batch gate"]
Hidden = Float[Array, "time direction batch unit"]


def _scan_lstm(inputs: Gates, kernel: Float[Array, "direction unit gate"]) -> Hidden:
    def step(state: tuple[Array, Array], given: Array) -> tuple[tuple[Array, Array], Array]:
        hidden, cell = state
        write, keep, candidate, show = jnp.split(given + hidden @ kernel, 4, axis=-1)
        cell = nn.sigmoid(keep) * cell + nn.sigmoid(write) * jnp.tanh(candidate)
        hidden = nn.sigmoid(show) * jnp.tanh(cell)
        return (hidden, cell), hidden

    zeros = jnp.zeros_like(inputs[0, ..., : kernel.shape[1]])
    return jax.lax.scan(step, (zeros, zeros), inputs)[1]


_recur = jax.custom_jvp(_scan_lstm)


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
