"""Layers over planes of time and key, which treat every key alike.

Activations are laid out `[channel, batch, time, key]`, in which both mixing channels and mixing keys are
plain matrix products with no transposition between them.
"""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.models.cpu import in_tiles
from amt_jax.models.layers import Past, shifted

Planes = Float[Array, "channel batch time key"]
Layer = Callable[[Planes], Planes]

_TAPS = 5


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
        mixed = shifted(early, -self.dilation, axis=2) + now + shifted(late, self.dilation, axis=2)
        return mixed + bias[:, None, None, None]


class Intervals(nn.Module):
    """Adds to each key a share of every other, which depends on the channel and the interval alone."""

    @nn.compact
    def layer(self, channels: int, keys: int) -> Layer:
        shares = self.param("shares", nn.initializers.normal(0.01), (channels, 2 * keys))
        # Reading copies of a vector in rows that are one element shorter gives a Toeplitz matrix.
        rows = jnp.tile(shares, keys)[:, : keys * (2 * keys - 1)].reshape(channels, keys, -1)
        matrix = rows[..., :keys] + jnp.eye(keys, dtype=shares.dtype)
        return lambda x: (x.reshape(channels, -1, keys) @ matrix).reshape(x.shape)

    def __call__(self, x: Planes) -> Planes:
        return self.layer(len(x), x.shape[-1])(x)


class Block(nn.Module):
    dilation: int
    causal: bool

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        y = nn.relu(Moments(self.dilation, self.causal, name="time")(x))
        return x + Mix(len(x), gain=0.3, name="output")(Intervals(name="intervals")(y))


class GatedBlock(nn.Module):
    """Each channel is filtered over time and over intervals, and a key lets in what suits its own state."""

    dilation: int
    tiled: bool

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        channels, reach = len(x), _TAPS // 2 * self.dilation
        content, gating = Mix(channels, name="input"), Mix(channels, gain=0.5, name="gate")
        output = Mix(channels, gain=0.3, name="output")
        intervals = Intervals(name="intervals").layer(channels, x.shape[-1])  # built once for all tiles
        taps = self.param("taps", nn.initializers.normal(0.3), (_TAPS, channels))
        taps = jnp.asarray(taps).at[_TAPS // 2].add(0.7)[..., None, None, None]

        def block(x: Planes) -> Planes:
            power = jnp.square(x).mean(axis=0)
            normal = x * jax.lax.rsqrt(power + 1e-3)
            y = nn.relu(content(normal)) * (power > 0)  # the padding stays zero
            x, normal = x[:, :, reach:-reach], normal[:, :, reach:-reach]
            moments = [tap * y[:, :, i * self.dilation :][:, :, : x.shape[2]] for i, tap in enumerate(taps)]
            y = sum(moments[1:], moments[0])
            return x + output(intervals(y) * nn.relu(gating(normal) + 0.7))

        padded = jnp.pad(x, [(0, 0), (0, 0), (reach, reach), (0, 0)])
        return in_tiles(block, padded, reach, into=x) if self.tiled else block(padded)


def paired(x: Planes) -> Planes:
    """Half the frames, each with the channels of two."""
    x = jnp.pad(x, [(0, 0), (0, 0), (0, x.shape[2] % 2), (0, 0)])
    return jnp.concatenate([x[:, :, 0::2], x[:, :, 1::2]])


def unpaired(x: Planes, frames: int) -> Planes:
    channels, batch, _, keys = x.shape
    return jnp.stack(jnp.split(x, 2), axis=3).reshape(channels // 2, batch, -1, keys)[:, :, :frames]
