"""Lays a steady beat under the chords. It may drift slowly, and wait where the player does."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.notation.features import PerChord
from amt_jax.notation.outputs import PHASES
from amt_jax.notation.paths import steadiest, traced_back

Phases = Float[np.ndarray, "chord phase"]  # how likely each place in the beat is

# Costs are negative log-probabilities. These were chosen on the validation songs.
JITTER = 0.025  # seconds by which a chord misses its place
WANDER, JUMP, HESITATION = 0.025, 30.0, 10.0  # beats that the phase strays in one; the costs of losing it
NEW_TEMPO = 150.0  # for each unit of its logarithm
CHANCE = 10.0  # the log-odds that some clock gains on any chords
DOUBT = 0.25  # the share of the chords that the model is taken to misplace
_WINDOW, _HOP = 12, 4  # beats on either side by which the tempo is judged, and from one judgement to the next
_OFFSETS = 2 * PHASES
_USUAL = np.bincount([0] * 6 + [12] * 4 + [6, 18, 8, 16, 16], minlength=PHASES) / 15
_REACHES = (32, 12, 6, 3, 1.5)  # beats over which the clock may be smoothed
_CLOSE = 0.008  # seconds by which a plainer clock may fit worse


class Beat(NamedTuple):
    places: PerChord  # in beats
    is_late: Bool[np.ndarray, " chord"]  # whether the beat was lost before it, and begins afresh
    fit: float  # for each chord, the log-odds against chords that come at any time


def follow(seconds: PerChord, phases: Phases, period: float, leeway: float) -> Beat:
    """The beat lasts `period` seconds, give or take the share `leeway`."""
    phases = (1 - DOUBT) * phases + DOUBT * _USUAL
    periods = _periods(seconds, phases, period, leeway)
    counted = np.concatenate([[0], np.cumsum(np.diff(seconds) / periods[1:])])
    offsets, is_late, fit = _offsets(counted, phases, JITTER / period)
    steps = (np.diff(offsets, prepend=offsets[0]) + 0.5) % 1 - 0.5
    # A player who loses the beat has waited, if the gap has room for that.
    waits = is_late & (np.diff(counted, prepend=0) + steps % 1 - 1 > 0.2)
    steps = np.where(is_late, steps % 1 - waits, steps)
    heard = counted + offsets[0] + steps.cumsum()
    off = _around(heard[:, None] - np.arange(PHASES) / PHASES)
    nearest = (np.log(phases + 1e-4) - 0.5 * (off * period / JITTER) ** 2).argmax(axis=1)
    places = np.rint((heard - off[np.arange(len(off)), nearest]) * PHASES) / PHASES
    return Beat(np.maximum.accumulate(places), is_late, fit)


def _around(beats: np.ndarray) -> np.ndarray:
    """From the nearest whole number."""
    return (beats + 0.5) % 1 - 0.5


def _periods(seconds: PerChord, phases: Phases, period: float, leeway: float) -> PerChord:
    """At each chord, the one at which those around it come nearest to their likely places."""
    ratios, harmonics = np.arange(-leeway, leeway + 1e-9, 0.004), np.arange(1, 5)
    expected = phases @ np.exp(-2j * np.pi * np.arange(PHASES)[:, None] * harmonics / PHASES)
    beats = seconds / period
    middles = _HOP * np.unique(beats // _HOP) + _HOP / 2
    merits = np.zeros((len(middles), len(ratios)))
    for row, middle in zip(merits, middles, strict=True):
        near = slice(*np.searchsorted(beats, [middle - _WINDOW, middle + _WINDOW]))
        weight = np.cos((beats[near] - middle) * np.pi / (2 * _WINDOW)) * _HOP / _WINDOW
        turns = np.exp(2j * np.pi * np.exp(-ratios)[:, None] * (beats[near] - middle))
        row[:] = sum(np.abs(turns**x @ (weight * expected[near, x - 1])) for x in harmonics.tolist())
    path = steadiest(ratios**2 - merits, NEW_TEMPO * np.abs(ratios[:, None] - ratios))
    return period * np.exp(np.interp(beats, middles, ratios[path]))


def _offsets(counted: PerChord, phases: Phases, jitter: float) -> tuple[PerChord, np.ndarray, float]:
    """Viterbi over how far the beat is from the one that was `counted`. Also gives its jumps, and its fit."""
    grid = np.arange(_OFFSETS) / _OFFSETS
    blur = np.exp(-0.5 * (_around(grid[:, None] - grid[::2]) / np.hypot(jitter, 0.01)) ** 2)
    costs = -np.log(0.9 * phases @ (blur / blur.mean(axis=0)).T + 0.1)
    at = np.rint(counted[:, None] % 1 * _OFFSETS + np.arange(_OFFSETS)).astype(int) % _OFFSETS
    costs = np.take_along_axis(costs, at, axis=1)
    gaps = np.diff(counted, prepend=counted[0] - 1)
    stiffness, jumps = 0.5 / (WANDER**2 * (gaps + 0.25)), np.where(gaps > 1.25, HESITATION, JUMP)
    apart, total = _around(grid[:, None] - grid) ** 2, np.zeros(_OFFSETS)
    came_from = np.zeros(costs.shape, np.int8)
    for chord, cost in enumerate(costs):
        ways = total[:, None] + np.minimum(stiffness[chord] * apart, jumps[chord])
        came_from[chord], total = ways.argmin(axis=0), ways.min(axis=0) + cost
    path = traced_back(came_from, int(total.argmin()))
    is_late = stiffness * apart[path, np.append(path[0], path[:-1])] > jumps
    return grid[path], is_late, float((-total.min() - CHANCE) / len(costs))


class Clock(NamedTuple):
    """When a stretch of chords would have come, had they been played evenly."""

    places: Float[np.ndarray, " knot"]
    seconds: Float[np.ndarray, " knot"]
    period: float  # its mean
    unevenness: float  # seconds by which the beats miss a clock that only drifts slowly


def clock_of(places: PerChord, seconds: PerChord, period: float, wanted: float | None) -> Clock:
    """The plainest that fits: at the `wanted` period or a round tempo; at any one tempo; or drifting."""
    if np.ptp(places) >= 2:
        period = float(np.polyfit(places, seconds, 1)[0])
    beats = np.arange(np.floor(places[0]), np.ceil(places[-1]) + 1)
    beat = np.rint(places - beats[0]).astype(int)
    counts = np.bincount(beat, minlength=len(beats))
    late = np.bincount(beat, seconds - period * places, len(beats)) / np.maximum(counts, 1)
    weights = np.sqrt(counts)

    def error(guess: Float[np.ndarray, " beat"]) -> float:
        return float(np.sqrt(np.average(np.minimum((late - guess) ** 2, 0.15**2), weights=weights)))

    errors = [error(_smoothed(late, weights, reach, without_own=True)) for reach in _REACHES]
    enough = np.hypot(min(errors), _CLOSE)
    for own in (wanted or 60 / round(60 / period), period):
        line = (own - period) * beats
        if error(line := line + np.average(late - line, weights=weights)) <= enough:
            break
    else:
        reach = next(reach for reach, x in zip(_REACHES, errors, strict=True) if x <= enough)
        own, line = period, _smoothed(late, weights, reach)
    knots = np.union1d(places[[0, -1]], beats[(beats > places[0]) & (beats < places[-1])])
    return Clock(knots, np.interp(knots, beats, period * beats + line), own, min(errors[:3]))


def _smoothed(
    values: Float[np.ndarray, " beat"],
    weights: Float[np.ndarray, " beat"],
    reach: float,
    without_own: bool = False,
) -> Float[np.ndarray, " beat"]:
    """Local linear regression. To judge it fairly, each value can be guessed `without_own`."""
    lags = np.arange(-round(3 * reach), round(3 * reach) + 1)
    kernel = (np.exp(-0.5 * (lags / reach) ** 2)) * ((lags != 0) | (not without_own))

    def moment(of: np.ndarray, power: int) -> Float[np.ndarray, " beat"]:
        return np.correlate(np.pad(of, len(lags) // 2), kernel * lags**power)

    # A little weight on the line between the neighbours carries the clock across a silence.
    bridged = np.interp(np.arange(len(values)), np.flatnonzero(weights), values[weights > 0])
    weights = weights + 1e-3
    total, mean, spread = (moment(weights, power) for power in range(3))
    level, slope = (moment(weights * bridged, power) for power in range(2))
    spread = spread + 0.5
    return (spread * level - mean * slope) / (total * spread - mean**2 + 1e-12)
