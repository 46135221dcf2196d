"""Electronic sounds: oscillators from a sine to a saw, an organ's drawbars, and an overdriven amplifier."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.signal
import soxr
from jaxtyping import Float

from amt_jax.audio.sources import Signal
from amt_jax.notes.pitches import to_hertz
from amt_jax.synthesis.phrasing import Gesture

_TABLE = 2048  # samples in a cycle
_NUMBERS = np.arange(1, 201)  # of the harmonics
_DRAWBARS = (1, 2, 3, 4, 5, 6, 8)
_OVERSAMPLING = 3  # so that little of the amplifier's harmonics folds back


@dataclasses.dataclass(frozen=True)
class Patch:
    """One sound. A filter closes, or opens, from the note's beginning on."""

    harmonics: Float[np.ndarray, " harmonic"]
    cutoffs: tuple[float, float]  # in hertz: at first, and in the end
    sweep: float  # seconds
    decay: float  # decibels a second
    chorus: float  # semitones to either side, of two more oscillators

    @classmethod
    def draw(cls, organ: bool, bass: bool, rng: np.random.Generator) -> "Patch":
        if organ:
            pulled = np.isin(_NUMBERS, _DRAWBARS) * rng.random(len(_NUMBERS)) ** 2
            return cls(np.maximum(pulled, 0.5 * (_NUMBERS == 1)), (6e3, 6e3), 1.0, 0.0, 0.0)
        shapes = [
            *[(_NUMBERS == 1) + (_NUMBERS < 4) * rng.choice([0, 0.01, 0.1])] * (7 if bass else 1),  # a sine
            1 / _NUMBERS,  # a saw
            (_NUMBERS % 2) / _NUMBERS ** rng.choice([1, 2]),  # a square or a triangle
            np.abs(np.sin(np.pi * _NUMBERS * rng.uniform(0.1, 0.5))) / _NUMBERS,  # a pulse
            (rng.uniform(4, 20) > _NUMBERS) * rng.lognormal(0, rng.random(), len(_NUMBERS)) / _NUMBERS,
        ]
        last = 2 ** rng.uniform(8.5, 13.5)
        return cls(
            shapes[rng.integers(len(shapes))],
            (last * 2 ** rng.choice([0, 0, rng.uniform(-1, 3)]), last),
            sweep=rng.uniform(0.03, 0.5),
            decay=max(rng.uniform(-20, 14), 0),
            chorus=rng.uniform(0.03, 0.15) * (rng.random() < 0.25),
        )

    def play_line(self, audio: Signal, line: Sequence[Gesture], rate: int, rng: np.random.Generator) -> None:
        """Adds the line to the audio."""
        for note in line:
            first = int(np.ceil(note.time[0] * rate))
            heard = audio[first : int(note.time[-1] * rate)]
            time = (first + np.arange(len(heard))) / rate
            cycles = np.cumsum(np.interp(time, note.time, to_hertz(note.pitch))) * (_TABLE / rate)
            since = np.maximum(note.time - note.onset, 0)
            gain = note.gain * 10 ** (-np.minimum(self.decay * since, 30) / 20)
            early = np.exp(-since / self.sweep)
            gains = [np.interp(time, note.time, gain * share) for share in (early, 1 - early)]
            tables = [self._table(float(to_hertz(note.pitch.max())), cutoff, rate) for cutoff in self.cutoffs]
            for semitones in {0.0, self.chorus, -self.chorus}:
                place = (cycles * 2 ** (semitones / 12) + rng.integers(_TABLE)).astype(int) % _TABLE
                wave = tables[0][place] * gains[0] + tables[1][place] * gains[1]
                heard += wave * (0.5 if semitones else 1)

    def _table(self, hertz: float, cutoff: float, rate: int) -> Signal:
        partials = _NUMBERS * hertz
        levels = self.harmonics * (partials < rate / 2) / np.hypot(1, (partials / max(cutoff, hertz)) ** 2)
        return np.fft.irfft(np.append(0, -1j * levels), _TABLE) * (_TABLE / 2)


def overdriven(sound: Signal, rate: int, rng: np.random.Generator) -> Signal:
    """Through an amplifier that clips, a little lopsidedly, and a loudspeaker."""
    drive, bias = 10 ** rng.uniform(0.3, 1.7) / (np.abs(sound).max() + 1e-9), rng.uniform(0, 0.3)
    clipped = np.tanh(soxr.resample(sound, 1, _OVERSAMPLING) * drive + bias) - np.tanh(bias)
    band = rng.uniform(20, 110), min(rng.uniform(2_500, 7_500), 0.48 * rate)
    speaker = scipy.signal.butter(2, band, "bandpass", fs=rate, output="sos")
    heard = scipy.signal.sosfilt(speaker, soxr.resample(clipped.astype(np.float32), _OVERSAMPLING, 1))
    return heard[: len(sound)].astype(np.float32)
