"""The type that holds a transcription or a recording's labels."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from amt_jax.errors import InputError
from amt_jax.files import PathLike

if TYPE_CHECKING:
    import pretty_midi

LOWEST_KEY = 21  # the piano's lowest A, as a MIDI pitch
KEYS = 88
MAX_NOTES = 2_000_000  # two days of dense piano music


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Notes:
    """Parallel read-only arrays, sorted by onset and then by pitch.

    Times are in seconds, pitches are MIDI numbers, and velocities run from 1 to 127.
    """

    onset: Float[np.ndarray, " note"]
    offset: Float[np.ndarray, " note"]
    pitch: Int[np.ndarray, " note"]
    velocity: Int[np.ndarray, " note"]

    def __init__(self, onset: ArrayLike, offset: ArrayLike, pitch: ArrayLike, velocity: ArrayLike) -> None:
        columns = [np.asarray(column, np.float64) for column in (onset, offset, pitch, velocity)]
        if any(column.shape != (columns[0].size,) for column in columns):
            shapes = ", ".join(str(column.shape) for column in columns)
            raise InputError(f"the note arrays have shapes {shapes}; give four flat arrays of one length")
        if columns[0].size > MAX_NOTES:
            raise InputError(f"there are over {MAX_NOTES:,} notes; split the music into parts")
        if fault := first_fault(*columns):
            raise InputError(f"note {fault[0]}: {fault[1]}")
        order = np.lexsort((columns[2], columns[0]))
        for field, column, dtype in zip(FIELDS, columns, (float, float, int, int), strict=True):
            values: np.ndarray = column[order].astype(dtype, copy=False)
            values.flags.writeable = False
            object.__setattr__(self, field, values)

    @classmethod
    def empty(cls) -> "Notes":
        return cls([], [], [], [])

    def __len__(self) -> int:
        return len(self.onset)

    def __getitem__(self, which: np.ndarray | list[int] | slice | int) -> "Notes":
        """The notes that a mask, indices or a slice picks."""
        return Notes(*(np.atleast_1d(getattr(self, field)[which]) for field in FIELDS))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Notes) and all(
            np.array_equal(getattr(self, field), getattr(other, field)) for field in FIELDS
        )

    @property
    def end(self) -> float:
        """When the last note stops sounding, or 0 if there is none."""
        return float(self.offset.max()) if len(self) else 0.0

    def shifted(self, seconds: float) -> "Notes":
        """The same notes, later by `seconds`. Times may become negative, though no file can hold those."""
        return Notes(self.onset + seconds, self.offset + seconds, self.pitch, self.velocity)

    def save(self, path: PathLike, *, tempo: float = 120) -> None:
        """Writes a .mid, .midi, .csv, .tsv or .png file. `tempo` is a MIDI file's, and moves no note."""
        from amt_jax.notes.io import write_notes  # which imports this module

        write_notes(self, path, tempo=tempo)

    def to_pretty_midi(self) -> "pretty_midi.PrettyMIDI":
        """The notes on one piano."""
        import pretty_midi

        piano = pretty_midi.Instrument(program=0, name="Piano")
        columns = (self.velocity, self.pitch, self.onset, self.offset)
        piano.notes = [pretty_midi.Note(*note) for note in zip(*(c.tolist() for c in columns), strict=True)]
        midi = pretty_midi.PrettyMIDI(resolution=960)
        midi.instruments.append(piano)
        return midi


FIELDS = tuple(field.name for field in dataclasses.fields(Notes))


def first_fault(
    onset: Float[np.ndarray, " note"],
    offset: Float[np.ndarray, " note"],
    pitch: Float[np.ndarray, " note"],
    velocity: Float[np.ndarray, " note"],
) -> tuple[int, str] | None:
    """The index of a note that cannot be, with the cause and the cure."""

    def whole(values: Float[np.ndarray, " note"], lowest: int) -> np.ndarray:
        return np.clip(np.rint(values), lowest, 127) == values

    for valid, message in (
        (np.isfinite(onset) & np.isfinite(offset), "it lasts from {0:g} to {1:g}; give finite times"),
        (offset > onset, "it lasts from {0:g} to {1:g} s; give an offset later than the onset"),
        (whole(pitch, 0), "the pitch is {2:g}; give a MIDI note number, a whole number from 0 to 127"),
        (whole(velocity, 1), "the velocity is {3:g}; give a whole number from 1 to 127"),
    ):
        if not valid.all():
            index = int(valid.argmin())
            return index, message.format(onset[index], offset[index], pitch[index], velocity[index])
    return None
