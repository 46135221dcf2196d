"""Heavy clipping, from how a recording's samples pile up at one level."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Int

from amt_jax.audio.sources import Block

_STRIDE = 7  # of the samples that are counted
_FEWEST = 50  # of those, from which a pile is judged
_STEPS = 128  # levels in an octave
_QUIETEST, _LOUDEST = -10, 6  # octaves from full scale
_ROUNDED_STEPS, _BLURRED_STEPS = 2, 32  # the width of the ceiling in a lossless file, and in a lossy one
_log = logging.getLogger(__name__)


def watched(blocks: Iterable[Block], name: str) -> Iterator[Block]:
    """The same blocks, and after the last a warning if they were heavily clipped."""
    counts = np.zeros((_LOUDEST - _QUIETEST) * _STEPS + 1, int)
    for block in blocks:
        counts += _histogram(block)
        yield block
    if _is_clipped(counts):
        _log.warning("%s: it is heavily clipped, which adds false notes; record it at a lower level", name)


def _histogram(block: Block) -> Int[np.ndarray, " level"]:
    sizes = np.fmin(np.fmax(np.abs(block[:, ::_STRIDE]), 2.0**_QUIETEST), 2.0**_LOUDEST)  # which drops NaN
    levels = ((np.log2(sizes) - _QUIETEST) * _STEPS).astype(int)
    return np.bincount(levels.ravel(), minlength=(_LOUDEST - _QUIETEST) * _STEPS + 1)


def _is_clipped(counts: Int[np.ndarray, " level"]) -> bool:
    """A steady tone also dwells at its peaks, but only 2.4 times as long as just below them."""
    share, excess, top = _pile(counts, _ROUNDED_STEPS)
    if share >= 0.01:  # a tone whose period is a few samples has gaps between its levels
        return excess >= 6 and float(np.mean(counts[max(top - _STEPS, 0) : top] > 0)) > 0.9
    share, excess, top = _pile(counts, _BLURRED_STEPS)
    return share >= 0.05 and excess >= 1.3 and top / _STEPS + _QUIETEST > -0.5  # 3 dB below full scale


def _pile(counts: Int[np.ndarray, " level"], width: int) -> tuple[float, float, int]:
    """The fullest band with little above it: its share, its ratio to the next band below, and its top."""
    bands = np.convolve(counts, np.ones(width, int))[: len(counts)]
    above = counts.sum() - np.cumsum(counts)
    top = int(np.argmax(bands * (above < 0.3 * bands)))
    if top < 2 * width or bands[top] < _FEWEST:
        return 0.0, 0.0, top
    return bands[top] / counts.sum(), bands[top] / (bands[top - width] + 1), top
