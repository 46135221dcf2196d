"""Mixing channels down to one, so that none cancels or dilutes another."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float, Float32

from amt_jax.audio.sources import MAX_PEAK, Block
from amt_jax.errors import InputError

_OPPOSED_CORRELATION = -0.7
_SILENT_LEVEL = 0.1  # of the loudest channel's
_HARMLESS_OFFSET = 0.05  # of the channel's own level
_MOST_STRAYS = 0.01  # of a block's samples
_FADE_SAMPLES = 512
_log = logging.getLogger(__name__)


def mix_down(blocks: Iterable[Block], name: str) -> Iterator[Float32[np.ndarray, " time"]]:
    """The mean of the channels, mended where they are silent, opposed or off centre.

    Those faults are judged on all the audio so far, so that one odd note does not change the mix.
    """
    count, sums, products = 0, np.zeros(()), np.zeros(())
    previous = None
    for block in _without_strays(blocks, name):
        precise = block.astype(np.float64)  # a large offset would drown the variance in float32
        count, sums, products = count + block.shape[1], sums + precise.sum(1), products + precise @ precise.T
        means = sums / count
        weights, offset = _mix(means, products / count - np.outer(means, means))
        mono = weights @ precise - offset
        if previous is not None:  # a sudden change of mix would click, and a click is an onset
            head = mono[:_FADE_SAMPLES]
            old_head = previous[0] @ precise[:, :_FADE_SAMPLES] - previous[1]
            head += (old_head - head) * np.linspace(1, 0, len(head))
        previous = weights, offset
        yield mono.astype(np.float32)


def _mix(
    means: Float[np.ndarray, " channel"], covariance: Float[np.ndarray, "channel channel"]
) -> tuple[Float[np.ndarray, " channel"], float]:
    """Each channel's weight, and the offset to take from their weighted sum."""
    levels = np.sqrt(np.maximum(covariance.diagonal(), 0))
    sounding = levels >= _SILENT_LEVEL * levels.max()
    leader = np.argmax(levels >= levels.max() / 2)  # the first loud one, so that equals never trade places
    opposed = covariance[leader] < _OPPOSED_CORRELATION * levels[leader] * levels
    weights = np.where(opposed & sounding, -1, 1) / sounding.sum()
    return weights, weights @ np.where(np.abs(means) > _HARMLESS_OFFSET * levels, means, 0)


def _without_strays(blocks: Iterable[Block], name: str) -> Iterator[Block]:
    warned = False
    for block in blocks:
        if not np.abs(block).max() <= MAX_PEAK:
            block = np.nan_to_num(block, nan=0, posinf=0, neginf=0)
            if (strays := np.abs(block) > MAX_PEAK).sum() > max(_MOST_STRAYS * block.size, 1):
                peak = np.abs(block).max()
                raise InputError(f"{name}: samples reach {peak:.3g}, where full scale is 1; scale them down")
            block[strays] = 0
            if not warned:
                _log.warning("%s: some samples are NaN, infinite or far too large; silencing those", name)
                warned = True
        yield block
