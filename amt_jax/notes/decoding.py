"""Piano rolls back to notes, block by block, so that a long recording's rolls are never held whole."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.errors import UsageError, unknown
from amt_jax.notes.notes import Notes
from amt_jax.notes.rolls import VELOCITY_SCALE, Grid, HostRolls

Roll = Float[np.ndarray, "time pitch"]
Mask = Bool[np.ndarray, "time pitch"]
Events = Float[np.ndarray, "event 3"]  # time in frames, key, velocity

_CONTEXT = 4  # frames on either side that an event depends on
_DEFAULT_VELOCITY = 0.5


@dataclasses.dataclass(frozen=True)
class Decoding:
    """How activations become notes. A note always ends when its key is struck again.

    `runs`: a note is a run of active frames. `onsets`: it begins where the onset roll rises, and lasts while
    either roll is active. `peaks`: for fractional rolls; onsets and offsets are peaks, timed within a frame.
    """

    rule: Literal["runs", "onsets", "peaks"] = "onsets"
    onset_threshold: float = 0.5
    frame_threshold: float = 0.5
    offset_threshold: float = 0.5
    shortest_note: float = 0.0  # seconds; shorter notes are dropped
    mean_velocity: int = 0  # a recording's velocities are all moved to have this mean; 0 leaves them

    def __post_init__(self) -> None:
        if self.rule not in _RULES:
            raise unknown("decoding rule", self.rule, _RULES)
        for name in ("onset_threshold", "frame_threshold", "offset_threshold"):
            if not 0 < getattr(self, name) <= 1:
                raise UsageError(f"{name} is {getattr(self, name)}; give a number above 0 and at most 1")
        if not self.shortest_note >= 0:
            raise UsageError(f"shortest_note is {self.shortest_note}; give 0 or more seconds")


def decode(blocks: Iterable[HostRolls], grid: Grid, decoding: Decoding) -> Notes:
    """The notes in consecutive blocks of activations. Where the blocks are cut makes no difference."""
    starts, stops = [np.empty((0, 3))], [np.empty((0, 3))]
    for first, rolls in _with_context(blocks):
        for found, (mask, shift, velocity) in zip(
            (starts, stops), _RULES[decoding.rule](rolls, decoding), strict=True
        ):
            row, key = np.nonzero(mask[_CONTEXT:-_CONTEXT])
            shift, velocity = (np.broadcast_to(x, mask.shape)[row + _CONTEXT, key] for x in (shift, velocity))
            found.append(np.column_stack([first + row + shift.astype(np.float64), key, velocity]))
    struck = np.concatenate(starts)
    if decoding.mean_velocity and len(struck):
        struck[:, 2] += decoding.mean_velocity / VELOCITY_SCALE - struck[:, 2].mean()
    notes = _pair(struck, np.concatenate(stops), grid)
    return notes[np.round(notes.offset - notes.onset, 9) >= decoding.shortest_note]


def _with_context(blocks: Iterable[HostRolls]) -> Iterator[tuple[int, HostRolls]]:
    """Yields the first frame's index and rolls with context around them, ending in silence."""

    def silence(rolls: HostRolls, frames: int) -> HostRolls:
        return {name: np.zeros((frames, roll.shape[1]), np.float32) for name, roll in rolls.items()}

    def joined(early: HostRolls, late: HostRolls) -> HostRolls:
        return {name: np.concatenate([early[name], late[name]]) for name in early}

    held: HostRolls = {}
    first = 0
    for block in blocks:
        held = joined(held or silence(block, _CONTEXT), block)
        ready = len(held["frame"]) - 2 * _CONTEXT
        if ready > 0:
            yield first, held
            first, held = first + ready, {name: roll[ready:] for name, roll in held.items()}
    if held:
        yield first, joined(held, silence(held, 2 * _CONTEXT))


def _pair(starts: Events, stops: Events, grid: Grid) -> Notes:
    """Ends each note at its key's next stop or next start."""
    span = max(starts[:, 0].max(initial=0), stops[:, 0].max(initial=0)) + 2
    # Laying the keys end to end on one axis lets one search serve them all.
    ends = np.concatenate([starts, stops])
    line = ends[:, 0] + ends[:, 1] * span
    order = np.argsort(line)
    following = order[np.searchsorted(line[order], line[: len(starts)], side="right")]
    return Notes(
        onset=np.maximum(starts[:, 0], 0) * grid.seconds,
        offset=ends[following, 0] * grid.seconds,
        pitch=starts[:, 1].astype(int) + grid.lowest,
        velocity=np.clip(np.rint(starts[:, 2] * VELOCITY_SCALE), 1, 127).astype(int),
    )


# A rule marks starts and stops, each with its shift from the frame's centre and its velocity.
Marks = tuple[Mask, Roll | float, Roll | float]


def _runs(rolls: HostRolls, decoding: Decoding) -> tuple[Marks, Marks]:
    active = rolls["frame"] > decoding.frame_threshold
    return (_rises(active), 0.0, _DEFAULT_VELOCITY), (_rises(~active), 0.0, 0.0)


def _onsets(rolls: HostRolls, decoding: Decoding) -> tuple[Marks, Marks]:
    struck = rolls["onset"] > decoding.onset_threshold
    active = struck | (rolls["frame"] > decoding.frame_threshold)
    velocity = _velocity(rolls, struck.astype(np.float32))
    return (_rises(struck), 0.0, velocity), (_rises(~active), 0.0, 0.0)


def _peaks(rolls: HostRolls, decoding: Decoding) -> tuple[Marks, Marks]:
    struck, onset_shift = _centres(rolls["onset"], decoding.onset_threshold)
    released, offset_shift = _centres(rolls["offset"], decoding.offset_threshold)
    # The offset that comes with a key struck again belongs to the note before.
    released &= ~(_earlier(struck) | struck | _later(struck))
    frame = rolls["frame"]
    faded = _rises(~(struck | _earlier(struck) | (frame > decoding.frame_threshold)))
    fade_shift = np.clip(_earlier(frame) + frame - 1.5, -0.9, 0.5)
    stops = (released | faded, np.where(released, offset_shift, fade_shift), 0.0)
    return (struck, onset_shift, _velocity(rolls, rolls["onset"])), stops


_RULES = {"runs": _runs, "onsets": _onsets, "peaks": _peaks}


def _centres(roll: Roll, threshold: float) -> tuple[Mask, Roll]:
    """Peaks that, with their neighbours, hold more than `threshold`, and their centres of mass."""
    before, after = _earlier(roll), _later(roll)
    mass = before + roll + after
    return (roll > before) & (roll >= after) & (mass > threshold), (after - before) / np.maximum(mass, 1e-9)


def _velocity(rolls: HostRolls, weight: Roll) -> Roll | float:
    """The weighted mean velocity around each frame."""
    if "velocity" not in rolls:
        return _DEFAULT_VELOCITY
    total, weights = (_earlier(x) + x + _later(x) for x in (rolls["velocity"] * weight, weight))
    return total / np.maximum(weights, 1e-9)


def _rises(mask: Mask) -> Mask:
    return mask & ~_earlier(mask)


def _earlier(roll: np.ndarray) -> np.ndarray:
    return np.roll(roll, 1, axis=0)  # what wraps around stays within the context


def _later(roll: np.ndarray) -> np.ndarray:
    return np.roll(roll, -1, axis=0)
