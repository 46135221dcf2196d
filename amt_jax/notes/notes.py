"""The type that holds a transcription or a recording's labels."""

from typing import IO, TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int, Real

from amt_jax.errors import UsageError
from amt_jax.host.files import PathLike
from amt_jax.notes.arrays import FIELDS, Bends, NoteArrays, ranges
from amt_jax.notes.arrays import Presses as Presses
from amt_jax.notes.formats import MIDI_SUFFIXES, is_sounding
from amt_jax.notes.general_midi import parse_program
from amt_jax.notes.interchange import to_pretty_midi
from amt_jax.notes.writing import saved_suffix, write_notes

if TYPE_CHECKING:
    import pretty_midi

LOWEST_KEY = 21  # the piano's lowest A, as a MIDI pitch
KEYS = 88
_EACH_NOTE = (*FIELDS, "release", "program", "exact_pitch")


class Notes(NoteArrays):
    """What was played: parallel read-only arrays, sorted by onset and then by pitch.

    Args:
        onset: When each note begins, in seconds.
        offset: When it stops sounding, which under the sustain pedal is after its key has risen.
        pitch: Its MIDI number.
        velocity: How hard it was struck, from 1 to 127.
        release: When its key rose, if that is known.
        pedal: Rows of when the sustain pedal went down and came up, if that is known. No rows mean that it
            was never pressed.
        program: Its General MIDI instrument, counted from 0, or one for all the notes.
        bends: Rows of a note's index, a time in seconds from its onset to its offset, and the semitones by
            which it is bent from then until its next row. Times count from the same zero as `onset`, and
            indices follow the notes as they are sorted.
        exact_pitch: Its pitch with the fraction that `pitch` rounds away, by which `score` matches it.

    Two `Notes` are equal if the first four arrays are, whatever else is known.
    """

    @classmethod
    def empty(cls) -> "Notes":
        return cls([], [], [], [])

    def __getitem__(self, which: np.ndarray | list[int] | slice | int) -> "Notes":
        """The notes that a mask, indices or a slice picks, with their bends and all the pedalling."""
        known = {name: getattr(self, name) for name in _EACH_NOTE}
        arrays = {name: np.atleast_1d(values[which]) for name, values in known.items() if values is not None}
        if self.bends is not None:
            bounds = np.searchsorted(self.bends[:, 0], np.arange(len(self) + 1))
            note, row = ranges(np.atleast_1d(bounds[:-1][which]), np.atleast_1d(bounds[1:][which]))
            arrays["bends"] = np.column_stack([note, self.bends[row, 1:]])
        return Notes(**arrays, pedal=self.pedal)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Notes) and all(
            np.array_equal(getattr(self, field), getattr(other, field)) for field in FIELDS
        )

    def shifted(self, seconds: float) -> "Notes":
        """The same notes, later by `seconds`. Times may become negative, though no file can hold those."""
        times = {name: getattr(self, name) for name in ("onset", "offset", "release", "pedal")}
        later = {name: values + seconds for name, values in times.items() if values is not None}
        bends = None if self.bends is None else self.bends + np.array([0, seconds, 0])
        return changed(self, **later, bends=bends)

    def save(
        self,
        path: PathLike | IO[Any],
        *,
        tempo: float = 120,
        lengths: str | None = None,
        pedal: bool = False,
        format: str | None = None,
    ) -> None:
        """Writes a file, whole or not at all. Only MIDI holds programs, bends and the pedal.

        Args:
            path: A path or an open file. Its suffix picks the format: .mid, .midi, .csv, .tsv or .png.
            tempo: A MIDI file's beats a minute, which moves no note.
            lengths: Where the file's notes end, as in `read_notes`: `"sounding"`, the default, or at
                `"key_release"`. A MIDI file then holds the pedal too, and sounds the same either way.
            pedal: True is `lengths="key_release"` for a MIDI file, and changes no other format.
            format: `"mid"`, `"csv"` and so on, whatever the suffix. An open file with none gets MIDI.
        """
        notes, suffix = self, saved_suffix(path, format)
        if lengths is not None and not is_sounding(lengths):
            if self.release is None and len(self):
                raise UsageError("these notes' key releases are unknown; leave out lengths='key_release'")
            if self.release is not None and (self.pedal is None or suffix not in MIDI_SUFFIXES):
                notes = changed(self, offset=self.release, pedal=[] if self.pedal is None else self.pedal)
            pedal = True
        elif lengths and pedal:
            raise UsageError("pedal=True writes key releases, and lengths='sounding' does not; give one")
        write_notes(notes, path, suffix, tempo, pedal)

    def to_pretty_midi(self) -> "pretty_midi.PrettyMIDI":
        """The notes at their sounding lengths, on an instrument for each program, or on one piano.

        Notes that bend while others sound get further instruments. If a bend passes two semitones, the
        instruments' control changes set a wider range than pretty_midi assumes.
        """
        return to_pretty_midi(self)


def changed(notes: Notes, **arrays: Any) -> Notes:
    """The notes with some arrays replaced, and all else kept but for bends after a note's new end."""
    if "offset" in arrays and "bends" not in arrays:
        arrays["bends"] = bends_before(notes.bends, np.asarray(arrays["offset"]))
    return Notes(**{name: getattr(notes, name) for name in (*_EACH_NOTE, "pedal", "bends")} | arrays)


def played_on(notes: Notes, program: int | str | None) -> Notes:
    """All on one General MIDI instrument, by its number or its name. None changes nothing."""
    return notes if program is None else changed(notes, program=parse_program(program))


def bends_before(bends: Bends | None, ends: Float[np.ndarray, " note"]) -> Bends | None:
    return None if bends is None else bends[bends[:, 1] < ends[bends[:, 0].astype(int)]]


def cut_at(notes: Notes, seconds: float) -> Notes:
    """What is played before a time, with all that still sounds then ending there."""
    kept = notes[notes.onset < seconds]
    release = None if kept.release is None else np.minimum(kept.release, seconds)
    pedal = None if kept.pedal is None else np.minimum(kept.pedal[kept.pedal[:, 0] < seconds], seconds)
    return changed(kept, offset=np.minimum(kept.offset, seconds), release=release, pedal=pedal)


def next_on_key(
    pitch: Int[np.ndarray, " note"], onset: Real[np.ndarray, " note"]
) -> Int[np.ndarray, " note"]:
    """The index of the next note on each note's key, or -1."""
    order, following = np.lexsort((onset, pitch)), np.full(len(onset), -1)
    same_key = np.diff(pitch[order]) == 0
    following[order[:-1][same_key]] = order[1:][same_key]
    return following
