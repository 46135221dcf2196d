"""The piece that `amt-jax demo` plays."""

import numpy as np

from amt_jax.notes.notes import Notes

TITLE = "J. S. Bach, Prelude in C major, BWV 846 (opening)"

# Each bar breaks one chord twice. Beside it is the bar's velocity.
BARS = (
    ((60, 64, 67, 72, 76), 60),
    ((60, 62, 69, 74, 77), 66),
    ((59, 62, 67, 74, 77), 70),
    ((60, 64, 67, 72, 76), 62),
    ((60, 64, 69, 76, 81), 76),
    ((60, 62, 66, 69, 74), 66),
    ((59, 62, 67, 74, 79), 60),
)
# For each sixteenth of a half bar: the voice, its length in sixteenths, and its accent.
FIGURE = ((0, 7.6, 4), (1, 6.6, -4), (2, 1, -4), (3, 1, 0), (4, 1, 6), (2, 1, -6), (3, 1, -3), (4, 1, 1))
SIXTEENTH_SECONDS = 0.18
LEAD_IN_SECONDS = 0.5


def demo_piece() -> Notes:
    """The first seven bars, about 20 seconds."""
    sixteenths = [
        (length, chord[voice], velocity + accent)
        for chord, velocity in BARS
        for voice, length, accent in 2 * FIGURE
    ]
    lengths, pitches, velocities = map(np.array, zip(*sixteenths, strict=True))
    onsets = LEAD_IN_SECONDS + SIXTEENTH_SECONDS * np.arange(len(sixteenths))
    return Notes(onsets, onsets + SIXTEENTH_SECONDS * lengths, pitches, velocities)
