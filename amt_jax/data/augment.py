"""What rooms, microphones and tuners do to a recording, drawn at random for each training crop."""

import dataclasses
from typing import Literal

import numpy as np
import scipy.fft
import soxr
from jaxtyping import Float

from amt_jax.audio.sources import Signal
from amt_jax.errors import unknown

_INTERPOLATIONS = ("sinc", "linear")
_TAIL_SECONDS = 0.75  # of audio before a crop that still rings in it


@dataclasses.dataclass(frozen=True)
class Augmentation:
    """The first three are limits of a uniform draw, and the next are chances that an effect is applied."""

    pitch_shift: int = 0  # semitones either way
    detune: float = 0.0  # semitones either way
    gain: tuple[float, float] = (0.0, 0.0)  # decibels
    equaliser: float = 0.0
    band_limit: float = 0.0
    reverb: float = 0.0
    echoes: float = 0.0
    compression: float = 0.0
    noise: float = 0.0
    silence: float = 0.0  # the music is taken away, and with it the notes
    interpolation: Literal["sinc", "linear"] = "sinc"  # of a shifted crop; `linear` is cheap, and aliases
    cut: float = 0.0  # the crop breaks off into digital silence, as a recording does at its end
    cut_in: float = 0.0  # it sets in out of digital silence, as an excerpt does while strings still ring
    clipping: float = 0.0  # its peaks are cut off, as by a recorder that is set too loud

    def __post_init__(self) -> None:
        if self.interpolation not in _INTERPOLATIONS:
            raise unknown("augment.interpolation", self.interpolation, _INTERPOLATIONS)

    def resampled(self, audio: Signal, stride: float, length: int) -> Signal:
        """`length` samples that lie `stride` apart."""
        if self.interpolation == "sinc":
            return soxr.resample(audio, stride, 1, "MQ")[:length]
        step = round(stride * 2**32)  # in fixed point, where a cast leaves the fraction
        position = np.arange(0, length * step, step)
        before, result = position >> 32, position.astype(np.uint32).astype(np.float32)
        result *= ((audio[1:] - audio[:-1]) * np.float32(2**-32)).take(before, mode="clip")
        result += audio.take(before, mode="clip")
        return result

    def transposition(self, rng: np.random.Generator) -> tuple[int, float]:
        """Whole semitones, which move the labels, and the playback speed that gives them and the detuning."""
        semitones = int(rng.integers(-self.pitch_shift, self.pitch_shift + 1))
        return semitones, 2 ** ((semitones + rng.uniform(-self.detune, self.detune)) / 12)

    def lead_in(self, rate: int) -> int:
        """The samples before a crop that `__call__` takes with it and drops."""
        return int(_TAIL_SECONDS * rate) if self.reverb or self.echoes else 0

    def __call__(self, audio: Signal, rate: int, rng: np.random.Generator) -> Signal:
        def drawn(chance: float) -> bool:
            return rng.random() < chance

        lead_in = self.lead_in(rate)
        room = _room(rate, lead_in, drawn(self.reverb), drawn(self.echoes), rng)
        curves = [curve for curve, p in ((_equaliser, self.equaliser), (_band, self.band_limit)) if drawn(p)]
        if curves or room is not None:
            size = scipy.fft.next_fast_len(len(audio) + rate // 10, real=True)
            spectrum = scipy.fft.rfft(audio, size)
            if room is not None:
                spectrum *= scipy.fft.rfft(room, size)  # what wraps around lands in the lead-in
            for curve in curves:
                spectrum *= curve(_octaves(size, rate), rng)
            audio = scipy.fft.irfft(spectrum, size)[: len(audio)]
        audio = audio[lead_in:]
        if drawn(self.compression):
            audio = _compress(audio, rate, rng)
        if drawn(self.noise):
            audio = audio + _noise(len(audio), rate, rng)
        if self.clipping and drawn(self.clipping):  # no draw without it, so that older runs resume unchanged
            limit = np.abs(audio).max() * rng.uniform(0.08, 0.7)
            audio = np.clip(audio, -limit, limit)
        if any(self.gain):
            audio = audio * amplitude(rng.uniform(*self.gain))
        return audio.astype(np.float32, copy=False)


def saturated(audio: Signal, rng: np.random.Generator) -> Signal:
    """As by tape or a valve. Its peak is then about 1."""
    return np.tanh(audio * np.float32(rng.uniform(1.5, 8) / (np.abs(audio).max() + 1e-9)))


def doubled(audio: Signal, rate: int, rng: np.random.Generator) -> Signal:
    """With a softer copy, whose delay wanders, so that it is a few cents off."""
    places, knots = np.arange(len(audio)), np.arange(0, len(audio) + rate, rate // 2)
    delays = (rng.uniform(0.008, 0.022) + rng.uniform(-0.002, 0.002, len(knots))) * rate
    copy = np.interp(places - np.interp(places, knots, delays), places, audio, left=0)
    return audio + copy.astype(np.float32) * amplitude(rng.uniform(-9, -1))


def amplitude(decibels: float | np.ndarray) -> np.ndarray:
    return np.exp(np.float32(np.log(10) / 20) * np.asarray(decibels, np.float32))


def _norm(values: np.ndarray) -> np.floating:
    """Not NumPy's own, which wakes a thread on every core, in every worker."""
    return np.sqrt((np.abs(values) ** 2).sum())


def _octaves(size: int, rate: int) -> Float[np.ndarray, " bin"]:
    """Each FFT bin's distance from 1 kHz."""
    return np.log2(np.maximum(np.arange(size // 2 + 1, dtype=np.float32) * (rate / size), 20) / 1000)


def _room(rate: int, length: int, reverb: bool, echoes: bool, rng: np.random.Generator) -> Signal | None:
    """An impulse response of unit energy whose direct sound is not delayed."""
    if not (reverb or echoes):
        return None
    response = np.zeros(length, np.float32)
    if reverb:
        seconds = np.arange(length) / rate
        # From a hall down to a piano's own case, which gives each partial its own gain and little else.
        decay_seconds = 0.1 + 1.5 * rng.random() ** 1.5
        tail = rng.standard_normal(length) * amplitude(-60 * seconds / decay_seconds)
        tail *= np.clip(seconds / rng.uniform(0.002, 0.03), 0, 1)
        response += tail / _norm(tail) * amplitude(rng.uniform(-14, 10))
    if echoes:
        count = rng.integers(1, 7)
        response[(rng.uniform(0.002, 0.09, count) * rate).astype(int)] += rng.uniform(-0.5, 0.5, count)
    response[0] = 1
    return response / _norm(response)


def _equaliser(octaves: Float[np.ndarray, " bin"], rng: np.random.Generator) -> Float[np.ndarray, " bin"]:
    knots = np.linspace(-5.5, 4.5, 14)
    return amplitude(np.interp(octaves, knots, rng.normal(0, 3.5, len(knots)) + rng.normal(0, 1.5) * knots))


def _band(octaves: Float[np.ndarray, " bin"], rng: np.random.Generator) -> Float[np.ndarray, " bin"]:
    low, high = rng.uniform(-4.5, -1.6), rng.uniform(1.2, 3.0)
    beyond = np.maximum(low - octaves, 0) + np.maximum(octaves - high, 0)
    return amplitude(-np.minimum(beyond * rng.uniform(12, 60), 80))


def _compress(audio: Signal, rate: int, rng: np.random.Generator) -> Signal:
    """Pulls the level towards the crop's mean, as a compressor with make-up gain does."""
    block = int(rate * rng.uniform(0.02, 0.2))
    starts = np.arange(0, len(audio), block)
    power = np.add.reduceat(audio**2, starts) / block + 1e-12
    relative = np.clip(10 * np.log10(power / power.mean()), -rng.uniform(5, 25), None)
    return audio * amplitude(
        np.interp(np.arange(len(audio)), starts + block, -relative * rng.uniform(0.3, 0.8))
    )


def _noise(length: int, rate: int, rng: np.random.Generator) -> Signal:
    """Hiss from white to brown, and at times mains hum or knocks."""
    size = scipy.fft.next_fast_len(length, real=True)
    spectrum = rng.standard_normal((size // 2 + 1, 2), np.float32).view(np.complex64)[:, 0]
    spectrum *= amplitude(_octaves(size, rate) * min(0, rng.uniform(-6, 2)))
    if rng.random() < 0.3:
        harmonics = np.arange(1, 13)
        bins = (harmonics * rng.choice([50, 60, 100, 120]) * size / rate).round().astype(int)
        levels = rng.uniform(-10, 25) + rng.normal(0, 5, 12) - rng.uniform(3, 10) * np.log2(harmonics)
        spectrum[bins] += _norm(spectrum) * amplitude(levels)
    noise = scipy.fft.irfft(spectrum, size)[:length]
    noise /= noise.std()
    for start in rng.integers(0, length, rng.poisson(0.1 * length / rate)):
        knock = noise[start : start + rate // 4]
        decay = np.exp(-np.arange(len(knock)) / (rate * rng.uniform(0.002, 0.04)))
        knock += rng.standard_normal(len(knock)) * decay * rng.uniform(3, 20)
    return noise * amplitude(rng.uniform(-90, -52))
