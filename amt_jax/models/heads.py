"""What a model declares about itself, so that nothing else needs to know it by name."""

import dataclasses
import operator
from collections.abc import Callable
from typing import ClassVar, Literal

import flax.linen as nn
from jaxtyping import Array

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.errors import UsageError
from amt_jax.notes.rolls import ROLL_NAMES, Grid, HostRoll, Labels, Target

LossName = Literal["cross_entropy", "mean_squared", "summed_squared", "squared_at_onsets"]


@dataclasses.dataclass(frozen=True)
class Head:
    """One output of a model, shaped `[batch, time, width]`. The defaults suit logits.

    Attributes:
        width: Its last axis.
        target: What it learns: the name of a roll of `Labels`, or a function of those. Where that is None,
            the crop is left out of this head's loss.
        loss: How the output is held against the target. For `frame`, the config's `loss.criterion` decides.
        activation: Takes the output to the value that is decoded and saved.
        probability: Whether that value is the sigmoid of a logit. VAT smooths those heads alone.
        judged: Whether the adversarial loss shows it to the discriminator. Such heads have one width.
    """

    width: int
    target: str | Callable[[Labels], HostRoll | None]
    loss: LossName = "cross_entropy"
    activation: Callable[[Array], Array] = nn.sigmoid
    probability: bool = True
    judged: bool = False

    def targets(self, name: str) -> dict[str, Target]:
        """What a batch holds for it."""
        make = operator.attrgetter(self.target) if isinstance(self.target, str) else self.target
        onsets = {"onset": Target(self.width, operator.attrgetter("onset"))}
        return {**(onsets if self.loss == "squared_at_onsets" else {}), name: Target(self.width, make)}


def values_head(width: int, target: str, loss: LossName) -> Head:
    """A head whose output is the value itself."""
    return Head(width, target, loss, activation=lambda output: output, probability=False)


def usual_heads(pitches: int, *names: str) -> dict[str, Head]:
    """Any of the heads that notes are decoded from; by default, all but the pedal's two."""
    heads = {
        "onset": Head(pitches, "onset", judged=True),
        "offset": Head(pitches, "offset"),
        "frame": Head(pitches, "frame", judged=True),
        "velocity": values_head(pitches, "velocity", "squared_at_onsets"),
        "held": Head(pitches, "held"),
        "pedal": Head(1, "pedal"),
    }
    return {name: heads[name] for name in names or ROLL_NAMES}


class Architecture(nn.Module):
    """A model: maps features and `train` to an output for each of its heads, among them `frame`."""

    pitches: int
    fewest_frames: ClassVar[int] = 1

    @property
    def heads(self) -> dict[str, Head]:
        return usual_heads(self.pitches)

    @property
    def is_causal(self) -> bool:
        """Whether no frame depends on a later one, and all that looks back does so through `Past`."""
        return False

    @property
    def stream_lag(self) -> int | None:
        """For a model that looks ahead and yet can be streamed, the frames by which its rolls then trail."""
        return None

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        """Raises a `UsageError` if the model cannot work on these."""
        if not frontend.is_spectrogram:
            raise UsageError(
                "this model reads a spectrogram, and its front end gives none; keep frontend.name"
            )
