"""Piano rolls back to notes, block by block, so that a long recording's rolls are never held whole."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from amt_jax.errors import UsageError, unknown
from amt_jax.notes.marks import RULES, Marks, Thresholds, key_rises, pedal_moves
from amt_jax.notes.notes import Notes
from amt_jax.notes.pitches import parse_pitch
from amt_jax.notes.rolls import PEDAL_ROLLS, VELOCITY_SCALE, Grid, HostRolls
from amt_jax.notes.tidying import one_voice, with_pedal

OPTIONS = ("onset_threshold", "frame_threshold", "shortest_note", "lowest", "highest", "monophonic", "bends")
_HELD = 8  # frames: those whose marks are still open, and the earlier ones that they depend on
_ORDER = ("pedal", "key_up", "note_off", "note_on", "bend")  # within a frame
_FARTHEST_MOVE = 2  # semitones, from one seat to the next
_TAKEN_OVER = 0.4  # the least activation of the next seat
_QUIETEST = 0.6  # of `mean_velocity`; a lower mean tells of the microphone, and not of the player


@dataclasses.dataclass(frozen=True)
class Decoding:
    """How activations become notes. A note always ends when its key is struck again.

    `runs`: a note is a run of active frames. `onsets`: it begins where the onset roll rises, and lasts while
    either roll is active. `peaks`: for fractional rolls; onsets and offsets are peaks, timed within a frame.
    `wavering`: as `peaks`, for pitches that may lie between two keys.
    """

    rule: Literal["runs", "onsets", "peaks", "wavering"] = "onsets"
    onset_threshold: float = 0.5
    frame_threshold: float = 0.5
    offset_threshold: float = 0.5
    held_threshold: float = 0.5
    pedal_threshold: float = 0.5
    shortest_note: float = 0.0  # seconds; shorter notes are dropped
    mean_velocity: int = 0  # of usual playing; a recording far below it is raised, to stay audible
    lowest: int = 0  # pitches beyond these two are left out
    highest: int = 127
    monophonic: bool = False
    bends: bool = False  # whether notes get their pitch curves, from a model that has the head `bend`

    def __post_init__(self) -> None:
        if self.rule not in RULES:
            raise unknown("decoding rule", self.rule, RULES)
        for name in (name for name in vars(self) if name.endswith("_threshold")):
            if not 0 < getattr(self, name) <= 1:
                raise UsageError(f"{name} is {getattr(self, name)}; give a number above 0 and at most 1")
        if not self.shortest_note >= 0:
            raise UsageError(f"shortest_note is {self.shortest_note}; give 0 or more seconds")
        if self.lowest > self.highest:
            raise UsageError(
                f"the lowest pitch, {self.lowest}, is above the highest, {self.highest}; swap them"
            )

    @property
    def thresholds(self) -> Thresholds:
        return Thresholds(*(getattr(self, f"{roll}_threshold") for roll in Thresholds._fields))

    def changed(self, **options: Any) -> "Decoding":
        """The same, with each of the options that is not None. A pitch may be a name."""
        given = {name: value for name, value in options.items() if value is not None}
        for name in given.keys() - set(OPTIONS):
            raise TypeError(f"there is no option {name!r}; choose from {', '.join(OPTIONS)}")
        for name in given.keys() & {"lowest", "highest"}:
            given[name] = parse_pitch(given[name])
        return dataclasses.replace(self, **given)


class Event(NamedTuple):
    """`note_off` is where a note stops sounding. `key_up` and `pedal` need a model that hears the pedal.

    `bend` comes only where bends are asked for: one a frame for each note that sounds.
    """

    type: Literal["note_on", "note_off", "key_up", "pedal", "bend"]
    time: float  # seconds
    pitch: int = 0
    strength: float = 0.0  # of a `note_on`, from 0 to 1; 1 for a pedal that goes down; a bend's semitones

    @property
    def velocity(self) -> int:
        return int(velocities(self.strength))

    @property
    def down(self) -> bool:
        return self.strength > 0

    def to_json(self) -> dict[str, Any]:
        more = {"note_on": ("pitch", "velocity"), "pedal": ("down",)}.get(self.type, ("pitch",))
        return {"type": self.type, "time": round(self.time, 4), **{x: getattr(self, x) for x in more}}


class Decoder:
    """Turns consecutive blocks of activations into events. Where the blocks are cut makes no difference.

    An event is told a frame or a few after its own. `to_notes` does all that needs what comes later
    still: `shortest_note`, `mean_velocity`, `monophonic`, and making the notes' ends agree with the pedal.
    """

    def __init__(self, grid: Grid, decoding: Decoding) -> None:
        self._grid, self._decoding = grid, decoding
        self._held: HostRolls = {}
        self._frames = 0
        self._sounding: dict[int, int] = {}  # each note's pitch, by its seat, which `curves` explains
        self._pressed: set[int] = set()

    def push(self, block: HostRolls) -> list[Event]:
        """The events that this block settles. Those of one key are in order."""
        held = self._held or {name: np.zeros((_HELD, x.shape[1]), np.float32) for name, x in block.items()}
        rolls = {name: np.concatenate([held[name], block[name]]) for name in held}
        rule, thresholds = RULES[self._decoding.rule], self._decoding.thresholds
        starts, stops = rule.find(rolls, thresholds)
        marks = [
            *self._settled(stops, rule.delay + 1, "note_off"),
            *self._settled(starts, rule.delay, "note_on"),
        ]
        events = []
        if rolls.keys() >= set(PEDAL_ROLLS):
            marks += self._settled(key_rises(rolls, thresholds, starts[0]), rule.delay, "key_up")
            marks += self._settled(pedal_moves(rolls, thresholds), rule.delay, "pedal")
            events += [] if self._held else [Event("pedal", 0.0)]  # so that one never pressed is known too
        if self._decoding.bends and "bend" in rolls:
            every_frame = np.ones((len(rolls["bend"]), 1), bool)
            marks += self._settled((every_frame, -0.5, 0.0), rule.delay + 1, "bend")
        self._held = {name: roll[-_HELD:] for name, roll in rolls.items()}
        self._frames += len(block["frame"])
        return events + [
            event for _, row, _, mark in sorted(marks) for event in self._follow(mark, rolls, row)
        ]

    def _follow(self, mark: Event, rolls: HostRolls, row: int) -> Iterator[Event]:
        """What a mark means, given the keys that are down and the notes that sound."""
        key = mark.pitch
        if mark.type == "pedal":
            yield mark._replace(time=max(mark.time, 0.0), pitch=0)
        elif mark.type == "bend":
            for seat, pitch in self._sounding.items():
                bend = float(rolls["bend"][row, seat - self._grid.lowest])
                yield Event("bend", mark.time, pitch, seat - pitch + bend)
        elif mark.type == "key_up":
            if key in self._pressed:
                self._pressed.remove(key)
                yield mark
        elif mark.type == "note_on":
            if self._decoding.lowest <= key <= self._decoding.highest:
                for seat in [seat for seat, pitch in self._sounding.items() if key in (seat, pitch)]:
                    yield self._ended(seat, mark.time)
                self._sounding[key] = key
                self._pressed.add(key)
                yield mark._replace(time=max(mark.time, 0.0))
        elif key in self._sounding:
            may_move = "bend" in rolls and not mark.strength
            soon = rolls["frame"][row : row + 2].max(axis=0)  # two keys may share the frame of the move
            if may_move and (free := self._next_seat(key, soon)) is not None:
                self._sounding[free] = self._sounding.pop(key)
            else:
                yield self._ended(key, mark.time)

    def _ended(self, seat: int, time: float) -> Event:
        pitch = self._sounding.pop(seat)
        self._pressed.discard(pitch)
        return Event("note_off", time, pitch)

    def _next_seat(self, seat: int, frame: Float[np.ndarray, " pitch"]) -> int | None:
        """Where a note that fades has gone: to a key nearby that sounds, and was never struck."""
        near = range(seat - _FARTHEST_MOVE, seat + _FARTHEST_MOVE + 1)
        levels = {
            key: frame[key - self._grid.lowest]
            for key in near
            if key not in self._sounding and 0 <= key - self._grid.lowest < len(frame)
        }
        return max((key for key in levels if levels[key] > _TAKEN_OVER), key=levels.__getitem__, default=None)

    def finish(self) -> list[Event]:
        """Ends every note, as silence would."""
        return (
            self.push({name: np.zeros_like(roll) for name, roll in self._held.items()}) if self._held else []
        )

    def _settled(self, marks: Marks, delay: int, kind: Any) -> list[tuple[int, int, int, Event]]:
        """The marks that the newest frames settle, each after the frame that does, its row and its turn."""
        mask, first = marks[0], _HELD - delay
        row, key = np.nonzero(mask[first : len(mask) - delay])
        shift, strength = (np.broadcast_to(x, mask.shape)[row + first, key] for x in marks[1:])
        frame = self._frames - delay + row
        time = (frame + shift.astype(np.float64)) * self._grid.seconds
        columns = (column.tolist() for column in (row, time, key + self._grid.lowest, strength))
        turn = _ORDER.index(kind)
        return [(at, at + first, turn, Event(kind, *rest)) for at, *rest in zip(*columns, strict=True)]


def events(blocks: Iterable[HostRolls], grid: Grid, decoding: Decoding) -> Iterator[Event]:
    """Each event as soon as the blocks so far settle it."""
    decoder = Decoder(grid, decoding)
    for block in blocks:
        yield from decoder.push(block)
    yield from decoder.finish()


def to_notes(found: Iterable[Event], decoding: Decoding) -> Notes:
    """The notes that begin and end among the events."""
    begun: dict[int, Event] = {}
    risen: dict[int, float] = {}
    curves: dict[int, list[tuple[float, float]]] = collections.defaultdict(list)
    rows: list[tuple[float, ...]] = []
    moves, bends = [], []
    for event in found:
        if event.type == "pedal":
            moves.append(event.time)
        elif event.type == "key_up":
            risen[event.pitch] = event.time
        elif event.type == "bend":
            curves[event.pitch].append((event.time, event.strength))
        elif event.type == "note_on":
            begun[event.pitch] = event
        else:
            start = begun.pop(event.pitch)
            bends += [
                (len(rows), *row) for row in _within(curves.pop(event.pitch, []), start.time, event.time)
            ]
            rows.append((start.time, event.time, start.pitch, start.strength, risen.pop(event.pitch, np.inf)))
    onset, offset, pitch, strength, release = np.reshape(rows, (-1, 5)).T
    if decoding.mean_velocity and rows:
        strength = strength + max(_QUIETEST * decoding.mean_velocity / VELOCITY_SCALE - strength.mean(), 0)
    release = np.where(release > onset, np.minimum(release, offset), offset) if moves else None
    notes = Notes(onset, offset, pitch, velocities(strength), release=release, bends=bends or None)
    notes = _long_enough(notes, decoding)
    if moves:
        notes = with_pedal(notes, np.reshape(moves[1:], (-1, 2)))
    return _long_enough(one_voice(notes), decoding) if decoding.monophonic else notes


def _within(curve: list[tuple[float, float]], onset: float, offset: float) -> Iterator[tuple[float, float]]:
    """The rows of a note's curve that change it by a cent, with the first at its onset."""
    last = None
    for time, semitones in curve:
        if onset < time < offset and round(semitones, 2) != last:
            yield (onset if last is None else time), round(semitones, 2)
            last = round(semitones, 2)


def _long_enough(notes: Notes, decoding: Decoding) -> Notes:
    return notes[np.round(notes.offset - notes.onset, 9) >= decoding.shortest_note]


def decode(blocks: Iterable[HostRolls], grid: Grid, decoding: Decoding) -> Notes:
    """The notes in consecutive blocks of activations."""
    return to_notes(events(blocks, grid, decoding), decoding)


def velocities(strength: np.ndarray | float) -> np.ndarray:
    return np.clip(np.rint(strength * VELOCITY_SCALE), 1, 127)
