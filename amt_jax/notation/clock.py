"""When the beats of steady music fall, once each chord's place among them is known."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.notation.features import PerChord

_REACHES = (32, 12, 6, 3, 1.5, 0.75)  # beats over which the clock may be smoothed
_CLOSE = 0.015  # seconds by which a plainer clock may fit worse


class Clock(NamedTuple):
    """When chords would have come, had they been played evenly."""

    places: Float[np.ndarray, " knot"]
    seconds: Float[np.ndarray, " knot"]
    period: float
    last_period: float  # which holds beyond the last chord
    unevenness: float  # seconds within which most beats keep to a clock that only drifts slowly


def clock_of(
    places: PerChord,
    seconds: PerChord,
    is_fresh: Bool[np.ndarray, " chord"],
    period: float,
    wanted: float | None,
) -> Clock:
    """It is set anew at each chord that `is_fresh`. Its period is that of its longest stretch."""
    edges = np.union1d([0, len(places)], np.flatnonzero(is_fresh))
    clocks = [_stretch(places[a:b], seconds[a:b], period, wanted) for a, b in itertools.pairwise(edges)]
    knots = np.concatenate([(x.places, x.seconds) for x in clocks], axis=1)
    is_ahead = (knots[:, 1:] > np.maximum.accumulate(knots, axis=1)[:, :-1]).all(axis=0)
    knots = knots[:, np.append(True, is_ahead)]
    period, last = clocks[np.diff(edges).argmax()].period, clocks[-1].last_period
    places, seconds = np.column_stack([knots[:, 0] - [1, period], knots, knots[:, -1] + [1, last]])
    unevenness = float(np.median(np.repeat([x.unevenness for x in clocks], np.diff(edges))))
    return Clock(places, seconds, period, last, unevenness)


def _stretch(places: PerChord, seconds: PerChord, period: float, wanted: float | None) -> Clock:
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

    guesses = [_smoothed(late, weights, reach, without_own=True) for reach in _REACHES]
    errors = list(map(error, guesses))
    enough = np.hypot(min(errors), _CLOSE)
    for own in (wanted or 60 / round(60 / period), period):
        line = (own - period) * beats
        if error(line := line + np.average(late - line, weights=weights)) <= enough:
            break
    else:
        reach = next(reach for reach, x in zip(_REACHES, errors, strict=True) if x <= enough)
        own, line = period, _smoothed(late, weights, reach)
    unevenness = min(np.percentile(np.abs(late - guess)[counts > 0], 70) for guess in guesses[:3])
    knots = np.union1d(places[[0, -1]], beats[(beats > places[0]) & (beats < places[-1])])
    last = period + (max(line[-1] - line[-2], -period / 4) if len(line) > 1 else 0)
    return Clock(knots, np.interp(knots, beats, period * beats + line), own, last, unevenness)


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
    spread = spread + 0.1
    return (spread * level - mean * slope) / (total * spread - mean**2 + 1e-12)
