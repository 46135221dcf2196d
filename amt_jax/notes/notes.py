"""The type that holds a transcription or a recording's labels."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from amt_jax.errors import InputError, unknown
from amt_jax.host.files import PathLike
from amt_jax.notes.checks import Bends, check_columns, checked_bends, checked_pedal
from amt_jax.notes.parts import UNKNOWN, Part, numbered
from amt_jax.notes.pedal import Presses, any_down

if TYPE_CHECKING:
    import pretty_midi

# Where a note ends: when it stops sounding, which the sustain pedal may put off, or when its key rises.
Lengths = Literal["sounding", "key_release"]

LENGTHS: tuple[Lengths, ...] = get_args(Lengths)
LOWEST_KEY = 21  # the piano's lowest A, as a MIDI pitch
KEYS = 88
# The arrays that have a value for each note.
COLUMNS = {
    **{"onset": float, "offset": float, "pitch": int, "velocity": int},
    **{"release": float, "exact_pitch": float, "part": int},
}


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Notes:
    """What was played: parallel read-only arrays, sorted by onset and then by pitch.

    Args:
        onset: When each note begins, in seconds.
        offset: When it stops sounding, which under the sustain pedal is after its key has risen.
        pitch: Its MIDI number. In a part of drums, that is the drum's key.
        velocity: How hard it was struck, from 1 to 127.
        release: When its key rose, if that is known.
        exact_pitch: Its pitch with the fraction that `pitch` rounds away, by which `score` matches it.
        part: Its index in `parts`, or one for all the notes.
        parts: The instruments. By default there is one, of which nothing is known.
        pedals: For each part, rows of when its sustain pedal went down and came up, or None if that is
            unknown. No rows mean that it was never pressed.
        bends: Rows of a note's index, a time in seconds from its onset to its offset, and the semitones by
            which it is bent from then until its next row. Times count from the same zero as `onset`, and
            indices follow the notes as they are sorted.
        program: In place of `part` and `parts`: each note's General MIDI instrument, counted from 0, or one
            for all. Each instrument becomes a part.
        pedal: In place of `pedals`: one for all the parts.

    Two `Notes` are equal if their onsets, offsets, pitches and velocities are, whatever else is known.
    """

    onset: Float[np.ndarray, " note"]
    offset: Float[np.ndarray, " note"]
    pitch: Int[np.ndarray, " note"]
    velocity: Int[np.ndarray, " note"]
    release: Float[np.ndarray, " note"] | None
    exact_pitch: Float[np.ndarray, " note"] | None
    part: Int[np.ndarray, " note"]
    parts: tuple[Part, ...]
    pedals: tuple[Presses | None, ...]
    bends: Bends | None

    def __init__(
        self,
        onset: ArrayLike,
        offset: ArrayLike,
        pitch: ArrayLike,
        velocity: ArrayLike,
        *,
        release: ArrayLike | None = None,
        exact_pitch: ArrayLike | None = None,
        part: ArrayLike = 0,
        parts: Sequence[Part] = (UNKNOWN,),
        pedals: Sequence[ArrayLike | None] | None = None,
        bends: ArrayLike | None = None,
        program: ArrayLike | None = None,
        pedal: ArrayLike | None = None,
    ) -> None:
        if program is not None:
            programs, part = np.unique(program, return_inverse=True)
            parts = [Part("", number) for number in programs.tolist()] or [Part("")]
        if pedal is not None or pedals is None:
            pedals = [pedal] * len(parts)
        if len(pedals) != len(parts):
            raise InputError(f"there are {len(pedals)} pedals; give one for each of the {len(parts)} parts")
        part = part if np.ndim(part) else np.full(np.size(onset), part)
        given = zip(COLUMNS, (onset, offset, pitch, velocity, release, exact_pitch, part), strict=True)
        columns = {name: np.asarray(values, np.float64) for name, values in given if values is not None}
        check_columns(columns, len(parts))

        order = np.lexsort((columns["pitch"], columns["onset"]))
        fields = dict.fromkeys([*COLUMNS, "bends"])
        fields |= {name: _frozen(values[order].astype(COLUMNS[name])) for name, values in columns.items()}
        fields["parts"] = numbered(parts)
        fields["pedals"] = tuple(None if x is None else _frozen(checked_pedal(x)) for x in pedals)
        if bends is not None:
            rows = checked_bends(bends, columns["onset"], columns["offset"])
            rows[:, 0] = np.argsort(order)[rows[:, 0].astype(int)]
            fields["bends"] = _frozen(rows[np.lexsort((rows[:, 1], rows[:, 0]))])
        vars(self).update(fields)

    @classmethod
    def empty(cls) -> "Notes":
        return cls([], [], [], [])

    @classmethod
    def join(cls, by_part: Mapping[Part, "Notes"]) -> "Notes":
        """One piece of all these parts, as `split` gives them. It knows key releases if all but drums do."""
        each = list(by_part.values())
        if not each:
            return cls.empty()
        tables = [notes.columns | {"part": np.full(len(notes), index)} for index, notes in enumerate(each)]
        if any("release" in table for table in tables):
            tables = [
                {"release": x["offset"]} | x if part.drums else x
                for part, x in zip(by_part, tables, strict=True)
            ]
        if any("exact_pitch" in table for table in tables):
            tables = [{"exact_pitch": table["pitch"]} | table for table in tables]
        known = [name for name in COLUMNS if all(name in table for table in tables)]
        firsts = np.cumsum([0, *map(len, each)])
        bends = [x.bends + np.array([firsts[i], 0, 0]) for i, x in enumerate(each) if x.bends is not None]
        return cls(
            **{name: np.concatenate([table[name] for table in tables]) for name in known},
            parts=list(by_part),
            pedals=[notes.pedal for notes in each],
            bends=np.vstack(bends) if bends else None,
        )

    def split(self) -> dict[Part, "Notes"]:
        """Each part that has notes, with those and its pedal."""
        return {self.parts[index]: self[self.part == index] for index in np.unique(self.part)}

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """The arrays that have a value for each note, by name. Those that are unknown are left out."""
        return {name: values for name in COLUMNS if (values := getattr(self, name)) is not None}

    @property
    def program(self) -> Int[np.ndarray, " note"] | None:
        """Each note's General MIDI instrument, counted from 0; None if no part's is known."""
        if all(part.program is None for part in self.parts):
            return None
        return np.array([part.program or 0 for part in self.parts], int)[self.part]

    @property
    def drums(self) -> Bool[np.ndarray, " note"]:
        """Which notes are drums'."""
        return np.array([part.drums for part in self.parts], bool)[self.part]

    @property
    def pitched(self) -> "Notes":
        """Without the drums."""
        return self[~self.drums] if any(part.drums for part in self.parts) else self

    @property
    def pedal(self) -> Presses | None:
        """Rows of when a sustain pedal went down and came up, in any part; None if that is unknown."""
        known = [presses for presses in self.pedals if presses is not None]
        return None if not known else known[0] if len(known) == 1 else any_down(known)

    @property
    def end(self) -> float:
        """When the last note stops sounding, or 0 if there is none."""
        return float(self.offset.max()) if len(self) else 0.0

    def __len__(self) -> int:
        return len(self.onset)

    def __getitem__(self, which: np.ndarray | list[int] | slice | int) -> "Notes":
        """The notes that a mask, indices or a slice picks, with their bends, their parts and those pedals."""
        picked: dict[str, Any] = {name: np.atleast_1d(x[which]) for name, x in self.columns.items()}
        if len(self.parts) > 1 and len(picked["part"]):
            kept, picked["part"] = np.unique(picked["part"], return_inverse=True)
            picked |= {"parts": [self.parts[i] for i in kept], "pedals": [self.pedals[i] for i in kept]}
        if self.bends is not None:
            index = np.atleast_1d(np.arange(len(self))[which])
            note, row = ranges(*np.searchsorted(self.bends[:, 0], [index, index + 1]))
            picked["bends"] = np.column_stack([note, self.bends[row, 1:]])
        return dataclasses.replace(self, **picked)

    def __eq__(self, other: object) -> bool:
        def rows(notes: Notes) -> Float[np.ndarray, "4 note"]:
            table = np.array([notes.velocity, notes.offset, notes.pitch, notes.onset])
            return table[:, np.lexsort(table)]  # notes in unison come in any order

        return isinstance(other, Notes) and np.array_equal(rows(self), rows(other))

    def shifted(self, seconds: float) -> "Notes":
        """The same notes, later by `seconds`. Times may become negative, though no file can hold those."""
        return retimed(self, lambda times: times + seconds)

    def save(
        self,
        path: PathLike | IO[Any],
        *,
        tempo: float = 120,
        lengths: Lengths = "sounding",
        format: str | None = None,
    ) -> None:
        """Writes a file, whole or not at all. Only MIDI holds bends and the pedal.

        Args:
            path: A path or an open file. Its suffix picks the format: .mid, .midi, .csv, .tsv or .png.
            tempo: A MIDI file's beats a minute, which moves no note.
            lengths: Where the file's notes end, as in `read_notes`: when they stop `"sounding"`, or at
                `"key_release"`. A MIDI file then holds the pedal too, and sounds the same either way.
            format: `"mid"`, `"csv"` and so on, whatever the suffix. An open file with none gets MIDI.
        """
        from amt_jax.notefiles.writing import write_notes

        write_notes(self, path, format, tempo, checked_lengths(lengths))

    def to_pretty_midi(self) -> "pretty_midi.PrettyMIDI":
        """The notes at their sounding lengths, on an instrument for each part.

        Notes that bend while others of their part sound get further instruments. If a bend passes two
        semitones, the instruments' control changes set a wider range than pretty_midi assumes.
        """
        from amt_jax.notefiles.pretty_midi_export import to_pretty_midi

        return to_pretty_midi(self)


