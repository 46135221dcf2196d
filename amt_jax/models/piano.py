"""This project's compact piano model: every key is judged by the same small network, from its own harmonics.

Activations are laid out `[channel, batch, time, key]`, in which both mixing channels and mixing keys are
plain matrix products with no transposition between them.
"""

from collections.abc import Callable

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from amt_jax.audio.framing import Frontend
from amt_jax.audio.log_frequency import BINS_PER_SEMITONE, SEMITONES, LogFrequency
from amt_jax.errors import UsageError
from amt_jax.models.cpu import in_tiles
from amt_jax.models.heads import Architecture, Head, usual_heads
from amt_jax.models.layers import Past, Rolls, shifted
from amt_jax.notes.notes import LOWEST_KEY
from amt_jax.notes.rolls import PEDAL_ROLLS, ROLL_NAMES, Grid

Planes = Float[Array, "channel batch time key"]
Levels = Float[Array, "window third batch time semitone"]

# Multiples of a key's frequency. The fractions show whether it is itself a partial of a lower note.
_HARMONICS = (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3, 4, 5, 6, 7, 8)
_HEAD_BIASES = {"onset": -5.0, "offset": -5.0, "frame": -3.0, "velocity": 0.5, "held": -3.5}
_REGISTERS = 4


class Mix(nn.Module):
    """A dense layer over the channels."""

    features: int
    gain: float = 1.0

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        return _mixing(self, len(x), self.features, self.gain)(x)


def _mixing(owner: nn.Module, inputs: int, features: int, gain: float = 1.0) -> Callable[[Planes], Planes]:
    kernel = owner.param("kernel", nn.initializers.normal(gain / inputs**0.5), (features, inputs))
    bias = owner.param("bias", nn.initializers.zeros, (features,))
    return lambda x: (kernel @ x.reshape(inputs, -1) + bias[:, None]).reshape(-1, *x.shape[1:])


class Stem(nn.Module):
    """For each key, a dense layer over the three bins around each of its harmonics, in every window."""

    features: int
    pitches: int

    @nn.compact
    def __call__(self, levels: Levels, train: bool) -> Planes:
        centres = np.rint(12 * BINS_PER_SEMITONE * np.log2(_HARMONICS)).astype(int).tolist()
        places = [
            divmod(centre + i, BINS_PER_SEMITONE) for centre in centres for i in range(BINS_PER_SEMITONE)
        ]
        mix = _mixing(self, len(places) * len(levels), self.features)

        below, above = -places[0][0], max(0, places[-1][0] + self.pitches - SEMITONES)

        def stem(levels: Levels) -> Planes:
            padded = jnp.pad(levels, [(0, 0)] * 4 + [(below, above)])
            planes = [padded[:, third, :, :, below + semitone :] for semitone, third in places]
            return mix(jnp.concatenate([plane[..., : self.pitches] for plane in planes]))

        return stem(levels) if train else in_tiles(stem, levels)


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
    def __call__(self, x: Planes) -> Planes:
        channels, keys = len(x), x.shape[-1]
        shares = self.param("shares", nn.initializers.normal(0.01), (channels, 2 * keys))
        # Reading copies of a vector in rows that are one element shorter gives a Toeplitz matrix.
        rows = jnp.tile(shares, keys)[:, : keys * (2 * keys - 1)].reshape(channels, keys, -1)
        matrix = rows[..., :keys] + jnp.eye(keys, dtype=x.dtype)
        return (x.reshape(channels, -1, keys) @ matrix).reshape(x.shape)


class Block(nn.Module):
    dilation: int
    causal: bool

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        y = nn.relu(Moments(self.dilation, self.causal, name="time")(x))
        return x + Mix(len(x), gain=0.3, name="output")(Intervals(name="intervals")(y))


class Overview(nn.Module):
    """What all keys have in common, such as the pedal or a speaker, as planes that are one key wide."""

    dilations: tuple[int, ...]
    causal: bool

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        channels, batch, frames, keys = x.shape
        registers = np.eye(_REGISTERS)[np.arange(keys) * _REGISTERS // keys] * _REGISTERS / keys
        means = nn.relu(x) @ registers.astype(x.dtype)
        means = means.transpose(3, 0, 1, 2).reshape(-1, batch, frames, 1)
        y = Mix(channels, name="input")(nn.standardize(means, axis=0))
        for i, dilation in enumerate(self.dilations):
            moments = nn.relu(Moments(dilation, self.causal, name=f"time{i}")(y))
            y += Mix(channels, gain=0.5, name=f"output{i}")(moments)
        return nn.relu(y)


class Piano(Architecture):
    """With `overview`, the keys share what they hear halfway. `pedal` adds the heads `held` and `pedal`."""

    channels: int = 48
    dilations: tuple[int, ...] = (1, 1, 2, 4, 8, 16)
    causal: bool = False
    overview: bool = False
    pedal: bool = False

    @property
    def heads(self) -> dict[str, Head]:
        return usual_heads(self.pitches, *ROLL_NAMES, *(PEDAL_ROLLS if self.pedal else ()))

    @property
    def is_causal(self) -> bool:
        return self.causal

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        if not isinstance(frontend, LogFrequency):
            raise UsageError(
                "the piano model reads only the log_frequency or trailing front end; keep frontend.name"
            )
        if grid.lowest != LOWEST_KEY or grid.pitches > SEMITONES:
            raise UsageError(
                f"the piano model reads each key at its place in the spectrum, from pitch {LOWEST_KEY} on; "
                f"keep rolls.lowest at that, and rolls.pitches at {SEMITONES} or fewer"
            )

    @nn.compact
    def __call__(self, features: Float[Array, "batch time bin"], train: bool) -> Rolls:
        x = Stem(self.channels, self.pitches, name="stem")(self._levels(features), train)
        x = nn.relu(x + self.param("keys", nn.initializers.zeros, (self.channels, 1, 1, self.pitches)))
        shared = jnp.zeros_like(x[:0, ..., :1])
        for i, dilation in enumerate(self.dilations):
            if self.overview and i == len(self.dilations) // 2:
                shared = Overview((1, 2, 4, 8), self.causal, name="overview")(x)
                x += Mix(self.channels, gain=0.1, name="sharing")(shared)
            x = Block(dilation, self.causal, name=f"block{i}")(x)

        names = [name for name in _HEAD_BIASES if name in self.heads]
        rolls = dict(zip(names, Mix(len(names), gain=0.1, name="heads")(nn.relu(x)), strict=True))
        rolls["velocity"] /= 8  # its whole range is 1, where a logit's is about 8
        rolls = {name: roll + _HEAD_BIASES[name] for name, roll in rolls.items()}
        if self.pedal:
            whole = jnp.concatenate([shared, Overview((1, 2), self.causal, name="dampers")(x)])
            rolls["pedal"] = Mix(1, gain=0.1, name="pedal")(whole)[0]
        return rolls

    def _levels(self, features: Float[Array, "batch time bin"]) -> Levels:
        levels = features.reshape(*features.shape[:2], -1, SEMITONES, BINS_PER_SEMITONE)
        levels = (levels.transpose(2, 4, 0, 1, 3) - 0.35) * 8
        # Onsets are changes in level, so the shortest window's change is given outright.
        if self.causal:
            change = jnp.diff(Past(1, axis=3)(levels[:1]), axis=3)
        else:
            change = jnp.diff(levels[:1], axis=3, prepend=levels[:1, :, :, :1])
        return jnp.concatenate([levels, 2 * change])
