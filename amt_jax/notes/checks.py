"""Refuses arrays that cannot be notes, with the cause and the cure."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from amt_jax.errors import InputError
from amt_jax.notes.pedal import Presses

Column = Float[np.ndarray, " note"]
Bends = Float[np.ndarray, "bend 3"]  # a note's index, a time, and the semitones that it is bent by from then

MAX_NOTES = 2_000_000  # two days of dense piano music
TOO_MANY = f"there are over {MAX_NOTES:,} notes; split the music into several files"
_WIDEST_BEND = 129  # semitones; MIDI can state no wider range


def check_columns(columns: Mapping[str, Column], parts: int) -> None:
    count = columns["onset"].size
    for name, values in columns.items():
        if values.shape != (count,):
            raise InputError(
                f"{name} has shape {values.shape}; give flat arrays of one length, with a value for each of "
                f"the {count} notes"
            )
    if count > MAX_NOTES:
        raise InputError(TOO_MANY)
    if fault := first_fault(columns, parts):
        raise InputError(f"note {fault[0]}: {fault[1]}")


def first_fault(columns: Mapping[str, Column], parts: int = 1) -> tuple[int, str] | None:
    """The index of a note that cannot be, and what is wrong with it. It needs only the onsets."""

    def whole(values: Column, lowest: int, highest: int) -> np.ndarray:
        return np.rint(values).clip(lowest, highest) == values

    onset, lasts = columns["onset"], "it lasts from {onset:g} to {offset:g} s; give "
    for name, is_valid, message in (
        ("offset", lambda x: np.isfinite(onset) & np.isfinite(x), lasts + "finite times"),
        ("offset", lambda x: x > onset, lasts + "an offset later than the onset"),
        (
            "pitch",
            lambda x: whole(x, 0, 127),
            "the pitch is {pitch:g}; give a MIDI note number, a whole number from 0 to 127",
        ),
        (
            "velocity",
            lambda x: whole(x, 1, 127),
            "the velocity is {velocity:g}; give a whole number from 1 to 127",
        ),
        (
            "release",
            lambda x: (onset < x) & (x <= columns["offset"]),
            "its key rises at {release:g} s; give a time after its onset, and no later than its offset",
        ),
        (
            "exact_pitch",
            lambda x: np.abs(x - columns["pitch"]) <= 0.5,
            "exact_pitch does not round to pitch; give its MIDI number with the fraction",
        ),
        ("part", lambda x: whole(x, 0, parts - 1), f"its part is {{part:g}}; give an index below {parts}"),
    ):
        if name in columns and not (valid := is_valid(columns[name])).all():
            index = int(valid.argmin())
            return index, message.format(**{key: values[index] for key, values in columns.items()})
    return None


def checked_pedal(pedal: ArrayLike) -> Presses:
    presses = np.array(pedal, np.float64)
    if presses.size and presses.shape[1:] != (2,):
        raise InputError(f"pedal has shape {presses.shape}; give rows of two times, down and up")
    presses = presses.reshape(-1, 2)
    down, up = (presses := presses[np.argsort(presses[:, 0])]).T
    if not (np.isfinite(presses).all() and (down < up).all() and (up[:-1] <= down[1:]).all()):
        raise InputError("the pedal's presses overlap or have no length; give each an end before the next")
    return presses


def checked_bends(bends: ArrayLike, onset: Column, offset: Column) -> Bends:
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
