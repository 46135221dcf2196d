"""A recording as blocks of samples, at its own rate and with all its channels, and the limits on it."""

import dataclasses
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Float32, Shaped
from numpy.typing import ArrayLike

from amt_jax.errors import InputError

Block = Float32[np.ndarray, "channel time"]
Signal = Float[np.ndarray, " sample"]  # one channel, on the host

MAX_HOURS = 24
MAX_CHANNELS = 64
MIN_RATE, MAX_RATE = 1_000, 768_000
MAX_PEAK = 100.0  # full scale is 1
BLOCK_SECONDS = 4
_CREST = 30  # how far music's peaks may rise above all but a hundredth of its samples
_MOST_JUDGED = 1 << 17  # samples, from which the scale is found
_MAX_BLOCK_VALUES = 1 << 21
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Sound:
    """An opened recording. `blocks(first, stop)` yields its samples from index `first` up to `stop`."""

    name: str
    rate: float
    channels: int
    seconds: float | None
    blocks: Callable[[int, int], Iterator[Block]]

    def __post_init__(self) -> None:
        if not MIN_RATE <= self.rate <= MAX_RATE:
            raise InputError(
                f"{self.name}: a sample rate of {self.rate} Hz is outside {MIN_RATE} to {MAX_RATE}; "
                "correct the rate or resample"
            )
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise InputError(
                f"{self.name}: {self.channels} channels is outside 1 to {MAX_CHANNELS}; mix it down to stereo"
            )
        check_length(self.name, self.seconds or 0)


def check_length(name: str, seconds: float) -> None:
    if seconds > MAX_HOURS * 3600:
        raise InputError(f"{name}: longer than the limit of {MAX_HOURS} hours; split it into parts")


def block_length(rate: float, channels: int) -> int:
    return min(round(BLOCK_SECONDS * rate), _MAX_BLOCK_VALUES // channels)


def regrouped(blocks: Iterable[Signal], length: int) -> Iterator[Signal]:
    """The same samples in blocks of one length. The last may be shorter."""
    held = np.zeros(0, np.float32)
    for block in blocks:
        held = np.concatenate([held, block])
        while len(held) >= length:
            yield held[:length]
            held = held[length:]
    if len(held):
        yield held


def warn_incomplete(name: str, seconds: float) -> None:
    _log.warning("%s: the file is cut short or damaged; using the %.1f s that it holds", name, seconds)


def array_sound(audio: ArrayLike, rate: float) -> Sound:
    """Wraps integers or floats. Of two axes, the shorter holds the channels."""
    name, samples = "the audio array", _as_numpy(audio)
    if samples.dtype.kind not in "iuf" or samples.ndim not in (1, 2):
        raise InputError(
            f"{name}: has type {samples.dtype} and shape {samples.shape}; "
            "give integers or floats shaped [time], [time, channel] or [channel, time]"
        )
    samples = np.atleast_2d(samples) if samples.size else np.empty((1, 0))
    if samples.shape[0] > samples.shape[1] > 0:
        samples = samples.T
    channels, length = samples.shape

    def blocks(first: int, stop: int) -> Iterator[Block]:
        scale = full_scale(samples)
        zero = scale if samples.dtype.kind == "u" else 0
        wanted, step = samples[:, first:stop], block_length(rate, channels)
        for index in range(0, wanted.shape[1], step):
            yield (wanted[:, index : index + step].astype(np.float32, order="C") - zero) / scale

    return Sound(name, rate, channels, length / rate if rate else None, blocks)


def _as_numpy(audio: Any) -> np.ndarray:
    if hasattr(audio, "detach"):  # PyTorch's, which may be on a GPU or have a gradient
        audio = audio.detach().cpu()
        audio = audio.float() if audio.is_floating_point() and audio.element_size() < 4 else audio
    samples = np.asarray(audio)
    return samples.astype(np.float32) if samples.dtype.name == "bfloat16" else samples


def full_scale(samples: Shaped[np.ndarray, "..."]) -> float:
    """The value of full scale. Floats and wide integers often hold a narrower type's values, after a cast."""
    kind, half = samples.dtype.kind, 2.0 ** (8 * samples.itemsize - 1)
    if kind == "u" or (kind == "i" and samples.itemsize <= 2):
        return half
    levels = np.abs(samples[..., :: samples.size // _MOST_JUDGED + 1], dtype=np.float64)
    levels, peak = levels[(levels > 0) & (levels < np.inf)], 0
    if len(levels) > 1:
        levels = levels[levels <= _CREST * np.quantile(levels, 0.99, method="lower")]  # without strays
        peak = levels.max()
    if kind == "f" and not (MAX_PEAK if (levels % 1).any() else 1) < peak <= 2**32:
        return 1.0
    # Twice the range is allowed, because resampling overshoots.
    return next((2.0**bits for bits in (15, 23, 31) if peak <= 2 * 2**bits), half)
