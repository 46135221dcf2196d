"""The pitch that a recording is tuned to, from where its partials lie between the semitones."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator

import numpy as np

from amt_jax.audio.sources import Signal
from amt_jax.errors import UsageError

STANDARD = 440.0

_LOWEST, _HIGHEST = 220.0, 880.0
_WINDOW_SECONDS = 0.5
_BAND = (150.0, 1_500.0)  # hertz; a piano's higher partials are sharp
_ENOUGH_SECONDS, _MOST_SECONDS = 30, 150
# Lengths of the partials' mean direction, where 1 has them all agree. Fast staccato gives 0.2, a singer 0.1.
_CERTAIN, _LIKELY = 0.4, 0.17
_HARMLESS_CENTS = 18  # which the models take in their stride
_log = logging.getLogger(__name__)


def check_tuning(tuning: float | str) -> None:
    if tuning != "auto" and not (isinstance(tuning, int | float) and _LOWEST <= tuning <= _HIGHEST):
        raise UsageError(
            f"the tuning is {tuning!r}; give auto, or the hertz of the A above middle C, such as 415"
        )


def estimate(blocks: Iterable[Signal], rate: int, name: str) -> tuple[float, Iterator[Signal]]:
    """The frequency of A, and the same blocks again. It holds only the opening that it has listened to.

    A recording that is near the standard, or whose partials do not agree, counts as standard.
    """
    blocks, opening = iter(blocks), [np.zeros(0, np.float32)]
    for seconds in (_ENOUGH_SECONDS, _MOST_SECONDS):
        while sum(map(len, opening)) < seconds * rate and (block := next(blocks, None)) is not None:
            opening.append(block)
        direction = _mean_direction(np.concatenate(opening)[: seconds * rate], rate)
        if abs(direction) >= _CERTAIN:
            break
    cents = 100 * np.angle(direction) / math.tau
    hertz = STANDARD
    if abs(direction) >= _LIKELY and abs(cents) > _HARMLESS_CENTS:
        hertz = float(STANDARD * 2 ** (cents / 1200))
        other = hertz * 2 ** (-np.sign(cents) / 12)
        _log.warning(
            "%s: following its tuning of about %.0f Hz; if every note is a semitone off, give --tuning %.0f",
            *(name, hertz, other),
        )
    return hertz, itertools.chain(opening[1:], blocks)


def _mean_direction(audio: Signal, rate: int) -> complex:
    """Each spectral peak points to its place within its semitone, on a circle. Louder ones count more."""
    size = round(_WINDOW_SECONDS * rate)
    frames = audio[: len(audio) // size * size].reshape(-1, size)
    low, high = (round(hertz * _WINDOW_SECONDS) for hertz in _BAND)
    window = np.hanning(size).astype(np.float32)
    bands = [np.abs(np.fft.rfft(frame * window)[low:high]) for frame in frames]  # all at once costs 60 MB
    levels = np.log(np.reshape(bands, (-1, high - low)).astype(np.float64) + 1e-9)
    before, level, after = levels[:, :-2], levels[:, 1:-1], levels[:, 2:]
    loud = level > level.max(axis=1, keepdims=True, initial=-np.inf) - np.log(20)
    peaks = (level > before) & (level >= after) & loud
    if not peaks.any():
        return 0j
    before, level, after = before[peaks], level[peaks], after[peaks]
    to_parabolas_top = (after - before) / (2 * (2 * level - before - after))
    bins = low + 1 + np.nonzero(peaks)[1] + to_parabolas_top
    semitones, weights = 12 * np.log2(bins / _WINDOW_SECONDS / STANDARD), np.exp(level / 2)
    return complex(np.sum(weights * np.exp(1j * math.tau * semitones)) / weights.sum())
