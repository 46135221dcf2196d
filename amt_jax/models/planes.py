"""Layers over planes of time and key, which treat every key alike.

Activations are laid out `[channel, batch, time, key]`, in which both mixing channels and mixing keys are
plain matrix products with no transposition between them.
"""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from amt_jax.audio.frontends.log_frequency import BINS_PER_SEMITONE, SEMITONES
from amt_jax.kernels.products import frame_by_frame, mean_square, mix_channels, mix_keys
from amt_jax.models.layers import Roll
from amt_jax.models.streaming import Context, InStep, streaming

Planes = Float[Array, "channel batch time key"]
Levels = Float[Array, "window third batch time semitone"]

_TIME = 2


class LevelsAndChange(nn.Module):
    """The front end's levels, centred. Onsets are changes, so the shortest window's change is given too."""

    causal: bool

    @nn.compact
    def __call__(self, features: Float[Array, "batch time bin"]) -> Levels:
        levels = features.reshape(*features.shape[:2], -1, SEMITONES, BINS_PER_SEMITONE)
        levels = centred(levels.transpose(2, 4, 0, 1, 3))
        if self.causal or streaming(self):
            change = jnp.diff(Context(1, 0, axis=3)(levels[:1]), axis=3)
        else:
            change = jnp.diff(levels[:1], axis=3, prepend=levels[:1, :, :, :1])
        return jnp.concatenate([levels, 2 * change])


class Harmonics(nn.Module):
    """For each key, a dense layer over the three bins around multiples of its frequency, in all windows."""

    features: int
    pitches: int
    multiples: tuple[float, ...]

    @nn.compact
    def __call__(self, levels: Levels, train: bool) -> Planes:
        mix = _mixing(self, len(self.multiples) * BINS_PER_SEMITONE * len(levels), self.features)

        def gather_and_mix(levels: Levels) -> Planes:
            return mix(harmonics(levels, self.multiples, self.pitches))

        whole = train or self.is_initializing()
        return gather_and_mix(levels) if whole else frame_by_frame(gather_and_mix, levels)


class Mix(nn.Module):
    """A dense layer over the channels. `gain` scales its initial weights."""

    features: int
    gain: float = 1.0

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        return _mixing(self, len(x), self.features, self.gain)(x)


class MixOverTime(nn.Module):
    """A dense layer over the channels of three frames, `dilation` apart: around this one, or up to it."""

    dilation: int
    causal: bool

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        channels, step = len(x), self.dilation
        initial = nn.initializers.normal((3 * channels) ** -0.5)
        kernel = self.param("kernel", initial, (channels, 3 * channels))
        bias = self.param("bias", nn.initializers.zeros, (channels,))[:, None, None, None]
        if self.causal:
            return (
                mix_channels(kernel, jnp.concatenate(_taps(Context(2 * step, 0, _TIME)(x), 3, step))) + bias
            )
        # Shifting the products saves a pass over stacking the shifted inputs.
        products = jnp.split(mix_channels(jnp.vstack(jnp.hsplit(kernel, 3)), x), 3)
        early, now, late = InStep(_TIME, (-step, 0, step))(*products)
        return early + now + late + bias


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
        return mix_keys(
            x, self.variable("derived", "matrix", toeplitz).value if kept and streaming(self) else toeplitz()
        )


class Block(nn.Module):
    """Mixes over time, then over intervals, then over channels, and adds that to its input."""

    dilation: int
    causal: bool

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        y = nn.relu(MixOverTime(self.dilation, self.causal, name="time")(x))
        return add(x, Mix(len(x), gain=0.3, name="output")(Intervals(name="intervals")(y)))


