"""What a model declares about itself, so that nothing else needs to know it by name."""

import dataclasses
import operator
from collections.abc import Callable
from typing import ClassVar, Literal, get_args

import flax.linen as nn
import optax
from jaxtyping import Array

from amt_jax.audio.frontends.framing import Features, Frontend
from amt_jax.codecs.rolls import NO_BEND, PEDAL_ROLLS, ROLL_NAMES, Grid, HostRoll, Labels, Target
from amt_jax.errors import UsageError, unknown

LossName = Literal["cross_entropy", "mean_squared", "summed_squared", "squared_at_onsets"]
_CLOSE_SEMITONES = 0.2  # a greater error of a bend counts by its size, and not by its square


@dataclasses.dataclass(frozen=True)
class Head:
    """One output of a model, shaped `[batch, time, width]`. The defaults suit logits.

    Attributes:
        width: Its last axis.
        target: What it learns: `"onset"`, `"offset"`, `"frame"`, `"velocity"`, `"held"` (the keys that are
            down) or `"pedal"` (one column). Or a function that takes a crop's labels, which have those rolls
            as NumPy attributes, and returns `[time, width]`. A crop whose target is None is left out of this
            head's loss. Leave it out under a codec of your own, which makes the targets by the heads' names.
        loss: A function that takes the output and the target, and returns an array of the shape of either,
            whose mean is the loss. Or `"cross_entropy"` on logits, `"mean_squared"`, `"summed_squared"`, or
            `"squared_at_onsets"`, which counts only the cells where a note begins. Where the head `frame`
            has such a name, `config.loss.criterion` takes its place. `config.loss.weights.NAME` scales it.
        activation: Takes the output to the value that is decoded and saved.
        probability: Whether that value is the sigmoid of a logit. VAT smooths those heads alone.
        judged: Whether the adversarial loss shows it to the discriminator. Such heads have one width.
    """

    width: int
    target: str | Callable[[Labels], HostRoll | None] | None = None
    loss: LossName | Callable[[Array, Array], Array] = "cross_entropy"
    activation: Callable[[Array], Array] = nn.sigmoid
    probability: bool = True
    judged: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.target, str) and not hasattr(Labels, self.target):
            raise unknown("target of a head", self.target, (*ROLL_NAMES, *PEDAL_ROLLS))
        if isinstance(self.loss, str) and self.loss not in get_args(LossName):
            raise unknown("loss of a head", self.loss, get_args(LossName))

    def targets(self, name: str) -> dict[str, Target]:
        """What a batch holds for it."""
        if self.target is None:
            return {}
        make = operator.attrgetter(self.target) if isinstance(self.target, str) else self.target
        onsets = {"onset": Target(self.width, operator.attrgetter("onset"))}
        return {**(onsets if self.loss == "squared_at_onsets" else {}), name: Target(self.width, make)}


def values_head(width: int, target: str, loss: LossName) -> Head:
    """A head whose output is the value itself."""
    return Head(width, target, loss, activation=lambda output: output, probability=False)


def usual_heads(pitches: int, *names: str) -> dict[str, Head]:
    """The heads that notes are decoded from.

    Args:
        pitches: The keys in a roll: a model's `self.pitches`.
        *names: Any of `"onset"`, `"offset"`, `"frame"` and `"velocity"`, which are the default; and of
            `"held"` and `"pedal"`, which together give key releases and the pedal.

    Returns:
        The heads by name. `velocity` gives values from 0 to 1, and the others logits.
    """
    heads = {
        "onset": Head(pitches, "onset", judged=True),
        "offset": Head(pitches, "offset"),
        "frame": Head(pitches, "frame", judged=True),
        "velocity": values_head(pitches, "velocity", "squared_at_onsets"),
        "held": Head(pitches, "held"),
        "pedal": Head(1, "pedal"),
    }
    for name in set(names) - heads.keys():
        raise unknown("usual head", name, heads)
    return {name: heads[name] for name in names or ROLL_NAMES}


def bending_heads(pitches: int) -> dict[str, Head]:
    """With these in place of the usual ones, a note is followed wherever its pitch goes."""

    def bend_loss(output: Array, target: Array) -> Array:
        return (target > 0) * optax.huber_loss(output, target - NO_BEND, delta=_CLOSE_SEMITONES)

    return {
        "offset": Head(pitches, "seated_offset"),
        "frame": Head(pitches, "seated_frame", judged=True),
        "bend": dataclasses.replace(values_head(pitches, "bend", "mean_squared"), loss=bend_loss),
    }


class Architecture(nn.Module):
    """A model: a Flax module whose `__call__(features, train)` returns an output for each of its `heads`.

    `features` are `[batch, time, bins]`, and each output is `[batch, time, width]`. While `train` is true,
    the `dropout` stream gives random keys, and the `batch_stats` collection may change. The module's fields
    are the keys of `config.model`. It is initialised on a crop of `config.data.frames`, and if the shapes of
    its weights depend on that length, it transcribes in chunks of that length too.

    Attributes:
        pitches: The keys in a roll. It is set for you, from `config.rolls.pitches`.
        fewest_frames: The shortest crop or chunk that it takes.
        reads_targets: If true, it is called as `(features, targets, train)` in training, with the batch's
            targets by name. It then needs a `predict` of its own.
    """

    pitches: int
    fewest_frames: ClassVar[int] = 1
    reads_targets: ClassVar[bool] = False
    can_stream: ClassVar[bool] = False  # whether it looks along time only through `models/streaming.py`
    takes_groups: ClassVar[bool] = False  # whether its batch norm all heeds `models/groups.py`

    @property
    def heads(self) -> dict[str, Head]:
        """By name; for piano rolls, one is `frame`. The default is `usual_heads(self.pitches)`."""
        return usual_heads(self.pitches)

    def predict(self, features: Features) -> dict[str, Array]:
        """What the codec decodes, with the batch's axis first. Override it to run a loop of your own."""
        return {name: self.heads[name].activation(x) for name, x in self(features, False).items()}

    @property
    def is_causal(self) -> bool:
        """Whether it can stream, and no frame depends on a later one."""
        return False

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        """Raises an `InputError` if a new run cannot use its fields, this front end or these rolls."""
        if not frontend.is_spectrogram:
            raise UsageError(
                "this model reads a spectrogram, and its front end gives none; keep frontend.name"
            )
