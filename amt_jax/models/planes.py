"""Layers over planes of time and key, which treat every key alike.

Activations are laid out `[channel, batch, time, key]`, in which both mixing channels and mixing keys are
plain matrix products with no transposition between them.

In a stream, a layer that looks ahead answers that many frames late.
"""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.models.cpu import mean_square
from amt_jax.models.layers import Past, shifted, streaming

Planes = Float[Array, "channel batch time key"]
Layer = Callable[[Planes], Planes]

GATED_REACH = 2  # the taps to either side of a frame


class Mix(nn.Module):
    """A dense layer over the channels."""

    features: int
    gain: float = 1.0

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        return mixing(self, len(x), self.features, self.gain)(x)


def mixing(owner: nn.Module, inputs: int, features: int, gain: float = 1.0) -> Layer:
    kernel = owner.param("kernel", nn.initializers.normal(gain / inputs**0.5), (features, inputs))
    bias = owner.param("bias", nn.initializers.zeros, (features,))
    return lambda x: (kernel @ x.reshape(inputs, -1) + bias[:, None]).reshape(-1, *x.shape[1:])


class Late(nn.Module):
    """In a stream, holds planes back to keep step with a layer that looks `frames` ahead, unless `causal`."""

    frames: int
    causal: bool = False

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        if self.causal or not streaming(self):
            return x
        return Past(self.frames, axis=2)(x)[:, :, : x.shape[2]]


class Moments(nn.Module):
    """A dense layer over the channels of three frames, `dilation` apart: around this one, or up to it."""

    dilation: int
    causal: bool

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        channels = len(x)
        kernel = self.param(
            "kernel", nn.initializers.normal((3 * channels) ** -0.5), (channels, 3 * channels)
        )
        bias = self.param("bias", nn.initializers.zeros, (channels,))
        if self.causal:
            past, frames = Past(2 * self.dilation, axis=2)(x), x.shape[2]
            taps = jnp.concatenate([past[:, :, i * self.dilation :][:, :, :frames] for i in range(3)])
            return (kernel @ taps.reshape(3 * channels, -1) + bias[:, None]).reshape(x.shape)
        # Shifting the products saves a pass over stacking the shifted inputs.
        early, now, late = (jnp.vstack(jnp.hsplit(kernel, 3)) @ x.reshape(channels, -1)).reshape(3, *x.shape)
        if streaming(self):
            mixed = Late(2 * self.dilation)(early) + Late(self.dilation)(now) + late
        else:
            mixed = shifted(early, -self.dilation, axis=2) + now + shifted(late, self.dilation, axis=2)
        return mixed + bias[:, None, None, None]


class Intervals(nn.Module):
    """Adds to each key a share of every other, which depends on the channel and the interval alone."""

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        channels, keys = len(x), x.shape[-1]
        shares = self.param("shares", nn.initializers.normal(0.01), (channels, 2 * keys))

        def toeplitz() -> Float[Array, "channel key key"]:
            # Copies of a vector, read in rows that are one element shorter.
            rows = jnp.tile(shares, keys)[:, : keys * (2 * keys - 1)].reshape(channels, keys, -1)
            return rows[..., :keys] + jnp.eye(keys, dtype=shares.dtype)

        # A caller that loops can keep the matrix, which XLA would build anew each time round.
        kept = self.has_variable("derived", "matrix") or self.is_mutable_collection("derived")
        matrix = (
            self.variable("derived", "matrix", toeplitz).value if kept and streaming(self) else toeplitz()
        )
        return (x.reshape(channels, -1, keys) @ matrix).reshape(x.shape)


class Block(nn.Module):
    dilation: int
    causal: bool

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        y = nn.relu(Moments(self.dilation, self.causal, name="time")(x))
        y = Mix(len(x), gain=0.3, name="output")(Intervals(name="intervals")(y))
        return Late(self.dilation, self.causal)(x) + y


class GatedBlock(nn.Module):
    """Each channel is filtered over time and over intervals, and a key lets in what suits its own state."""

    dilation: int

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        (channels, _, frames, _), reach = x.shape, GATED_REACH * self.dilation
        taps = self.param("taps", nn.initializers.normal(0.3), (2 * GATED_REACH + 1, channels))
        taps = jnp.asarray(taps).at[GATED_REACH].add(0.7)[..., None, None, None]

        if streaming(self):
            x = Past(2 * reach, axis=2)(x)
        else:
            x = jnp.pad(x, [(0, 0), (0, 0), (reach, reach), (0, 0)])
        power = mean_square(x)
        normal = x * jax.lax.rsqrt(power + 1e-3)
        y = nn.relu(Mix(channels, name="input")(normal)) * (power > 0)  # the padding stays zero
        moments = [tap * y[:, :, i * self.dilation :][:, :, :frames] for i, tap in enumerate(taps)]
        y = Intervals(name="intervals")(sum(moments[1:], moments[0]))
        gate = nn.relu(Mix(channels, gain=0.5, name="gate")(normal[:, :, reach:-reach]) + 0.7)
        return x[:, :, reach:-reach] + Mix(channels, gain=0.3, name="output")(y * gate)


def paired(x: Planes) -> Planes:
    """Half the frames, each with the channels of two."""
    x = jnp.pad(x, [(0, 0), (0, 0), (0, x.shape[2] % 2), (0, 0)])
    return jnp.concatenate([x[:, :, 0::2], x[:, :, 1::2]])


def unpaired(x: Planes, frames: int) -> Planes:
    channels, batch, _, keys = x.shape
    return jnp.stack(jnp.split(x, 2), axis=3).reshape(channels // 2, batch, -1, keys)[:, :, :frames]
