"""The type that holds a transcription or a recording's labels."""

import dataclasses
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int, Real
from numpy.typing import ArrayLike

from amt_jax.errors import InputError
from amt_jax.host.files import PathLike
from amt_jax.notes.writing import write_notes

if TYPE_CHECKING:
    import pretty_midi

Presses = Float[np.ndarray, "press 2"]  # when the sustain pedal went down, and when it came up

LOWEST_KEY = 21  # the piano's lowest A, as a MIDI pitch
KEYS = 88
MAX_NOTES = 2_000_000  # two days of dense piano music


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Notes:
    """What was played: parallel read-only arrays, sorted by onset and then by pitch.

    Args:
        onset: When each note begins, in seconds.
        offset: When it stops sounding, which under the sustain pedal is after its key has risen.
        pitch: Its MIDI number.
        velocity: How hard it was struck, from 1 to 127.
        release: When its key rose, if that is known.
        pedal: Rows of when the sustain pedal went down and came up, if that is known. No rows mean that it
            was never pressed.

    Two `Notes` are equal if they sound the same, whatever is known of keys and pedal.
    """

    onset: Float[np.ndarray, " note"]
    offset: Float[np.ndarray, " note"]
    pitch: Int[np.ndarray, " note"]
    velocity: Int[np.ndarray, " note"]

    def __init__(
        self,
        onset: ArrayLike,
        offset: ArrayLike,
        pitch: ArrayLike,
        velocity: ArrayLike,
        *,
        release: ArrayLike | None = None,
        pedal: ArrayLike | None = None,
    ) -> None:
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
            self._keep(field, column[order].astype(dtype, copy=False))
        if release is not None:
            self._keep("_release", _checked_release(release, columns[0], columns[1])[order])
        if pedal is not None:
            self._keep("_pedal", _checked_pedal(pedal))

    def _keep(self, name: str, values: np.ndarray) -> None:
        values.flags.writeable = False
        object.__setattr__(self, name, values)

    # These two are no fields, so that `dataclasses.replace` drops them rather than leave them stale.
    @property
    def release(self) -> Float[np.ndarray, " note"] | None:
        """When each key rose, in seconds; None if that is unknown."""
        return vars(self).get("_release")

    @property
    def pedal(self) -> Presses | None:
        """Rows of when the sustain pedal went down and came up, in seconds; None if that is unknown."""
        return vars(self).get("_pedal")

    @classmethod
    def empty(cls) -> "Notes":
        return cls([], [], [], [])

    def __len__(self) -> int:
        return len(self.onset)

    def __getitem__(self, which: np.ndarray | list[int] | slice | int) -> "Notes":
        """The notes that a mask, indices or a slice picks, with the whole of the pedalling."""
        release = None if self.release is None else np.atleast_1d(self.release[which])
        columns = (np.atleast_1d(getattr(self, field)[which]) for field in FIELDS)
        return Notes(*columns, release=release, pedal=self.pedal)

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
        release, pedal = (None if times is None else times + seconds for times in (self.release, self.pedal))
        times = self.onset + seconds, self.offset + seconds
        return Notes(*times, self.pitch, self.velocity, release=release, pedal=pedal)

    def save(
        self, path: PathLike | IO[Any], *, tempo: float = 120, pedal: bool = False, format: str | None = None
    ) -> None:
        """Writes a file, whole or not at all.

        Args:
            path: A path or an open file. Its suffix picks the format: .mid, .midi, .csv, .tsv or .png.
            tempo: A MIDI file's beats a minute, which moves no note.
            pedal: Whether a MIDI file holds key releases and the pedal, in place of sounding lengths. It
                sounds the same either way.
            format: `"mid"`, `"csv"` and so on, whatever the suffix. An open file with none gets MIDI.
        """
        write_notes(self, path, format, tempo, pedal)

    def to_pretty_midi(self) -> "pretty_midi.PrettyMIDI":
        """The notes on one piano, at their sounding lengths."""
        import pretty_midi

        piano = pretty_midi.Instrument(program=0, name="Piano")
        columns = (self.velocity, self.pitch, self.onset, self.offset)
        piano.notes = [pretty_midi.Note(*note) for note in zip(*(c.tolist() for c in columns), strict=True)]
        midi = pretty_midi.PrettyMIDI(resolution=960)
        midi.instruments.append(piano)
        return midi


FIELDS = tuple(field.name for field in dataclasses.fields(Notes))


def cut_at(notes: Notes, seconds: float) -> Notes:
    """What is played before a time, with all that still sounds then ending there."""
    kept = notes[notes.onset < seconds]
    release = None if kept.release is None else np.minimum(kept.release, seconds)
    pedal = None if kept.pedal is None else np.minimum(kept.pedal[kept.pedal[:, 0] < seconds], seconds)
    ends = np.minimum(kept.offset, seconds)
    return Notes(kept.onset, ends, kept.pitch, kept.velocity, release=release, pedal=pedal)


def _checked_release(
    release: ArrayLike, onset: Float[np.ndarray, " note"], offset: Float[np.ndarray, " note"]
) -> Float[np.ndarray, " note"]:
    times = np.asarray(release, np.float64)
    if times.shape != onset.shape:
        raise InputError(f"release has shape {times.shape}; give one time for each of the {len(onset)} notes")
    if not (valid := (onset < times) & (times <= offset)).all():
        index = valid.argmin()
        raise InputError(
            f"note {index}: its key rises at {times[index]:g} s; give a time after its onset, and no later "
            "than its offset"
        )
    return times


def _checked_pedal(pedal: ArrayLike) -> Presses:
    presses = np.array(pedal, np.float64)
    if presses.size and presses.shape[1:] != (2,):
        raise InputError(f"pedal has shape {presses.shape}; give rows of two times, down and up")
    presses = presses.reshape(-1, 2)
    down, up = (presses := presses[np.argsort(presses[:, 0])]).T
    if not (np.isfinite(presses).all() and (down < up).all() and (up[:-1] <= down[1:]).all()):
        raise InputError("the pedal's presses overlap or have no length; give each an end before the next")
    return presses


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


def next_on_key(
    pitch: Int[np.ndarray, " note"], onset: Real[np.ndarray, " note"]
) -> Int[np.ndarray, " note"]:
    """The index of the next note on each note's key, or -1."""
    order, following = np.lexsort((onset, pitch)), np.full(len(onset), -1)
    same_key = np.diff(pitch[order]) == 0
    following[order[:-1][same_key]] = order[1:][same_key]
    return following
