"""Lays a steady beat under the chords. It may drift slowly, and wait where the player does."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.notation.features import PerChord
from amt_jax.notation.outputs import PHASES
from amt_jax.notation.paths import steadiest, traced_back

Phases = Float[np.ndarray, "chord phase"]  # how likely each place in the beat is

# Costs are negative log-probabilities. These were chosen on the validation songs.
JITTER = 0.025  # seconds by which a chord misses its place
ALONE = 0.06  # and the share of the gap to its nearest neighbour by which it does
WANDER, JUMP, HESITATION = 0.025, 30.0, 10.0  # beats that the phase strays in one; the costs of losing it
RITARDANDO = 6.0
NEW_TEMPO = 150.0  # for each unit of its logarithm
CHANCE = 10.0  # the log-odds that some clock gains on any chords
DOUBT = 0.25  # the share of the chords that the model is taken to misplace
_WINDOW, _HOP = 12, 4  # beats on either side by which the tempo is judged, and from one judgement to the next
_LAST_BEATS, _SLOWINGS = (4, 8, 12, 16), (1.15, 1.3, 1.45, 1.6, 1.8)  # of a closing ritardando
_LONG_GAP, _SLIP = 1.25, 0.11  # beats
_OFFSETS = 2 * PHASES
_USUAL = np.bincount([0] * 6 + [12] * 4 + [6, 18, 8, 16, 16], minlength=PHASES) / 15


class Beat(NamedTuple):
    places: PerChord  # in beats
    is_fresh: Bool[np.ndarray, " chord"]  # whether the beat begins afresh there, as after a hesitation
    is_early: Bool[
        np.ndarray, " chord"
    ]  # whether it comes half a beat before its place, as all later ones do
    fit: float  # for each chord, the log-odds against chords that come at any time


def follow(seconds: PerChord, phases: Phases, period: float, leeway: float) -> Beat:
    """The beat lasts `period` seconds, give or take the share `leeway`."""
    phases = (1 - DOUBT) * phases + DOUBT * _USUAL
    periods = _periods(seconds, phases, period, leeway)
    periods, slows = _with_ritardando(seconds, phases, periods)
    counted = _counted(seconds, periods)
    offsets, is_lost, cost = _offsets(counted, phases, JITTER / period)
    steps = (np.diff(offsets, prepend=offsets[0]) + 0.5) % 1 - 0.5
    gaps = np.diff(counted, prepend=0)
    is_early = is_lost & (np.abs(steps) > 0.4) & (gaps < _LONG_GAP)
    is_fresh = is_lost | slows | ((gaps > _LONG_GAP) & (np.abs(steps) > _SLIP))
    steps = np.where(is_lost, steps % 1, steps)  # the bars will tell how many of those beats were a wait
    heard = counted + offsets[0] + steps.cumsum()
    off = _around(heard[:, None] - np.arange(PHASES) / PHASES)
    spread = np.hypot(JITTER / period, ALONE * np.minimum(gaps, np.append(gaps[1:], np.inf)))
    nearest = (np.log(phases + 1e-4) - 0.5 * (off / spread[:, None]) ** 2).argmax(axis=1)
    places = np.rint((heard - off[np.arange(len(off)), nearest]) * PHASES) / PHASES
    fit = (-cost - CHANCE) / len(seconds)
    return Beat(np.maximum.accumulate(places), is_fresh, is_early, fit)


def _counted(seconds: PerChord, periods: PerChord) -> PerChord:
    """Beats from the first chord."""
    return np.concatenate([[0], np.cumsum(2 * np.diff(seconds) / (periods[1:] + periods[:-1]))])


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


def _with_ritardando(
    seconds: PerChord, phases: Phases, periods: PerChord
) -> tuple[PerChord, Bool[np.ndarray, " chord"]]:
    """The periods, which grow at the end if that fits better; and the chord from which they do."""
    left = (seconds[-1] - seconds) / periods[-1]
    tail, ways = left < 1.5 * max(_LAST_BEATS), [(0.0, periods, np.zeros(len(left), bool))]
    for beats, slowing in itertools.product(_LAST_BEATS, _SLOWINGS):
        if left[0] > 2 * beats:
            first = np.argmax(left < beats)
            slower = periods[np.argmax(left < beats + _WINDOW / 2)] * np.interp(
                left, [0, beats], [slowing, 1]
            )
            ways.append((RITARDANDO, np.where(left < beats, slower, periods), np.arange(len(left)) == first))
    costs = [
        x + _offsets(_counted(seconds[tail], y[tail]), phases[tail], JITTER / periods[-1])[2]
        for x, y, _ in ways
    ]
    return ways[np.argmin(costs)][1:]


def _offsets(counted: PerChord, phases: Phases, jitter: float) -> tuple[PerChord, np.ndarray, float]:
    """Viterbi over how far the beat is from the `counted` one. Also gives its jumps, and its cost."""
    grid = np.arange(_OFFSETS) / _OFFSETS
    blur = np.exp(-0.5 * (_around(grid[:, None] - grid[::2]) / np.hypot(jitter, 0.01)) ** 2)
    costs = -np.log(0.9 * phases @ (blur / blur.mean(axis=0)).T + 0.1)
    at = np.rint(counted[:, None] % 1 * _OFFSETS + np.arange(_OFFSETS)).astype(int) % _OFFSETS
    costs = np.take_along_axis(costs, at, axis=1)
    gaps = np.diff(counted, prepend=counted[0] - 1)
    stiffness, jumps = 0.5 / (WANDER**2 * (gaps + 0.25)), np.where(gaps > _LONG_GAP, HESITATION, JUMP)
    apart, total = _around(grid[:, None] - grid) ** 2, np.zeros(_OFFSETS)
    came_from = np.zeros(costs.shape, np.int8)
    for chord, cost in enumerate(costs):
        ways = total[:, None] + np.minimum(stiffness[chord] * apart, jumps[chord])
        came_from[chord], total = ways.argmin(axis=0), ways.min(axis=0) + cost
    path = traced_back(came_from, int(total.argmin()))
    is_lost = stiffness * apart[path, np.append(path[0], path[:-1])] > jumps
    return grid[path], is_lost, float(total.min())
