"""Played notes with what the beat model should say of them."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from amt_jax.notation.outputs import EARLY, GRACE, HELD, LEGATO

# A label of -1 or NaN is unknown. `bar` counts bars, so that 2.5 is the middle of the third.
NOTE = np.dtype(
    [(name, float) for name in ("onset", "release", "offset", "velocity", "bar", "bar_seconds")]
    + [(name, int) for name in ("pitch", "metre", "staff", "ending")]
)


@dataclasses.dataclass
class Piece:
    notes: np.ndarray  # of `NOTE`, by onset
    pedal: Float[np.ndarray, "press 2"]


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