class GatedBlock(nn.Module):
    """Each channel is filtered over five frames and intervals, and a key lets in what suits its state."""

    dilation: int
    intervals: bool = True  # without them, no key hears another

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        channels, reach = len(x), 2 * self.dilation
        weights = self.param("taps", nn.initializers.normal(0.3), (5, channels))
        weights = jnp.asarray(weights).at[2].add(0.7)[..., None, None, None]

        x = Context(reach, reach, _TIME)(x)
        power = mean_square(x)
        normal = x * jax.lax.rsqrt(power + 1e-3)
        y = nn.relu(Mix(channels, name="input")(normal)) * (power > 0)  # the padding stays zero
        first, *others = (
            weight * tap for weight, tap in zip(weights, _taps(y, 5, self.dilation), strict=True)
        )
        y = sum(others, first)
        if self.intervals:
            y = Intervals(name="intervals")(y)
        gate = nn.relu(Mix(channels, gain=0.5, name="gate")(normal[:, :, reach:-reach]) + 0.7)
        return x[:, :, reach:-reach] + Mix(channels, gain=0.3, name="output")(y * gate)


def harmonics(levels: Levels, multiples: tuple[float, ...], pitches: int) -> Planes:
    """What `Harmonics` mixes: by multiple, then by bin, then by window."""
    centres = np.rint(12 * BINS_PER_SEMITONE * np.log2(multiples)).astype(int).tolist()
    places = [divmod(centre + i, BINS_PER_SEMITONE) for centre in centres for i in range(BINS_PER_SEMITONE)]
    below, above = -places[0][0], max(0, places[-1][0] + pitches - SEMITONES)
    padded = jnp.pad(levels, [(0, 0)] * 4 + [(below, above)])
    planes = [padded[:, third, :, :, below + semitone :] for semitone, third in places]
    return jnp.concatenate([plane[..., :pitches] for plane in planes])


def centred(levels: Array) -> Array:
    """The front end's levels, with a mean near 0 and a spread near 1."""
    return (levels - 0.35) * 8


def add(x: Planes, y: Planes) -> Planes:
    return jnp.add(*InStep(_TIME)(x, y))


def join(*branches: Planes) -> Planes:
    """The channels of them all."""
    return jnp.concatenate(InStep(_TIME)(*branches))


def add_key_biases(owner: nn.Module, x: Planes) -> Planes:
    """The only weights that tell one key from another."""
    return x + owner.param("keys", nn.initializers.zeros, (len(x), 1, 1, x.shape[-1]))


def register_means(x: Planes, count: int) -> Planes:
    """One key wide: each channel's mean over each of so many stretches of the keyboard, standardised."""
    keys = x.shape[-1]
    means = x @ (np.eye(count)[np.arange(keys) * count // keys] * count / keys).astype(x.dtype)
    return nn.standardize(means.transpose(3, 0, 1, 2).reshape(-1, *x.shape[1:3], 1), axis=0)


def paired(x: Planes) -> Planes:
    """Half the frames, each with the channels of two."""
    x = jnp.pad(x, [(0, 0), (0, 0), (0, x.shape[_TIME] % 2), (0, 0)])
    return jnp.concatenate([x[:, :, 0::2], x[:, :, 1::2]])


def unpaired(x: Planes) -> Planes:
    channels, batch, _, keys = x.shape
    return jnp.stack(jnp.split(x, 2), axis=3).reshape(channels // 2, batch, -1, keys)


def each_frame_twice(x: Planes) -> Planes:
    return x.repeat(2, axis=_TIME)


def as_rolls(x: Planes) -> list[Roll]:
    """One for each channel."""
    return list(x)


def _mixing(owner: nn.Module, inputs: int, features: int, gain: float = 1.0) -> Callable[[Planes], Planes]:
    kernel = owner.param("kernel", nn.initializers.normal(gain / inputs**0.5), (features, inputs))
    bias = owner.param("bias", nn.initializers.zeros, (features,))
    return lambda x: mix_channels(kernel, x) + bias[:, None, None, None]


def _taps(x: Planes, count: int, dilation: int) -> list[Planes]:
    frames = x.shape[_TIME] - (count - 1) * dilation
    return [x[:, :, i * dilation :][:, :, :frames] for i in range(count)]
