"""This project's piano model: every key is judged by the same small network, from its own harmonics."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.audio.frontends.log_frequency import BINS_PER_SEMITONE, SEMITONES, LogFrequency
from amt_jax.errors import UsageError
from amt_jax.models.cpu import in_tiles
from amt_jax.models.heads import Architecture, Head, usual_heads
from amt_jax.models.layers import Past, Rolls, streaming
from amt_jax.models.planes import (
    GATED_REACH,
    Block,
    GatedBlock,
    Late,
    Mix,
    Moments,
    Planes,
    mixing,
    paired,
    unpaired,
)
from amt_jax.notes.notes import LOWEST_KEY
from amt_jax.notes.rolls import PEDAL_ROLLS, ROLL_NAMES, Grid

Levels = Float[Array, "window third batch time semitone"]

# Multiples of a key's frequency. The fractions show whether it is itself a partial of a lower note.
_HARMONICS = (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3, 4, 5, 6, 7, 8)
_HEAD_BIASES = {"onset": -5.0, "offset": -5.0, "frame": -3.0, "velocity": 0.5, "held": -3.5}
_REGISTERS = 4
_DAMPER_DILATIONS = (1, 2)


class Stem(nn.Module):
    """For each key, a dense layer over the three bins around each of its harmonics, in every window."""

    features: int
    pitches: int

    @nn.compact
    def __call__(self, levels: Levels, tiled: bool) -> Planes:
        centres = np.rint(12 * BINS_PER_SEMITONE * np.log2(_HARMONICS)).astype(int).tolist()
        places = [
            divmod(centre + i, BINS_PER_SEMITONE) for centre in centres for i in range(BINS_PER_SEMITONE)
        ]
        mix = mixing(self, len(places) * len(levels), self.features)

        below, above = -places[0][0], max(0, places[-1][0] + self.pitches - SEMITONES)

        def stem(levels: Levels) -> Planes:
            padded = jnp.pad(levels, [(0, 0)] * 4 + [(below, above)])
            planes = [padded[:, third, :, :, below + semitone :] for semitone, third in places]
            return mix(jnp.concatenate([plane[..., : self.pitches] for plane in planes]))

        return in_tiles(stem, levels) if tiled else stem(levels)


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
            y = Late(dilation, self.causal)(y) + Mix(channels, gain=0.5, name=f"output{i}")(moments)
        return nn.relu(y)


class Piano(Architecture):
    """With `overview`, the keys share what they hear halfway. `pedal` adds the heads `held` and `pedal`.

    With `paired_channels`, the blocks of `dilations` are gated and that wide, and take two frames as one: a
    key is rarely struck twice so fast. One more block on either side of them sees single frames.
    """

    channels: int = 48
    dilations: tuple[int, ...] = (1, 1, 2, 4, 8, 16)
    causal: bool = False
    overview: bool = False
    pedal: bool = False
    paired_channels: int = 0

    @property
    def heads(self) -> dict[str, Head]:
        return usual_heads(self.pitches, *ROLL_NAMES, *(PEDAL_ROLLS if self.pedal else ()))

    @property
    def is_causal(self) -> bool:
        return self.causal

    @property
    def stream_lag(self) -> int | None:
        if self.causal or not self.dilations:
            return None
        blocks = 2 * (self._blocks_reach + GATED_REACH) if self.paired_channels else self._blocks_reach
        return blocks + sum(_DAMPER_DILATIONS) * self.pedal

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
        if self.causal and self.paired_channels:
            raise UsageError("a causal model cannot wait for pairs of frames; set model.paired_channels to 0")

    @nn.compact
    def __call__(self, features: Float[Array, "batch time bin"], train: bool) -> Rolls:
        tiled = not (train or self.is_initializing())
        x = Stem(self.channels, self.pitches, name="stem")(self._levels(features), tiled)
        x = nn.relu(x + self.param("keys", nn.initializers.zeros, (self.channels, 1, 1, self.pitches)))
        x, shared = (self._in_pairs if self.paired_channels else self._blocks)(x)

        names = [name for name in _HEAD_BIASES if name in self.heads]
        wait = Late(sum(_DAMPER_DILATIONS) * self.pedal, self.causal)
        rolls = dict(zip(names, wait(Mix(len(names), gain=0.1, name="heads")(nn.relu(x))), strict=True))
        rolls["velocity"] /= 8  # its whole range is 1, where a logit's is about 8
        rolls = {name: roll + _HEAD_BIASES[name] for name, roll in rolls.items()}
        if self.pedal:
            dampers = Overview(_DAMPER_DILATIONS, self.causal, name="dampers")(x)
            whole = jnp.concatenate([Late(wait.frames, self.causal)(shared), dampers])
            rolls["pedal"] = Mix(1, gain=0.1, name="pedal")(whole)[0]
        return rolls

    def _blocks(self, x: Planes) -> tuple[Planes, Planes]:
        """Also gives the overview, which may have no channels."""
        shared = jnp.zeros_like(x[:0, ..., :1])
        for i, dilation in enumerate(self.dilations):
            if self.overview and i == len(self.dilations) // 2:
                shared = Overview(self._overview_dilations, self.causal, name="overview")(x)
                x = Late(sum(self._overview_dilations), self.causal)(x)
                x += Mix(len(x), gain=0.1, name="sharing")(shared)
                shared = Late(self._reach_of(self.dilations[i:]), self.causal)(shared)
            if self.paired_channels:
                x = GatedBlock(dilation, name=f"block{i}")(x)
            else:
                x = Block(dilation, self.causal, name=f"block{i}")(x)
        return x, shared

    def _in_pairs(self, x: Planes) -> tuple[Planes, Planes]:
        frames, x = x.shape[2], GatedBlock(1, name="first")(x)
        pairs, shared = self._blocks(Mix(self.paired_channels, name="pairing")(paired(x)))
        x = Late(2 * self._blocks_reach)(x)
        x += unpaired(Mix(2 * self.channels, gain=0.5, name="unpairing")(pairs), frames)
        return GatedBlock(1, name="last")(x), Late(GATED_REACH)(shared.repeat(2, axis=2)[:, :, :frames])

    @property
    def _overview_dilations(self) -> tuple[int, ...]:
        return (1, 2, 4) if self.paired_channels else (1, 2, 4, 8)

    @property
    def _blocks_reach(self) -> int:
        """How far `_blocks` looks ahead, in its own frames."""
        return self._reach_of(self.dilations) + sum(self._overview_dilations) * self.overview

    @nn.nowrap
    def _reach_of(self, dilations: tuple[int, ...]) -> int:
        return sum(dilations) * (GATED_REACH if self.paired_channels else 1)

    def _levels(self, features: Float[Array, "batch time bin"]) -> Levels:
        levels = features.reshape(*features.shape[:2], -1, SEMITONES, BINS_PER_SEMITONE)
        levels = (levels.transpose(2, 4, 0, 1, 3) - 0.35) * 8
        # Onsets are changes in level, so the shortest window's change is given outright.
        if self.causal or streaming(self):
            change = jnp.diff(Past(1, axis=3)(levels[:1]), axis=3)
        else:
            change = jnp.diff(levels[:1], axis=3, prepend=levels[:1, :, :, :1])
        return jnp.concatenate([levels, 2 * change])
