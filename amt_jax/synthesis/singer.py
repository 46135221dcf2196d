"""A voice: pulses at the sung pitch, and breath, through the resonances of a mouth."""

from collections.abc import Sequence

import numpy as np
import scipy.ndimage
import scipy.signal
from jaxtyping import Float

from amt_jax.audio.sources import Signal
from amt_jax.notes.pitches import to_hertz
from amt_jax.synthesis.phrasing import Curve, Gesture

Spectra = Float[np.ndarray, "bin frame"]

PROGRAM = 52  # General MIDI's choir

_HOP, _WINDOW = 96, 384
# The first three formants of a man's vowels, in hertz (Peterson and Barney, 1952).
_VOWELS = np.array(
    [
        *([270, 2290, 3010], [390, 1990, 2550], [530, 1840, 2480], [660, 1720, 2410], [730, 1090, 2440]),
        *([570, 840, 2410], [440, 1020, 2240], [300, 870, 2240], [640, 1190, 2390]),
    ]
)
_HUM = np.array([250, 1100, 2200])
_UPPER_FORMANTS = (3300, 4200)
_BANDWIDTHS = (90, 110, 160, 250, 350)
_TWO_SOUNDS = 0.45  # the chance that a syllable's vowel turns into another, or into a hum
_LONGEST_CONSONANT = 0.13  # seconds


def sing_line(audio: Signal, line: Sequence[Gesture], rate: int, rng: np.random.Generator) -> None:
    """Adds the line to the audio. A note that is not slurred begins a syllable, whose vowel is its onset."""
    time = np.arange(len(audio) // _HOP + 1) * _HOP / rate
    pitch, gain = _course(line, time)
    formants, hiss, hiss_hertz = _syllables(line, time, gain, rng)
    size = rng.uniform(0.92, 1.08) * np.interp(
        np.median(pitch), [52, 68], [1, 1.2]
    )  # higher voices, smaller mouths
    hertz = np.fft.rfftfreq(_WINDOW, 1 / rate)[:, None]

    def spectra(signal: Signal) -> Spectra:
        return scipy.signal.stft(signal.astype(np.float32), nperseg=_WINDOW, noverlap=_WINDOW - _HOP)[2][
            :, : len(time)
        ]

    def at_level(sound: Spectra, level: Curve) -> Spectra:
        return sound * (level / (np.linalg.norm(sound, axis=0) + 1e-9))

    jitter = scipy.ndimage.uniform_filter1d(rng.normal(0, rng.uniform(0.02, 0.12), len(time)), 3)
    pulses = spectra(_pulses(np.interp(np.arange(len(audio)) / rate, time, pitch + jitter), rate))
    breath = spectra(rng.standard_normal(len(audio)))
    source = pulses + breath * 10 ** (rng.uniform(-30, -10) / 20) * np.minimum(hertz / 1_500, 1)
    source *= (1 + (hertz / rng.uniform(150, 400)) ** 2) ** -rng.uniform(0.4, 0.9)
    for centre, width in zip([*formants.T, *_UPPER_FORMANTS], _BANDWIDTHS, strict=True):
        ratio = hertz / (centre * size)
        source /= np.hypot(1 - ratio**2, ratio * width * rng.uniform(0.8, 1.8) / centre)
    source *= 1 + (hertz / (3_500 * size)) ** 6  # the formants above those
    consonants = breath / (1 + (2 * np.log2((hertz + 1) / hiss_hertz)) ** 4)
    sung = at_level(source, gain) + at_level(consonants, hiss)
    wave = scipy.signal.istft(sung, nperseg=_WINDOW, noverlap=_WINDOW - _HOP)[1][: len(audio)]
    audio[: len(wave)] += wave


def _course(line: Sequence[Gesture], time: Curve) -> tuple[Curve, Curve]:
    """One pitch and one gain from notes that overlap. In a rest the pitch moves on to the next note."""
    power, weighted = np.zeros((2, len(time)))
    for note in line:
        span = slice(*np.searchsorted(time, note.time[[0, -1]]))
        power[span] += (share := np.interp(time[span], note.time, note.gain) ** 2)
        weighted[span] += share * np.interp(time[span], note.time, note.pitch)
    sung = power > 1e-4 * power.max()
    pitch = np.interp(time, time[sung], weighted[sung] / power[sung]) if sung.any() else 60 + power
    return pitch, np.sqrt(power)


def _syllables(
    line: Sequence[Gesture], time: Curve, gain: Curve, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "frame 3"], Curve, Curve]:
    """The formants, and the level and centre of the consonants' noise. A hummed consonant raises `gain`."""
    formants, hiss, hiss_hertz = np.tile(1.0 * _VOWELS[0], (len(time), 1)), 0 * time, 0 * time + 4_000
    for note, free_from in zip(line, [0, *(note.offset for note in line)], strict=False):
        if note.slurred and rng.random() < 0.7:
            continue
        begins = max(note.onset - _LONGEST_CONSONANT * rng.uniform(0.5, 1), min(free_from, note.onset - 0.03))
        first, onset = np.searchsorted(time, [begins, note.onset])
        formants[first:] = _VOWELS[rng.integers(len(_VOWELS))] * rng.lognormal(0, 0.06, 3)
        if rng.random() < _TWO_SOUNDS:
            then = _HUM if rng.random() < 0.4 else _VOWELS[rng.integers(len(_VOWELS))]
            turn = np.interp(
                time[onset:], note.onset + (note.offset - note.onset) * np.sort(rng.random(2)), [0, 1]
            )
            formants[onset:] += turn[:, None] * (then - formants[onset:])
        kind = "none" if note.slurred else rng.choice(["none", "hummed", "hummed", "hissed", "burst"])
        level = note.velocity / 127 * rng.uniform(0.1, 0.5)
        if kind == "hummed":
            formants[first:onset] = _HUM
            gain[first : onset + 4] = np.maximum(gain[first : onset + 4], level)
        elif kind != "none":
            noisy = slice(first if kind == "hissed" else max(onset - 3, 0), onset)
            hiss[noisy], hiss_hertz[noisy] = 0.6 * level, rng.uniform(1_500, 7_000)
    return scipy.ndimage.uniform_filter1d(formants, 7, axis=0), hiss, hiss_hertz


def _pulses(pitch: Curve, rate: int) -> Signal:
    """All the harmonics below half the rate, equally strong, by the closed form of their sum."""
    hertz = to_hertz(pitch)
    half_phase, count = np.pi * (np.cumsum(hertz / rate) % 1) + 1e-9, np.floor(rate / 2 / hertz)
    return (np.sin((2 * count + 1) * half_phase) / np.sin(half_phase) - 1) / np.sqrt(2 * count + 1)
