"""The questions that the beat model answers, and the hints that it takes."""

import numpy as np
from jaxtyping import Float, Int

from amt_jax.notation.metre import METRES

PHASES = 24  # places in a beat
PERIODS = np.linspace(np.log(0.15), np.log(4.5), 41)  # the logarithm of a beat's seconds
FIRST_COUNT = {2: 0, 3: 2, 4: 5}  # by the beats in a bar, the class of "count" that is the downbeat

CHORD_HEADS = {
    "phase": PHASES,
    "count": 2 + 3 + 4,  # which beat it is in, of a bar of how many
    "metre": len(METRES),
    "period": len(PERIODS),
    "joined": 2,  # whether it is written with the chord before it, as a rolled chord is
}
NOTE_HEADS = {"staff": 2, "ending": 4}

# A written note ends before its staff's next note, with it or after it; or it has no length.
EARLY, LEGATO, HELD, GRACE = range(4)


def as_hints(
    metre: Int[np.ndarray, " chord"], period: Float[np.ndarray, " chord"]
) -> Float[np.ndarray, "chord _"]:
    """From an index in `METRES`, or -1, and a value like those of `PERIODS`, or NaN."""
    near = np.maximum(1 - np.abs(period[:, None] - PERIODS[::4]) / (PERIODS[4] - PERIODS[0]), 0)
    columns = [metre[:, None] == np.arange(len(METRES)), near, period + 0.4, np.isfinite(period) / 2]
    return 3 * np.nan_to_num(np.column_stack(columns)).astype(np.float32)
