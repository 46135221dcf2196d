"""The arrays that `Notes` are made of, and their checks. Writers and pictures need no more than this."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from amt_jax.errors import InputError

Presses = Float[np.ndarray, "press 2"]  # when the sustain pedal went down, and when it came up
Bends = Float[np.ndarray, "bend 3"]  # a note's index, a time, and the semitones that it is bent by from then

MAX_NOTES = 2_000_000  # two days of dense piano music
TOO_MANY = f"there are over {MAX_NOTES:,} notes; split the music into parts"
_WIDEST_BEND = 129  # semitones; MIDI can state no wider range


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class NoteArrays:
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
        program: ArrayLike | None = None,
        bends: ArrayLike | None = None,
        exact_pitch: ArrayLike | None = None,
    ) -> None:
        columns = [np.asarray(column, np.float64) for column in (onset, offset, pitch, velocity)]
        if any(column.shape != (columns[0].size,) for column in columns):
            shapes = ", ".join(str(column.shape) for column in columns)
            raise InputError(f"the note arrays have shapes {shapes}; give four flat arrays of one length")
        if columns[0].size > MAX_NOTES:
            raise InputError(TOO_MANY)
        if fault := first_fault(*columns):
            raise InputError(f"note {fault[0]}: {fault[1]}")
        order = np.lexsort((columns[2], columns[0]))
        for field, column, dtype in zip(FIELDS, columns, (float, float, int, int), strict=True):
            self._keep(field, column[order].astype(dtype, copy=False))
        if release is not None:
            self._keep("_release", _checked_release(release, columns[0], columns[1])[order])
        if pedal is not None:
            self._keep("_pedal", _checked_pedal(pedal))
        if program is not None:
            self._keep("_program", _checked_program(program, len(order))[order])
        if bends is not None:
            rows = _checked_bends(bends, columns[0], columns[1])
            rows[:, 0] = np.argsort(order)[rows[:, 0].astype(int)]
            self._keep("_bends", rows[np.lexsort((rows[:, 1], rows[:, 0]))])
        if exact_pitch is not None:
            self._keep("_exact_pitch", _checked_exact_pitch(exact_pitch, columns[2])[order])

    def _keep(self, name: str, values: np.ndarray) -> None:
        values.flags.writeable = False
        object.__setattr__(self, name, values)

    # These are no fields, so that `dataclasses.replace` drops them rather than leave them stale.
    @property
    def release(self) -> Float[np.ndarray, " note"] | None:
        """When each key rose, in seconds; None if that is unknown."""
        return vars(self).get("_release")

    @property
    def pedal(self) -> Presses | None:
        """Rows of when the sustain pedal went down and came up, in seconds; None if that is unknown."""
        return vars(self).get("_pedal")

    @property
    def program(self) -> Int[np.ndarray, " note"] | None:
        """Each note's General MIDI instrument, counted from 0; None if that is unknown."""
        return vars(self).get("_program")

    @property
    def bends(self) -> Bends | None:
        """Rows of a note's index, a time in seconds and a bend in semitones, by note and time; or None."""
        return vars(self).get("_bends")

    @property
    def exact_pitch(self) -> Float[np.ndarray, " note"] | None:
        """Each pitch with its fraction, where a table gave one; else None."""
        return vars(self).get("_exact_pitch")

    def __len__(self) -> int:
        return len(self.onset)

    @property
    def end(self) -> float:
        """When the last note stops sounding, or 0 if there is none."""
        return float(self.offset.max()) if len(self) else 0.0


FIELDS = tuple(field.name for field in dataclasses.fields(NoteArrays))


def ranges(
    first: Int[np.ndarray, " range"], stop: Int[np.ndarray, " range"]
) -> tuple[Int[np.ndarray, " member"], Int[np.ndarray, " member"]]:
    """All members of the ranges from each `first` to its `stop`: which range each is in, and its value."""
    counts = stop - first
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - stop)[owner]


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


def _checked_program(program: ArrayLike, count: int) -> Int[np.ndarray, " note"]:
    numbers = np.asarray(program)
    if numbers.shape not in ((), (count,)):
        raise InputError(f"program has shape {numbers.shape}; give one, or one for each of the {count} notes")
    if numbers.dtype.kind not in "iuf" or (np.clip(np.rint(numbers), 0, 127) != numbers).any():
        raise InputError("a program is no General MIDI instrument; give whole numbers from 0 to 127")
    return np.broadcast_to(numbers, count).astype(int)


def _checked_bends(
    bends: ArrayLike, onset: Float[np.ndarray, " note"], offset: Float[np.ndarray, " note"]
) -> Bends:
    rows = np.array(bends, np.float64)
    if rows.size and rows.shape[1:] != (3,):
        raise InputError(f"bends has shape {rows.shape}; give rows of a note's index, seconds and semitones")
    index, time, semitones = (rows := rows.reshape(-1, 3)).T
    if not (valid := (index >= 0) & (index < len(onset)) & (index == np.rint(index))).all():
        raise InputError(f"a bend is of note {index[valid.argmin()]:g}; give an index below {len(onset)}")
    note = index.astype(int)
    for valid, message in (
        (
            (onset[note] <= time) & (time <= offset[note]),
            "at {0:g} s; give a time from its onset to its offset",
        ),
        (np.abs(semitones) <= _WIDEST_BEND, "by {1:g}; give semitones"),
    ):
        if not valid.all():
            row = valid.argmin()
            raise InputError(f"note {note[row]}: it is bent {message.format(time[row], semitones[row])}")
    return rows


def _checked_exact_pitch(exact: ArrayLike, pitch: Float[np.ndarray, " note"]) -> Float[np.ndarray, " note"]:
    values = np.asarray(exact, np.float64)
    if values.shape != pitch.shape or not (np.abs(values - pitch) <= 0.5).all():
        raise InputError("exact_pitch does not round to pitch; give one fractional MIDI number for each note")
    return values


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
