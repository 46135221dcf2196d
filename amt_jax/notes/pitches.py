"""Pitches as people write them."""

import re

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from amt_jax.errors import UsageError

_LETTERS = {"C": 0, "D": 2, "E": 4, "F": 5, "G": 7, "A": 9, "B": 11}
_ACCIDENTALS = {"": 0, "#": 1, "\u266f": 1, "b": -1, "\u266d": -1}


def parse_pitch(pitch: int | str) -> int:
    """A MIDI number, from itself or from a name such as `F#3`. Middle C is `C4`."""
    text = str(pitch).strip()
    number = int(text) if text.isdecimal() else -1
    if named := re.fullmatch(r"([A-Ga-g])([#b\u266f\u266d]?)(-?\d)", text):
        number = _LETTERS[named[1].upper()] + _ACCIDENTALS[named[2]] + 12 * (int(named[3]) + 1)
    if not 0 <= number <= 127:
        raise UsageError(f"{pitch!r} is no pitch; give a name such as C4 or F#3, or a MIDI number to 127")
    return number


def pitch_name(pitch: int) -> str:
    return ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"][pitch % 12] + str(
        pitch // 12 - 1
    )


def to_hertz(pitch: ArrayLike) -> Float[np.ndarray, "*shape"]:
    return 440 * 2 ** ((np.asarray(pitch) - 69) / 12)


def from_hertz(hertz: Float[np.ndarray, " note"]) -> Float[np.ndarray, " note"]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 69 + 12 * np.log2(hertz / 440)
