"""What a codec hears, event by event, and the notes that those make."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from amt_jax.codecs.postprocessing import monophonic, with_pedal
from amt_jax.codecs.rolls import VELOCITY_SCALE
from amt_jax.errors import InputError, UsageError, unknown
from amt_jax.notes.general_midi import FAMILIES
from amt_jax.notes.notes import Notes
from amt_jax.notes.parts import UNKNOWN, Part
from amt_jax.notes.pitches import parse_pitch

RuleName = Literal["runs", "onsets", "peaks", "wavering"]

OPTIONS = (
    *("onset_threshold", "frame_threshold", "shortest_note", "lowest", "highest", "monophonic", "bends"),
    *("instruments", "parts"),
)
_QUIETEST = 0.6  # of `mean_velocity`; a lower mean tells of the microphone, and not of the player


class NoSuchPart(InputError):
    """None of the parts that are to be kept was heard."""


@dataclasses.dataclass(frozen=True)
class Decoding:
    """How activations become notes. A note always ends when its key is struck again.

    `runs`: a note is a run of active frames. `onsets`: it begins where the onset roll rises, and lasts while
    either roll is active. `peaks`: for fractional rolls; onsets and offsets are peaks, timed within a frame.
    `wavering`: as `peaks`, for pitches that may lie between two keys.
    """

    rule: RuleName = "onsets"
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
    instruments: str = ""  # the families that play, with commas, for a model that tells them apart
    parts: str = ""  # the names or families of those to keep, with commas

    def __post_init__(self) -> None:
        if self.rule not in get_args(RuleName):
            raise unknown("decoding rule", self.rule, get_args(RuleName))
        for name in (name for name in vars(self) if name.endswith("_threshold")):
            if not 0 < getattr(self, name) <= 1:
                raise UsageError(f"{name} is {getattr(self, name)}; give a number above 0 and at most 1")
        for name in (name for name in self.families if name not in (*FAMILIES, "drums")):
            raise unknown("family of instruments", name, (*FAMILIES, "drums"))
        if not self.shortest_note >= 0:
            raise UsageError(f"shortest_note is {self.shortest_note}; give 0 or more seconds")
        if self.lowest > self.highest:
            raise UsageError(
                f"the lowest pitch, {self.lowest}, is above the highest, {self.highest}; swap them"
            )

    @property
    def families(self) -> list[str]:
        return _listed(self.instruments.lower())

    def changed(self, **options: Any) -> "Decoding":
        """The same, with each of the options that is not None. A pitch may be a name, and names a list."""
        given = {name: value for name, value in options.items() if value is not None}
        for name in given.keys() - set(OPTIONS):
            raise TypeError(f"there is no option {name!r}; choose from {', '.join(OPTIONS)}")
        for name in given.keys() & {"lowest", "highest"}:
            given[name] = parse_pitch(given[name])
        for name in given.keys() & {"instruments", "parts"}:
            given[name] = given[name] if isinstance(given[name], str) else ",".join(given[name])
            if not _listed(given[name]):
                raise UsageError(f"{name} is empty; give names with commas, such as bass,drums")
        return dataclasses.replace(self, **given)


class Event(NamedTuple):
    """One thing that a model hears.

    Attributes:
        type: `note_off` is where a note stops sounding, and `key_up` where its key rises under the pedal.
        time: In seconds.
        pitch: A MIDI number.
        strength: A `note_on`'s velocity over 128; 1 for a pedal that goes down; a bend's semitones.
        part: Who plays it, if the model can tell.
    """

    type: Literal["note_on", "note_off", "key_up", "pedal", "bend"]
    time: float
    pitch: int = 0
    strength: float = 0.0
    part: Part = UNKNOWN

    @property
    def velocity(self) -> int:
        return int(velocities(self.strength))

    @property
    def down(self) -> bool:
        return self.strength > 0

    def to_json(self) -> dict[str, Any]:
        more = {"note_on": ("pitch", "velocity"), "pedal": ("down",)}.get(self.type, ("pitch",))
        return {"type": self.type, "time": round(self.time, 4), **{x: getattr(self, x) for x in more}}


def to_notes(found: Iterable[Event], decoding: Decoding) -> Notes:
    """The notes that begin and end among the events. A key that is struck again ends its note."""
    gathered: dict[Part, _PartEvents] = collections.defaultdict(_PartEvents)
    for event in found:
        if event.type != "note_on" or event.part.drums or decoding.lowest <= event.pitch <= decoding.highest:
            gathered[event.part].add(event)
    by_part = {part: events.notes(decoding, part.drums) for part, events in gathered.items()}
    by_part = {part: x for part, x in by_part.items() if len(x) or len(by_part) == 1}
    if (names := _listed(decoding.parts)) and any(map(len, by_part.values())):
        heard = ", ".join(part.title for part in by_part)
        by_part = {part: x for part, x in by_part.items() if any(map(part.is_called, names))}
        if not by_part:
            raise NoSuchPart(
                f"no part is called {' or '.join(map(repr, names))}; choose from {heard}, "
                "or say what plays with --instruments"
            )
    return Notes.join(by_part)


def _listed(names: str) -> list[str]:
    return [name.strip() for name in names.split(",") if name.strip()]


class _PartEvents:
    """Gathers the events of one part."""

    def __init__(self) -> None:
        self._begun: dict[int, Event] = {}
        self._risen: dict[int, float] = {}
        self._curves: dict[int, list[tuple[float, float]]] = collections.defaultdict(list)
        self._rows: list[tuple[float, ...]] = []
        self._bends: list[tuple[float, ...]] = []
        self._moves: list[float] | None = None  # the pedal's: down, up, down and so on

    def add(self, event: Event) -> None:
        kind, time, pitch, strength, _ = event
        if kind == "pedal":
            self._moves = self._moves or []
            self._moves += [time] * (event.down != len(self._moves) % 2)
        elif kind == "key_up":
            self._risen[pitch] = time
        elif kind == "bend":
            self._curves[pitch].append((time, strength))
        elif (start := self._begun.pop(pitch, None)) and start.time < time:
            curve = _within(self._curves.pop(pitch, []), start.time, time)
            self._bends += [(len(self._rows), *row) for row in curve]
            self._rows.append((start.time, time, pitch, start.strength, self._risen.pop(pitch, np.inf)))
        if kind == "note_on":
            self._begun[pitch] = event

    def notes(self, decoding: Decoding, drums: bool) -> Notes:
        onset, offset, pitch, strength, release = np.reshape(self._rows, (-1, 5)).T
        if decoding.mean_velocity and self._rows:
            strength += max(_QUIETEST * decoding.mean_velocity / VELOCITY_SCALE - strength.mean(), 0)
        moves, bends = self._moves, self._bends or None
        release = None if moves is None else np.where(release > onset, np.minimum(release, offset), offset)
        notes = Notes(onset, offset, pitch, velocities(strength), release=release, bends=bends)
        if drums:
            return notes
        notes = _long_enough(notes, decoding)
        if moves is not None:
            notes = with_pedal(notes, np.reshape(moves[: len(moves) // 2 * 2], (-1, 2)))
        return _long_enough(monophonic(notes), decoding) if decoding.monophonic else notes


def _within(curve: list[tuple[float, float]], onset: float, offset: float) -> Iterator[tuple[float, float]]:
    """The rows of a note's curve that change it by a cent, with the first at its onset."""
    last = None
    for time, semitones in curve:
        if onset < time < offset and round(semitones, 2) != last:
            yield (onset if last is None else time), round(semitones, 2)
            last = round(semitones, 2)


def _long_enough(notes: Notes, decoding: Decoding) -> Notes:
    return notes[np.round(notes.offset - notes.onset, 9) >= decoding.shortest_note]


def velocities(strength: np.ndarray | float) -> np.ndarray:
    return np.clip(np.rint(strength * VELOCITY_SCALE), 1, 127)
