"""Bars and beats, tied to seconds."""

import dataclasses
import functools
import itertools
import math
import statistics

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from amt_jax.notation.metre import Metre

QUARTER = 32 * 3 * 5 * 7  # ticks: a whole number in any value and tuplet that is written


@dataclasses.dataclass(frozen=True)
class Timeline:
    """A position counts beats from the first bar's downbeat. Beyond the knots, the pace at that end holds."""

    metres: tuple[Metre, ...]  # of each bar
    knot_positions: Float[np.ndarray, " knot"]
    knot_seconds: Float[np.ndarray, " knot"]
    quarter: float | None = None  # the seconds of a quarter note at its one tempo, if the beat is steady
    swing: float | None = None  # where in its beat a swung eighth is played

    def position(self, seconds: ArrayLike) -> np.ndarray:
        return carried_on(seconds, self.knot_seconds, self.knot_positions)

    def seconds(self, position: ArrayLike) -> np.ndarray:
        return carried_on(position, self.knot_positions, self.knot_seconds)

    @functools.cached_property
    def barlines(self) -> Int[np.ndarray, " bar+1"]:
        """Their positions, with the last bar's end."""
        return np.cumsum([0, *(metre.beats for metre in self.metres)])

    @functools.cached_property
    def beat_ticks(self) -> Int[np.ndarray, " beat+1"]:
        lengths = [beat_length(metre) for metre in self.metres]
        return np.concatenate([[0], np.repeat(lengths, np.diff(self.barlines)).cumsum()])

    @functools.cached_property
    def bar_ticks(self) -> Int[np.ndarray, " bar+1"]:
        return self.beat_ticks[self.barlines]

    def ticks(self, seconds: ArrayLike) -> np.ndarray:
        """With their fractions, and kept within the bars."""
        return np.interp(self.position(seconds), np.arange(len(self.beat_ticks)), self.beat_ticks)

    def seconds_of(self, ticks: ArrayLike) -> np.ndarray:
        return self.seconds(np.interp(np.asarray(ticks), self.beat_ticks, np.arange(len(self.beat_ticks))))

    def bar_of(self, ticks: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.bar_ticks[1:-1], ticks, "right")

    def shifted(self, beats: float) -> "Timeline":
        """The same bars, with the music later in them."""
        return dataclasses.replace(self, knot_positions=self.knot_positions + beats)

    def paced(self, factor: float, barline: int) -> "Timeline":
        """With so many beats for each of these, in bars of the usual metre. That barline stays one."""
        positions = factor * (self.knot_positions - self.barlines[barline])
        metre, quarter = statistics.mode(self.metres), self.quarter and self.quarter / factor
        return Timeline((metre,), positions, self.knot_seconds, quarter).covering(*positions[[0, -1]])

    def covering(self, first: float, last: float) -> "Timeline":
        """With just the bars that hold these two positions and all between."""
        earlier = max(math.ceil(-first / self.metres[0].beats), 0)
        metres = itertools.chain(earlier * self.metres[:1], self.metres, itertools.repeat(self.metres[-1]))
        kept: list[Metre] = []
        start = end = -earlier * self.metres[0].beats
        while end <= last:
            end += (metre := next(metres)).beats
            if end <= first:
                start = end
            else:
                kept.append(metre)
        return dataclasses.replace(self.shifted(-start), metres=tuple(kept))


@functools.cache
def beat_length(metre: Metre) -> int:
    return int(metre.quarters * QUARTER)


def carried_on(x: ArrayLike, known_x: np.ndarray, known_y: np.ndarray) -> np.ndarray:
    """Interpolates, and goes on straight beyond the ends."""
    x = np.asarray(x, float)
    left = np.searchsorted(known_x[1:-1], x, "right")
    slope = (known_y[left + 1] - known_y[left]) / (known_x[left + 1] - known_x[left])
    return known_y[left] + (x - known_x[left]) * slope
