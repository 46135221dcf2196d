"""Intervals and significance tests, on scores laid out by seed and recording."""

import warnings
from typing import Literal

import numpy as np
import scipy.stats
from jaxtyping import Float

Scores = Float[np.ndarray, "seed recording"]

_RESAMPLES = 10_000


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


def p_value(gains: Scores, test: Literal["t", "wilcoxon"]) -> float | None:
    """Two-sided, for paired differences, each averaged over the seeds. None if there is no test."""
    paired = gains.mean(axis=0)
    if len(paired) < 2 or not paired.any():
        return None
    with warnings.catch_warnings(action="ignore"):  # SciPy's, about few or equal samples
        return float(
            (scipy.stats.ttest_1samp(paired, 0) if test == "t" else scipy.stats.wilcoxon(paired)).pvalue
        )
