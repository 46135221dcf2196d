"""Finds the bars of music to a steady beat, in which a chord off the beat is a syncopation and no rubato."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.notation.beat import follow
from amt_jax.notation.clock import clock_of
from amt_jax.notation.evidence import Evidence, weigh
from amt_jax.notation.features import Features, PerChord
from amt_jax.notation.metre import METRES, Metre, kind_of, metre_of
from amt_jax.notation.outputs import PERIODS, PHASES
from amt_jax.notation.paths import traced_back
from amt_jax.notation.timeline import Timeline, beat_length, carried_on
from amt_jax.notation.tracking import Pulse, count_costs

# Costs are negative log-probabilities. These were chosen on the validation songs and ASAP's validation split.
ODD_BAR, WAIT = 12.0, 5.9  # two beats of waiting cost less than a bar of them
FIT_WEIGHT, BAR_WEIGHT = 2.0, 2.0
LEAST_FIT, MOST_UNEVEN, MOST_BREAKS = 0.3, 0.032, 0.01
RESTARTED = 8.0  # what a beat that may begin afresh gains on any chords
_TRIED, _WORTH_TRYING = 3, 2.5  # metres and tempos; and by how much more than the likeliest one may cost
_LEEWAY, _FIXED_LEEWAY = 0.12, 0.04  # how far the tempo may lie from a rough one, and from one that is fixed
_QUICK_EIGHTH = 0.4  # seconds
_PARDONED = 4  # hesitations, which a pupil may have in a short piece


class Steady(NamedTuple):
    metre: Metre
    timeline: Timeline
    evidence: Evidence
    fit: float  # of the chords to the beat
    least_fit: float
    bar_cost: float
    unevenness: float
    breaks: float  # how often in a beat it begins afresh, beyond the `_PARDONED` times

    @property
    def holds(self) -> bool:
        """Whether the music keeps to it."""
        return self.fit > self.least_fit and self.unevenness < MOST_UNEVEN and self.breaks < MOST_BREAKS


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
    # A drummer's silence is counted, where another player's may be a hesitation.
    waits = np.where(beat.is_fresh, 0.01, np.inf if features.has_drums else WAIT)
    places, metres, bar_cost = _bars(beat.places, count_costs(evidence, metre), waits, metre, may_vary)
    is_fresh = beat.is_fresh | (np.diff(beat.places - places, prepend=np.inf) > 0.5)
    evidence = _on_the_beat(evidence, places)
    is_early = beat.is_early & (may_vary and metre.quarters == 1)
    places, metres = _less_eighths(places, metres, is_early)
    clock = clock_of(places, features.seconds, is_fresh & ~is_early, period, bpm and 60 / bpm)

    ticks = Timeline(tuple(metres), clock.places, clock.seconds).beat_ticks / beat_length(metre)
    knots = np.union1d(clock.places, ticks[(ticks > clock.places[0]) & (ticks < clock.places[-1])])
    timeline = Timeline(
        tuple(metres),
        carried_on(knots, ticks, np.arange(len(ticks))),
        np.interp(knots, clock.places, clock.seconds),
        (period if is_fixed else clock.period) / metre.quarters,
    )
    breaks = (is_fresh.sum() - _PARDONED) / (np.ptp(places) + 1)
    least_fit = LEAST_FIT + RESTARTED * is_fresh.any() / len(places)
    return Steady(metre, timeline, evidence, beat.fit, least_fit, bar_cost, clock.unevenness, breaks)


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
    places: PerChord, costs: Float[np.ndarray, "chord count"], waits: PerChord, metre: Metre, may_vary: bool
) -> tuple[PerChord, list[Metre], float]:
    """Viterbi over the count of each beat. Gives the chords' places among the bars, those, and a beat's cost.

    A bar may end early or repeat a count.
    A beat of the silence before a chord goes uncounted at the cost of `waits`.
    """
    number = (np.floor(places) - np.floor(places[0])).astype(int)
    struck = np.bincount(number)
    of_beats = np.column_stack([np.bincount(number, x) for x in costs.T]) / np.maximum(struck, 1)[:, None]
    following = np.searchsorted(number, np.arange(len(struck)))
    has_room = (struck == 0) | (places[following] % 1 > places[following - 1] % 1)
    waits = np.where(has_room, waits[following], np.inf)
    counts, odd = np.arange(metre.beats), ODD_BAR if may_vary else np.inf
    stays, goes_on = counts[:, None] == counts, (counts[:, None] + 1) % metre.beats == counts
    moves = np.select([goes_on, stays | (counts == 0)], [0, odd], np.inf)
    total, came_from = of_beats[0], np.zeros(of_beats.shape, np.int8)
    for index in range(1, len(struck)):
        ways = total[:, None] + np.where(stays, np.minimum(moves, waits[index]), moves)
        came_from[index], total = ways.argmin(axis=0), ways.min(axis=0) + of_beats[index]
    count = traced_back(came_from, int(total.argmin()))

    repeats = (np.diff(count, prepend=-1) == 0) & (metre.beats > 1)
    is_counted = ~repeats | (waits >= odd)
    beat = is_counted.cumsum() - 1
    # The first bar and the last are whole ones, of which only a part may be played.
    barlines = beat[(count == 0) & ~repeats & (beat > 0)]
    lead = max(metre.beats - barlines[0], 0) if len(barlines) else count[0]
    sizes = [*np.diff(barlines + lead, prepend=0).tolist(), metre.beats]
    metres = [Metre(size * metre.upper // metre.beats, metre.lower) for size in sizes]
    places = np.maximum.accumulate(places % 1 + beat[number] + lead)
    return places, metres, float(total.min() / np.count_nonzero(struck))


def _less_eighths(
    places: PerChord, metres: list[Metre], is_early: Bool[np.ndarray, " chord"]
) -> tuple[PerChord, list[Metre]]:
    """The bar before each chord that `is_early` loses an eighth, as when 4/4 becomes 7/8."""
    barlines = np.cumsum([metre.beats for metre in metres])
    lost = np.bincount(np.searchsorted(barlines[:-1], places[is_early] - 0.25), minlength=len(metres))
    metres = [
        metre_of(max(4 * x.beats - 2 * n, 2)) if n else x for x, n in zip(metres, lost.tolist(), strict=True)
    ]
    return np.maximum.accumulate(places - is_early.cumsum() / 2), metres


def _on_the_beat(evidence: Evidence, places: PerChord) -> Evidence:
    """Where the model has lost the beat, a chord's place is as likely as it is in the whole piece."""
    usual = np.bincount(np.rint(places * PHASES).astype(int) % PHASES, minlength=PHASES) / len(places)
    return dataclasses.replace(evidence, phase=np.log((np.exp(evidence.phase) + usual) / 2 + 1e-9))
