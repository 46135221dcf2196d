"""Piano rolls back to notes, block by block, so that a long recording's rolls are never held whole."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.errors import UsageError, unknown
from amt_jax.notes.notes import Notes
from amt_jax.notes.pitches import parse_pitch
from amt_jax.notes.rolls import VELOCITY_SCALE, Grid, HostRolls

Roll = Float[np.ndarray, "time pitch"]
Mask = Bool[np.ndarray, "time pitch"]

OPTIONS = ("onset_threshold", "frame_threshold", "shortest_note", "lowest", "highest", "monophonic")
NEEDED_ROLLS = {"runs": {"frame"}, "onsets": {"onset", "frame"}, "peaks": {"onset", "offset", "frame"}}
_STOP_DELAY, _START_DELAY = 2, 1  # the later frames that each kind of mark depends on
_HELD = 6  # frames: those whose marks are still open, and the earlier ones that they depend on
_DEFAULT_VELOCITY = 0.5
_TOGETHER_SECONDS = 0.05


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
    lowest: int = 0  # pitches beyond these two are left out
    highest: int = 127
    monophonic: bool = False

    def __post_init__(self) -> None:
        if self.rule not in _RULES:
            raise unknown("decoding rule", self.rule, _RULES)
        for name in ("onset_threshold", "frame_threshold", "offset_threshold"):
            if not 0 < getattr(self, name) <= 1:
                raise UsageError(f"{name} is {getattr(self, name)}; give a number above 0 and at most 1")
        if not self.shortest_note >= 0:
            raise UsageError(f"shortest_note is {self.shortest_note}; give 0 or more seconds")
        if self.lowest > self.highest:
            raise UsageError(
                f"the lowest pitch, {self.lowest}, is above the highest, {self.highest}; swap them"
            )

    def changed(self, **options: Any) -> "Decoding":
        """The same, with each of the options that is not None. A pitch may be a name."""
        given = {name: value for name, value in options.items() if value is not None}
        for name in given.keys() - set(OPTIONS):
            raise TypeError(f"there is no option {name!r}; choose from {', '.join(OPTIONS)}")
        for name in given.keys() & {"lowest", "highest"}:
            given[name] = parse_pitch(given[name])
        return dataclasses.replace(self, **given)


class Event(NamedTuple):
    type: Literal["note_on", "note_off"]
    time: float  # seconds
    pitch: int
    strength: float = 0.0  # of a `note_on`, from 0 to 1

    @property
    def velocity(self) -> int:
        return int(_velocities(self.strength))

    def to_json(self) -> dict[str, Any]:
        fields = {"type": self.type, "time": round(self.time, 4), "pitch": self.pitch}
        return fields | {"velocity": self.velocity} if self.type == "note_on" else fields


class Decoder:
    """Turns consecutive blocks of activations into events. Where the blocks are cut makes no difference.

    An onset is told one frame after its own, and an end two. `shortest_note`, `mean_velocity` and
    `monophonic` need what comes later still, so `to_notes` applies those.
    """

    def __init__(self, grid: Grid, decoding: Decoding) -> None:
        self._grid, self._decoding = grid, decoding
        self._held: HostRolls = {}
        self._frames = 0
        self._sounding: set[int] = set()

    def push(self, block: HostRolls) -> list[Event]:
        """The events that this block settles. Those of one key are in order."""
        held = self._held or {name: np.zeros((_HELD, x.shape[1]), np.float32) for name, x in block.items()}
        rolls = {name: np.concatenate([held[name], block[name]]) for name in held}
        starts, stops = _RULES[self._decoding.rule](rolls, self._decoding)
        marks = [*self._settled(stops, _STOP_DELAY, False), *self._settled(starts, _START_DELAY, True)]
        self._held = {name: roll[-_HELD:] for name, roll in rolls.items()}
        self._frames += len(block["frame"])

        events = []
        for _, is_start, time, pitch, strength in sorted(marks):
            if not self._decoding.lowest <= pitch <= self._decoding.highest:
                continue
            if pitch in self._sounding:
                events.append(Event("note_off", time, pitch))
                self._sounding.remove(pitch)
            if is_start:
                events.append(Event("note_on", max(time, 0.0), pitch, strength))
                self._sounding.add(pitch)
        return events

    def finish(self) -> list[Event]:
        """Ends every note, as silence would."""
        return (
            self.push({name: np.zeros_like(roll) for name, roll in self._held.items()}) if self._held else []
        )

    def _settled(self, marks: "Marks", delay: int, is_start: bool) -> Iterator[tuple[Any, ...]]:
        """The frame, `is_start`, time, pitch and strength of each mark that the newest frames settle."""
        mask, first = marks[0], _HELD - delay
        row, key = np.nonzero(mask[first : len(mask) - delay])
        shift, strength = (np.broadcast_to(x, mask.shape)[row + first, key] for x in marks[1:])
        frame = self._frames - delay + row
        time = (frame + shift.astype(np.float64)) * self._grid.seconds
        columns = frame, np.full(len(row), is_start), time, key + self._grid.lowest, strength
        return zip(*(column.tolist() for column in columns), strict=True)


def events(blocks: Iterable[HostRolls], grid: Grid, decoding: Decoding) -> Iterator[Event]:
    """Each event as soon as the blocks so far settle it."""
    decoder = Decoder(grid, decoding)
    for block in blocks:
        yield from decoder.push(block)
    yield from decoder.finish()


def to_notes(found: Iterable[Event], decoding: Decoding) -> Notes:
    """The notes that begin and end among the events."""
    begun: dict[int, Event] = {}
    rows = []
    for event in found:
        if event.type == "note_on":
            begun[event.pitch] = event
        else:
            start = begun.pop(event.pitch)
            rows.append((start.time, event.time, start.pitch, start.strength))
    onset, offset, pitch, strength = np.reshape(rows, (-1, 4)).T
    if decoding.mean_velocity and rows:
        strength = strength + (decoding.mean_velocity / VELOCITY_SCALE - strength.mean())
    notes = Notes(onset, offset, pitch, _velocities(strength))
    notes = notes[np.round(notes.offset - notes.onset, 9) >= decoding.shortest_note]
    return _one_voice(notes) if decoding.monophonic else notes


def _one_voice(notes: Notes) -> Notes:
    """Of notes that begin together the loudest stays, or else the longest. It ends when the next begins."""
    kept, first = [], 0
    while first < len(notes):
        stop = int(np.searchsorted(notes.onset, notes.onset[first] + _TOGETHER_SECONDS))
        kept.append(max(range(first, stop), key=lambda index: (notes.velocity[index], notes.offset[index])))
        first = stop
    voice = notes[np.array(kept, int)]
    return dataclasses.replace(voice, offset=np.minimum(voice.offset, np.append(voice.onset, np.inf)[1:]))


def decode(blocks: Iterable[HostRolls], grid: Grid, decoding: Decoding) -> Notes:
    """The notes in consecutive blocks of activations."""
    return to_notes(events(blocks, grid, decoding), decoding)


def _velocities(strength: np.ndarray | float) -> np.ndarray:
    return np.clip(np.rint(strength * VELOCITY_SCALE), 1, 127)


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
    # The next frame's fading may lie before this frame's offset, and then it is what ends the note.
    next_fade = np.where(_later(faded), _later(fade_shift).astype(np.float64) + 1, np.inf)
    stops = (released | faded, np.where(released, np.minimum(offset_shift, next_fade), fade_shift), 0.0)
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
    return np.roll(roll, 1, axis=0)  # what wraps around reaches no settled mark


def _later(roll: np.ndarray) -> np.ndarray:
    return np.roll(roll, -1, axis=0)
