"""Finds heavy clipping from how a recording's samples pile up at one level, and restores the peaks."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Int

from amt_jax.audio.sources import Block, Signal

_STRIDE = 7  # of the samples that are counted
_FEWEST = 50  # of those, from which a pile is judged
_STEPS = 128  # levels in an octave
_QUIETEST, _LOUDEST = -10, 6  # octaves from full scale
_ROUNDED_STEPS, _BLURRED_STEPS = 2, 32  # the width of the ceiling in a lossless file, and in a lossy one
_HIGHEST_PEAK = 4  # that is interpolated, in ceilings
_log = logging.getLogger(__name__)


def declipped(blocks: Iterable[Block], name: str) -> Iterator[Block]:
    """The blocks, with their peaks interpolated while the audio so far is heavily clipped."""
    counts, ceiling = np.zeros((_LOUDEST - _QUIETEST) * _STEPS + 1, int), None
    for block in blocks:
        counts += _histogram(block)
        ceiling = _ceiling(counts)
        yield np.stack([_interpolated(channel, ceiling) for channel in block]) if ceiling else block
    if ceiling:
        _log.warning("%s: it is heavily clipped, which cannot be undone in full; record it lower", name)


def _interpolated(channel: Signal, ceiling: float) -> Signal:
    from scipy.interpolate import CubicSpline  # slow to import

    if len(known := np.flatnonzero(np.abs(channel) < ceiling)) < 2:
        return channel
    spline = CubicSpline(known, channel[known])(np.arange(len(channel)).clip(known[0], known[-1]))
    return spline.clip(-_HIGHEST_PEAK * ceiling, _HIGHEST_PEAK * ceiling).astype(np.float32)


def _histogram(block: Block) -> Int[np.ndarray, " level"]:
    sizes = np.fmin(np.fmax(np.abs(block[:, ::_STRIDE]), 2.0**_QUIETEST), 2.0**_LOUDEST)  # which drops NaN
    levels = ((np.log2(sizes) - _QUIETEST) * _STEPS).astype(int)
    return np.bincount(levels.ravel(), minlength=(_LOUDEST - _QUIETEST) * _STEPS + 1)


def _ceiling(counts: Int[np.ndarray, " level"]) -> float | None:
    """The level at which heavy clipping begins, if there is any.

    A steady tone also dwells at its peaks, but only 2.4 times as long as just below them.
    """
    share, excess, top = _pile(counts, width := _ROUNDED_STEPS)
    if share >= 0.01:  # a tone whose period is a few samples has gaps between its levels
        clipped = excess >= 6 and float(np.mean(counts[max(top - _STEPS, 0) : top] > 0)) > 0.9
    else:
        share, excess, top = _pile(counts, width := _BLURRED_STEPS)
        clipped = share >= 0.05 and excess >= 1.3 and top / _STEPS + _QUIETEST > -0.5  # 3 dB below full scale
    return 2 ** ((top + 1 - width) / _STEPS + _QUIETEST) if clipped else None


def _pile(counts: Int[np.ndarray, " level"], width: int) -> tuple[float, float, int]:
    """The fullest band with little above it: its share, its ratio to the next band below, and its top."""
    bands = np.convolve(counts, np.ones(width, int))[: len(counts)]
    above = counts.sum() - np.cumsum(counts)
    top = int(np.argmax(bands * (above < 0.3 * bands)))
    if top < 2 * width or bands[top] < _FEWEST:
        return 0.0, 0.0, top
    return bands[top] / counts.sum(), bands[top] / (bands[top - width] + 1), top
