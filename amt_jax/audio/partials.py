"""How a recording's strongest partials behave. A piano's are struck, keep their pitch, and only fade."""

import numpy as np
from jaxtyping import Float, Int

from amt_jax.audio.sources import Signal

RATE = 16_000
TRAITS = 54

_WINDOW, _HOP = 1_536, 512
_BINS, _PEAK_BINS = 720, slice(5, 400)  # to 7.5 kHz, and from 50 Hz to 4.2 kHz
_FLOORS = (slice(4, 11), slice(15, 96, 4), slice(96, 384, 12), slice(480, 720, 10))  # from a kick to cymbals
_MOMENTS, _PEAKS = 192, 4  # those that are looked at, and the partials at each
_LOUD = 10 ** (-25 / 10)  # of the loudest moment's power
_SILENT = 1e-8
_AROUND = np.array([-8, -5, -3, -2, -1, 0, 1, 2, 3, 5, 8])  # frames
_NOW, _REACH = 5, 8
_BESIDE = np.array([-4, -2, 2, 4])  # bins
_RATIOS = np.array([1 / 3, 1 / 2, 2 / 3, 3 / 2, 2, 3, 4, 5])


def traits_of_partials(audio: Signal) -> Float[np.ndarray, "partial trait"]:
    """None of the traits depends on the recording's level. Silence has no partials."""
    power = _spectrogram(audio)
    total = power.sum(axis=1)
    frame, peak = _strongest(power, total)
    if not len(frame):
        return np.zeros((0, TRAITS), np.float32)
    own = power[frame, peak][:, None]

    def bels(x: np.ndarray, to: np.ndarray) -> np.ndarray:
        return np.log10(x / to + 1e-5)

    near = np.arange(-2, 3, dtype=np.float32)
    course = power[(frame[:, None] + _AROUND)[..., None], (peak[:, None] + near.astype(int))[:, None]]
    mass = course.sum(axis=2) + 1e-7 * own
    place = peak[:, None] + course @ near / mass
    cents = 1200 * np.abs(np.log2(place / place[:, [_NOW]]))
    related = np.minimum(np.rint(place[:, [_NOW]] * _RATIOS).astype(int), _BINS - 2)
    now = total[frame][:, None]
    traits = [
        np.delete(bels(mass, mass[:, [_NOW]]), _NOW, axis=1),
        np.delete(np.log10(cents + 0.3), _NOW, axis=1),
        bels(power[frame[:, None], peak[:, None] + _BESIDE], own),
        bels(power[frame[:, None, None], related[..., None] + [-1, 0, 1]].sum(axis=2), own),
        bels(total[frame[:, None] + [-8, -3, -1, 1, 3, 8]], now),
        bels(own, now),
        bels(now, total.max()),
        bels(power[frame, 30:300:9].min(axis=1, keepdims=True) * 1e3, now),
        np.log2(place[:, [_NOW]] / 50),
        np.tile(_noise(power[_REACH:-_REACH] / total.max()), (len(frame), 1)),
    ]
    return np.concatenate(traits, axis=1, dtype=np.float32)


def _noise(power: Float[np.ndarray, "frame bin"]) -> Float[np.ndarray, " trait"]:
    """How high the floor between the partials lies in each band, and how it leaps, as it does under drums."""
    floors = np.array([np.log10(power[:, band] + 1e-10).mean(axis=1) for band in _FLOORS])
    leaps = np.diff(floors, axis=1, prepend=floors[:, :1])
    return np.concatenate([*np.quantile(floors, [0.5, 0.95], axis=1), np.quantile(leaps, 0.93, axis=1)])


def _spectrogram(audio: Signal) -> Float[np.ndarray, "frame bin"]:
    """With silent frames at either end, so that every moment has its surroundings."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(audio, (0, _WINDOW)), _WINDOW)[::_HOP]
    hann = np.hanning(_WINDOW).astype(np.float32)
    power = np.zeros((len(windows) + 2 * _REACH, _BINS), np.float32)
    for first in range(0, len(windows), 64):  # so that they stay in the cache
        spectra = np.fft.rfft(windows[first : first + 64] * hann)[:, :_BINS]
        power[_REACH + first :][: len(spectra)] = spectra.real**2 + spectra.imag**2
    return power


def _strongest(
    power: Float[np.ndarray, "frame bin"], total: Float[np.ndarray, " frame"]
) -> tuple[Int[np.ndarray, " partial"], Int[np.ndarray, " partial"]]:
    """The frames and bins of the highest peaks, at loud moments that are evenly spread."""
    loud = np.flatnonzero(total > max(_LOUD * total.max(), _SILENT))
    frames = loud[np.linspace(0, len(loud) - 1, min(_MOMENTS, len(loud) // 2)).astype(int)]
    band = power[frames, _PEAK_BINS]
    heights = band * (band > np.roll(band, 1, axis=1)) * (band >= np.roll(band, -1, axis=1))
    best = np.argpartition(-heights, _PEAKS, axis=1)[:, :_PEAKS]
    row, rank = np.nonzero(np.take_along_axis(heights, best, 1) > 1e-3 * total[frames, None])
    return frames[row], best[row, rank] + _PEAK_BINS.start
