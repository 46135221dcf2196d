"""Finds the bars of music to a steady beat, in which a chord off the beat is a syncopation and no rubato."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from amt_jax.notation.clock import Beat, clock_of, follow
from amt_jax.notation.evidence import Evidence, weigh
from amt_jax.notation.features import Features, PerChord
from amt_jax.notation.metre import METRES, Metre, kind_of
from amt_jax.notation.outputs import PERIODS, PHASES
from amt_jax.notation.paths import traced_back
from amt_jax.notation.timeline import Timeline
from amt_jax.notation.tracking import Pulse, count_costs

# Costs are negative log-probabilities. These were chosen on the validation songs and ASAP's validation split.
ODD_BAR = 8.0
FIT_WEIGHT, BAR_WEIGHT = 2.0, 2.0
LEAST_FIT, MOST_UNEVEN = 0.3, 0.032
_TRIED, _WORTH_TRYING = 3, 2.5  # metres and tempos; and by how much more than the likeliest one may cost
_LEEWAY, _FIXED_LEEWAY = 0.12, 0.04  # how far the tempo may lie from a rough one, and from one that is fixed
_QUICK_EIGHTH = 0.4  # seconds


class Steady(NamedTuple):
    timeline: Timeline
    evidence: Evidence
    fit: float  # of the chords to the beat
    bar_cost: float
    unevenness: float

    @property
    def holds(self) -> bool:
        """Whether the music keeps to it."""
        return self.fit > LEAST_FIT and self.unevenness < MOST_UNEVEN


def track_steady(
    features: Features, pulse: Pulse, metre: Metre | None, bpm: float | None, is_known: bool
) -> Steady:
    """The best of a few metres and tempos. If the beat `is_known` to be steady, `bpm` is its very tempo."""
    tried = []
    for own, period, cost in _candidates(pulse, metre, bpm):
        found = _attempt(features, own, period, bpm, may_vary=metre is None, is_fixed=bool(bpm and is_known))
        tried.append((cost + BAR_WEIGHT * found.bar_cost - FIT_WEIGHT * found.fit, found))
    return min(tried, key=lambda pair: pair[0])[1]


def _attempt(
    features: Features, metre: Metre, period: float, bpm: float | None, may_vary: bool, is_fixed: bool
) -> Steady:
    evidence = weigh(features, np.array([kind_of(metre)]), np.log([period]))
    beat = follow(features.seconds, np.exp(evidence.phase), period, _FIXED_LEEWAY if is_fixed else _LEEWAY)
    places, metres, bar_cost = _bars(beat, count_costs(evidence, metre), metre, may_vary)
    timeline, unevenness = _timeline(places, beat.is_late, features.seconds, metres, metre, period, bpm)
    if is_fixed:
        timeline = dataclasses.replace(timeline, quarter=period / metre.quarters)
    return Steady(timeline, _on_the_beat(evidence, places), beat.fit, bar_cost, unevenness)


def _candidates(pulse: Pulse, metre: Metre | None, bpm: float | None) -> Iterator[tuple[Metre, float, float]]:
    """Metres and periods, with their mean cost for a passage."""
    if metre and bpm:
        yield metre, 60 / bpm, 0
        return
    costs = pulse.costs.sum(axis=0) / pulse.passages
    least = costs.min()
    for _ in range(_TRIED):
        index, kind = np.unravel_index(costs.argmin(), costs.shape)
        if (cost := float(costs[index, kind])) > least + _WORTH_TRYING:
            return
        period = 60 / bpm if bpm else float(np.exp(PERIODS[index]))
        # The model knows no metre such as 7/8, in which it hears quarters.
        while (
            metre
            and kind_of(metre) < 0
            and metre.lower >= 8
            and not metre.compound
            and period > _QUICK_EIGHTH
        ):
            period /= 2
        yield metre or METRES[kind], period, cost
        costs[np.abs(PERIODS - PERIODS[index]) < (np.inf if bpm else 0.2), slice(None) if metre else kind] = (
            np.inf
        )


def _bars(
    beat: Beat, costs: Float[np.ndarray, "chord count"], metre: Metre, may_vary: bool
) -> tuple[PerChord, list[Metre], float]:
    """Viterbi over the count of each beat. Gives the chords' places among the bars, those, and a beat's cost.

    A bar may be cut short, and where the player has lost the beat the count may wait.
    """
    number = (np.floor(beat.places) - np.floor(beat.places[0])).astype(int)
    struck = np.bincount(number)
    of_beats = np.column_stack([np.bincount(number, x) for x in costs.T]) / np.maximum(struck, 1)[:, None]
    may_wait = (struck == 0) & beat.is_late[np.searchsorted(number, np.arange(len(struck)))]
    counts = np.arange(metre.beats)
    moves = np.where((counts[:, None] + 1) % metre.beats == counts, 0, np.inf)
    moves[:-1, 0] = ODD_BAR if may_vary else np.inf
    waiting = np.where(np.eye(metre.beats), np.minimum(moves, 0.01), moves)
    total, came_from = of_beats[0], np.zeros(of_beats.shape, np.int8)
    for index in range(1, len(struck)):
        ways = total[:, None] + (waiting if may_wait[index] else moves)
        came_from[index], total = ways.argmin(axis=0), ways.min(axis=0) + of_beats[index]
    count = traced_back(came_from, int(total.argmin()))
    waits = may_wait & (np.diff(count, prepend=-1) == 0) & (metre.beats > 1)
    places = beat.places % 1 + number - waits.cumsum()[number] + count[0]
    cost = float(total.min() / np.count_nonzero(struck))
    return np.maximum.accumulate(places), _metres(count[~waits], metre), cost


def _metres(count: Int[np.ndarray, " beat"], metre: Metre) -> list[Metre]:
    """A single beat that is left over lengthens the bar before it."""
    sizes: list[int] = []
    for size in [*(count[:-1][count[1:] == 0] + 1).tolist(), metre.beats]:
        if size == 1 < metre.beats and sizes and sizes[-1] <= 4:
            sizes[-1] += 1
        else:
            sizes.append(size)
    return [Metre(size * metre.upper // metre.beats, metre.lower) for size in sizes]


def _timeline(
    places: PerChord,
    is_late: Bool[np.ndarray, " chord"],
    seconds: PerChord,
    metres: list[Metre],
    metre: Metre,
    period: float,
    bpm: float | None,
) -> tuple[Timeline, float]:
    """A clock for each stretch from one hesitation to the next. Also gives how uneven they are."""
    edges = [0, *np.flatnonzero(is_late).tolist(), len(places)]
    clocks = [
        clock_of(places[a:b], seconds[a:b], period, bpm and 60 / bpm) for a, b in itertools.pairwise(edges)
    ]
    period, unevenness = np.average(
        [(x.period, x.unevenness) for x in clocks], axis=0, weights=np.diff(edges)
    )
    knots, times = np.concatenate([x.places for x in clocks]), np.concatenate([x.seconds for x in clocks])
    is_ahead = (knots > np.maximum.accumulate(np.append(-np.inf, knots))[:-1]) & (
        times > np.maximum.accumulate(np.append(-np.inf, times))[:-1]
    )
    knots, times = knots[is_ahead], times[is_ahead]
    knots = np.concatenate([knots[:1] - 1, knots, knots[-1:] + 1])
    times = np.concatenate([times[:1] - period, times, times[-1:] + period])
    return Timeline(tuple(metres), knots, times, float(period / metre.quarters)), float(unevenness)


def _on_the_beat(evidence: Evidence, places: PerChord) -> Evidence:
    """Where the model has lost the beat, a chord's place is as likely as it is in the whole piece."""
    usual = np.bincount(np.rint(places * PHASES).astype(int) % PHASES, minlength=PHASES) / len(places)
    return dataclasses.replace(evidence, phase=np.log((np.exp(evidence.phase) + usual) / 2 + 1e-9))
