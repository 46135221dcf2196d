"""Played notes with what the beat model should say of them."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Float, Int

from amt_jax.notation.outputs import EARLY, GRACE, HELD, LEGATO

# A label of -1 or NaN is unknown. `bar` counts bars, so that 2.5 is the middle of the third.
NOTE = np.dtype(
    [(name, float) for name in ("onset", "release", "offset", "velocity", "bar", "bar_seconds")]
    + [(name, int) for name in ("pitch", "metre", "staff", "ending", "part", "program")]
)
DRUMS = 128  # in place of a program


@dataclasses.dataclass
class Piece:
    notes: np.ndarray  # of `NOTE`, by onset
    pedal: Float[np.ndarray, "press 2"]

    @functools.cached_property
    def weight(self) -> float:
        """Its notes, among which drums count for little: there are many drummers who play alone."""
        return float(np.where(self.notes["program"] == DRUMS, 0.08, 1).sum())


def endings(
    start: Float[np.ndarray, " note"], length: Float[np.ndarray, " note"], staff: Int[np.ndarray, " note"]
) -> Int[np.ndarray, " note"]:
    """How each written note ends, against the next note on its staff."""
    kinds = np.full(len(start), GRACE)
    for number in np.unique(staff):
        which = (staff == number) & (length > 0)
        starts = np.append(np.sort(start[which]), np.inf)
        beyond = (start + length)[which] - starts[np.searchsorted(starts, start[which] + 0.01)]
        kinds[which] = np.select([beyond < -0.02, beyond > 0.02], [EARLY, HELD], LEGATO)
    return kinds


def swung(beats: Float[np.ndarray, " note"], ratio: float) -> Float[np.ndarray, " note"]:
    """With the middle of each beat moved to `ratio`. Triplets stay."""
    within = beats % 1
    is_triplet = np.abs(np.abs(within - 0.5) - 1 / 6) < 0.01
    return np.where(is_triplet, beats, beats - within + np.interp(within, [0, 0.5, 1], [0, ratio, 1]))
