"""The pitch that a recording is tuned to, from where its partials lie between the semitones."""

import logging
import math

import numpy as np
from jaxtyping import Float, Int

from amt_jax.audio.opening import Opening
from amt_jax.audio.sources import Signal
from amt_jax.errors import UsageError

STANDARD = 440.0

_LOWEST, _HIGHEST = 220.0, 880.0
_WINDOW_SECONDS = 0.5
_BAND = (150.0, 1_500.0)  # hertz; a piano's higher partials are sharp
# Lengths of the partials' mean direction, where 1 has them all agree. Fast staccato gives 0.2, a singer 0.1.
_CERTAIN, _LIKELY = 0.4, 0.17
_HARMLESS_CENTS = 18  # which the models take in their stride
# Near the halfway point sharp is the likelier: old pianos stand at 452.4 Hz, and all have sharp partials.
_FLATTEST_CENTS = -46
_VIBRATO_SEMITONES = 1.4  # to either side
_log = logging.getLogger(__name__)


def check_tuning(tuning: float | str) -> None:
    if tuning != "auto" and not (isinstance(tuning, int | float) and _LOWEST <= tuning <= _HIGHEST):
        raise UsageError(
            f"the tuning is {tuning!r}; give auto, or the hertz of the A above middle C, such as 415"
        )


def estimate(opening: Opening) -> float:
    """The frequency of A. It is the standard for a recording near that, or one whose partials disagree."""
    for audio in opening.prefixes():
        if abs(direction := _mean_direction(audio, opening.rate)) >= _CERTAIN:
            break
    cents = (100 * np.angle(direction) / math.tau - _FLATTEST_CENTS) % 100 + _FLATTEST_CENTS
    if abs(direction) < _LIKELY or abs(cents) <= _HARMLESS_CENTS:
        return STANDARD
    hertz = float(STANDARD * 2 ** (cents / 1200))
    _log.warning(
        "%s: following its tuning of about %.0f Hz; if every note is a semitone off, give --tuning %.0f",
        *(opening.name, hertz, hertz * 2 ** (-np.sign(cents) / 12)),
    )
    return hertz


def _mean_direction(audio: Signal, rate: int) -> complex:
    """Each spectral peak points to its place within its semitone, on a circle. Louder ones count more.

    A wide vibrato dwells at its extremes, so its peaks point away from its pitch. The centres of the power
    around them do not, though a trill turns those. Where the two are opposed, there is no direction.
    """
    size = round(_WINDOW_SECONDS * rate)
    frames = audio[: len(audio) // size * size].reshape(-1, size)
    low, high = (round(hertz * _WINDOW_SECONDS) for hertz in _BAND)
    kept = min(2 * high, size // 2)
    window = np.hanning(size).astype(np.float32)
    bands = [np.abs(np.fft.rfft(frame * window)[:kept]) for frame in frames]  # all at once costs 60 MB
    spectra = np.reshape(bands, (-1, kept)).astype(np.float64)
    levels = np.log(spectra[:, low:high] + 1e-9)
    before, level, after = levels[:, :-2], levels[:, 1:-1], levels[:, 2:]
    loud = level > level.max(axis=1, keepdims=True, initial=-np.inf) - np.log(20)
    peaks = (level > before) & (level >= after) & loud
    if not peaks.any():
        return 0j
    before, level, after = before[peaks], level[peaks], after[peaks]
    to_parabolas_top = (after - before) / (2 * (2 * level - before - after))
    frame, place = np.nonzero(peaks)
    bins, weights = low + 1 + place + to_parabolas_top, np.exp(level / 2)

    def direction(bins: Float[np.ndarray, " peak"]) -> complex:
        semitones = 12 * np.log2(bins / _WINDOW_SECONDS / STANDARD)
        return complex(np.sum(weights * np.exp(1j * math.tau * semitones)) / weights.sum())

    of_peaks, of_centres = direction(bins), direction(_centres(spectra**2, frame, bins))
    return 0j if (of_peaks * of_centres.conjugate()).real < 0 else of_peaks


def _centres(
    power: Float[np.ndarray, "frame bin"], frame: Int[np.ndarray, " peak"], bins: Float[np.ndarray, " peak"]
) -> Float[np.ndarray, " peak"]:
    """Moves each peak to the centre of the power around it, and on from there."""
    mass, moment = np.cumsum(power, axis=1), np.cumsum(power * np.arange(power.shape[1]), axis=1)
    reach = 2 ** (_VIBRATO_SEMITONES / 12)
    for _ in range(3):
        low = np.clip(bins / reach - 1, 0, power.shape[1] - 1).astype(int)
        high = np.clip(bins * reach + 1, 0, power.shape[1] - 1).astype(int)
        around = mass[frame, high] - mass[frame, low]
        bins = np.divide(moment[frame, high] - moment[frame, low], around, out=bins.copy(), where=around > 0)
    return bins
