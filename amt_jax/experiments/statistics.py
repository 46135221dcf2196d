"""Intervals and significance tests, on scores laid out by seed and recording."""

import math
import warnings
from typing import Literal, NamedTuple

import numpy as np
import scipy.optimize
import scipy.stats
from jaxtyping import Float

Scores = Float[np.ndarray, "seed recording"]

FEWEST_RECORDINGS = 6  # if five all gain, the chance of that or its opposite is still 1 in 16

_RESAMPLES = 10_000
_SMALLEST_P = 1e-100


class Gain(NamedTuple):
    low: float
    high: float
    p: float


def interval(scores: Scores) -> tuple[float, float] | None:
    """The mean's 95% interval: Student's over several seeds, or for one a bootstrap over the recordings."""
    if len(scores) > 1:
        means = scores.mean(axis=1)
        reach = scipy.stats.t.ppf(0.975, len(means) - 1) * scipy.stats.sem(means)
        return float(means.mean() - reach), float(means.mean() + reach)
    if scores.size < 2:
        return None
    result = scipy.stats.bootstrap((scores[0],), np.mean, n_resamples=_RESAMPLES, method="percentile", rng=0)
    return float(result.confidence_interval.low), float(result.confidence_interval.high)


def gain_test(gains: Scores) -> Gain | None:
    """The mean's 95% interval, and the two-sided p at which such an interval would just reach zero.

    Seeds and recordings are both samples. The means of each give Student's margin, and the two margins add in
    squares. Pooled degrees of freedom would claim too much when two or three seeds agree by chance. With one
    seed this is the paired t-test. None if nothing varies.
    """
    samples = [x for x in (gains.mean(axis=1), gains.mean(axis=0)) if len(x) > 1]
    errors, mean = np.array([x.std(ddof=1) / np.sqrt(len(x)) for x in samples]), float(gains.mean())
    if not (errors > 1e-9).any():
        return None

    def margin(p: float) -> float:
        return math.hypot(*errors * scipy.stats.t.isf(p / 2, [len(x) - 1 for x in samples]))

    def excess(log_p: float) -> float:
        return margin(math.exp(log_p)) - abs(mean)

    least = math.log(_SMALLEST_P)
    log_p = least if excess(least) < 0 else scipy.optimize.bisect(excess, least, 0) if excess(0) < 0 else 0
    return Gain(mean - margin(0.05), mean + margin(0.05), math.exp(log_p))


def p_value(gains: Scores, test: Literal["t", "wilcoxon"]) -> float | None:
    """The papers' two-sided tests, over recordings alone: seeds are averaged. None if there is no test."""
    paired = gains.mean(axis=0)
    if len(paired) < 2 or not paired.any():
        return None
    with warnings.catch_warnings(action="ignore"):  # SciPy's, about few or equal samples
        return float(
            (scipy.stats.ttest_1samp(paired, 0) if test == "t" else scipy.stats.wilcoxon(paired)).pvalue
        )
