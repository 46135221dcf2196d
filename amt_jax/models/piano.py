"""This project's piano model: every key is judged by the same small network, from its own harmonics."""

from typing import ClassVar

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.audio.frontends.log_frequency import SEMITONES, LogFrequency
from amt_jax.audio.frontends.transients import Transients
from amt_jax.codecs.rolls import PEDAL_ROLLS, ROLL_NAMES, Grid
from amt_jax.errors import UsageError, require_positive
from amt_jax.models import planes
from amt_jax.models.heads import Architecture, Head, bending_heads, usual_heads
from amt_jax.models.layers import Rolls
from amt_jax.models.planes import (
    Block,
    GatedBlock,
    Harmonics,
    Levels,
    LevelsAndChange,
    Mix,
    MixOverTime,
    Planes,
)
from amt_jax.notes.notes import LOWEST_KEY
from amt_jax.registry import register

# Multiples of a key's frequency. The fractions show whether it is itself a partial of a lower note.
_HARMONICS = (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3, 4, 5, 6, 7, 8)
_HEAD_BIASES = {"onset": -5.0, "offset": -5.0, "frame": -3.0, "velocity": 0.5, "held": -3.5}
_BARELY_SOUNDING = 0.05


@register("model", "piano")
class Piano(Architecture):
    """With `overview`, the keys share what they hear halfway. `pedal` adds the heads `held` and `pedal`,
    and `bends` the head `bend`.

    With `paired_channels`, the blocks of `dilations` are gated and that wide, and take two frames as one: a
    key is rarely struck twice so fast. One more block on either side of them sees single frames.
    """

    channels: int = 48
    dilations: tuple[int, ...] = (1, 1, 2, 4, 8, 16)
    causal: bool = False
    overview: bool = False
    pedal: bool = False
    paired_channels: int = 0
    bends: bool = False
    can_stream: ClassVar[bool] = True

    @nn.compact
    def __call__(self, features: Float[Array, "batch time bin"], train: bool) -> Rolls:
        return self.notes(LevelsAndChange(self.causal)(features), train)

    @nn.nowrap
    def notes(self, levels: Levels, train: bool) -> Rolls:
        x = Harmonics(self.channels, self.pitches, _HARMONICS, name="stem")(levels, train)
        x = nn.relu(planes.add_key_biases(self, x))

        if self.paired_channels:
            x = GatedBlock(1, name="first")(x)
            pairs, overviews = self._blocks(Mix(self.paired_channels, name="pairing")(planes.paired(x)))
            x = planes.add(x, planes.unpaired(Mix(2 * self.channels, gain=0.5, name="unpairing")(pairs)))
            x = GatedBlock(1, name="last")(x)
            overviews = [planes.each_frame_twice(overview) for overview in overviews]
        else:
            x, overviews = self._blocks(x)

        names = [name for name in _HEAD_BIASES if name in self.heads]
        outputs = planes.as_rolls(Mix(len(names), gain=0.1, name="heads")(nn.relu(x)))
        rolls = dict(zip(names, outputs, strict=True))
        rolls["velocity"] /= 8  # its whole range is 1, where a logit's is about 8
        rolls = {name: roll + _HEAD_BIASES[name] for name, roll in rolls.items()}
        if self.bends:
            hidden = nn.relu(Mix(self.channels // 2, name="curves")(x))
            (rolls["bend"],) = planes.as_rolls(Mix(1, 0.1, name="bend")(hidden))
            if not train:  # it learns nothing of silent keys, so there it fades to 0
                rolls["bend"] *= jnp.minimum(nn.sigmoid(rolls["frame"]) / _BARELY_SOUNDING, 1)
        if self.pedal:
            dampers = Overview((1, 2), self.causal, name="dampers")(x)
            (rolls["pedal"],) = planes.as_rolls(Mix(1, 0.1, name="pedal")(planes.join(*overviews, dampers)))
        return rolls

    def _blocks(self, x: Planes) -> tuple[Planes, list[Planes]]:
        """Also gives the overview, if there is one."""
        overviews = []
        for i, dilation in enumerate(self.dilations):
            if self.overview and i == len(self.dilations) // 2:
                dilations = (1, 2, 4) if self.paired_channels else (1, 2, 4, 8)
                overviews.append(Overview(dilations, self.causal, name="overview")(x))
                x = planes.add(x, Mix(len(x), gain=0.1, name="sharing")(overviews[0]))
            if self.paired_channels:
                x = GatedBlock(dilation, name=f"block{i}")(x)
            else:
                x = Block(dilation, self.causal, name=f"block{i}")(x)
        return x, overviews

    @property
    def heads(self) -> dict[str, Head]:
        heads = usual_heads(self.pitches, *ROLL_NAMES, *(PEDAL_ROLLS if self.pedal else ()))
        return heads | bending_heads(self.pitches) if self.bends else heads

    @property
    def is_causal(self) -> bool:
        return self.causal

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        if not isinstance(frontend, LogFrequency) or isinstance(frontend, Transients):
            raise UsageError(
                "the piano model reads only the log_frequency or trailing front end; keep frontend.name"
            )
        self.check_keys(grid)

    @nn.nowrap
    def check_keys(self, grid: Grid) -> None:
        require_positive("model", self, "channels", "dilations", or_zero=["paired_channels"])
        if grid.lowest != LOWEST_KEY or grid.pitches > SEMITONES:
            raise UsageError(
                f"the piano model reads each key at its place in the spectrum, from pitch {LOWEST_KEY} on; "
                f"keep rolls.lowest at that, and rolls.pitches at {SEMITONES} or fewer"
            )
        if self.causal and self.paired_channels:
            raise UsageError("a causal model cannot wait for pairs of frames; set model.paired_channels to 0")


class Overview(nn.Module):
    """What all keys have in common, such as the pedal or a speaker, from four registers of the keyboard."""

    dilations: tuple[int, ...]
    causal: bool

    @nn.compact
    def __call__(self, x: Planes) -> Planes:
        y = Mix(len(x), name="input")(planes.register_means(nn.relu(x), 4))
        for i, dilation in enumerate(self.dilations):
            around = nn.relu(MixOverTime(dilation, self.causal, name=f"time{i}")(y))
            y = planes.add(y, Mix(len(x), gain=0.5, name=f"output{i}")(around))
        return nn.relu(y)