def checked_lengths(lengths: Lengths) -> Lengths:
    if lengths not in LENGTHS:
        raise unknown("lengths", str(lengths), LENGTHS)
    return lengths


def changed(notes: Notes, **fields: Any) -> Notes:
    """The notes with some fields replaced, and all else kept but for bends after a note's new end."""
    if "offset" in fields:
        fields["bends"] = bends_before(fields.get("bends", notes.bends), np.asarray(fields["offset"]))
    if "program" in fields:
        fields |= {"pedals": None, "pedal": fields.get("pedal", notes.pedal)}
    return dataclasses.replace(notes, **fields)


def retimed(notes: Notes, clock: Callable[[np.ndarray], np.ndarray]) -> Notes:
    """With every time put through `clock`, which must keep their order and leave each note some length."""
    pedals = [None if presses is None else clock(presses) for presses in notes.pedals]
    bends = notes.bends
    return changed(
        notes,
        **{name: clock(x) for name, x in notes.columns.items() if name in ("onset", "offset", "release")},
        pedals=[None if presses is None else presses[presses[:, 0] < presses[:, 1]] for presses in pedals],
        bends=None if bends is None else np.column_stack([bends[:, 0], clock(bends[:, 1]), bends[:, 2]]),
    )


def bends_before(bends: Bends | None, ends: Float[np.ndarray, " note"]) -> Bends | None:
    return None if bends is None else bends[bends[:, 1] < ends[bends[:, 0].astype(int)]]


def ranges(
    first: Int[np.ndarray, " range"], stop: Int[np.ndarray, " range"]
) -> tuple[Int[np.ndarray, " member"], Int[np.ndarray, " member"]]:
    """All members of the ranges from each `first` to its `stop`: which range each is in, and its value."""
    counts = stop - first
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - stop)[owner]


def _frozen(values: np.ndarray) -> np.ndarray:
    values.flags.writeable = False
    return values
