"""Turns the zones of a SoundFont preset into recordings of held keys."""

import itertools
from pathlib import Path

import numpy as np
import soxr
from jaxtyping import Float

from amt_jax.audio.sources import Signal
from amt_jax.errors import InputError
from amt_jax.notes.pitches import to_hertz
from amt_jax.synthesis.sf2 import OPEN_CUTOFF, Generator, Zone, read_zones

KEYS_PER_RECORDING = 3
VELOCITIES_PER_LAYER = 8
FILTER_HOP = 128
# SoundFonts are voiced on players that, like E-mu's chips, apply only this share of a zone's attenuation.
ATTENUATION_SHARE = 0.4
VOLUME_RANGE_DB = 96

_VOLUME = (
    Generator.VOLUME_ATTACK,
    Generator.VOLUME_HOLD,
    Generator.VOLUME_DECAY,
    Generator.VOLUME_SUSTAIN,
    Generator.KEY_TO_VOLUME_HOLD,
    Generator.KEY_TO_VOLUME_DECAY,
)
_FILTER = (
    Generator.FILTER_ATTACK,
    Generator.FILTER_HOLD,
    Generator.FILTER_DECAY,
    Generator.FILTER_SUSTAIN,
    Generator.KEY_TO_FILTER_HOLD,
    Generator.KEY_TO_FILTER_DECAY,
)

Curve = Float[np.ndarray, " time"]


class SoundFont:
    """A preset, sampled every few keys and velocities. With `felt`, soft notes are as dark as a piano's."""

    def __init__(self, path: Path, program: int, bank: int = 0, felt: bool = True) -> None:
        self._zones, self._felt = read_zones(path, program, bank), felt
        velocities = range(VELOCITIES_PER_LAYER // 2, 128, VELOCITIES_PER_LAYER)
        self.layers: dict[int, list[int]] = {}
        for key, velocity in itertools.product(range(0, 128, KEYS_PER_RECORDING), velocities):
            if self.sounding(key, velocity):
                self.layers.setdefault(key, []).append(velocity)
        if not self.layers:
            raise InputError(f"{path}: preset {program} covers too few keys; choose another preset")

    def record(self, key: int, velocity: int, rate: int, seconds: float) -> Signal:
        ceiling = _hammer_cutoff(key, velocity) if self._felt and self._has_one_sample(key) else OPEN_CUTOFF
        mix = np.zeros(round(seconds * rate), np.float32)
        for zone in self.sounding(key, velocity):
            wave = _voice(zone, key, velocity, rate, seconds, ceiling)[: len(mix)]
            mix[: len(wave)] += wave
        return mix

    def _has_one_sample(self, key: int) -> bool:
        """Which would sound as bright when soft as when loud."""
        return len({frozenset(x.sample_id for x in self.sounding(key, v)) for v in self.layers[key]}) == 1

    def sounding(self, key: int, velocity: int) -> list[Zone]:
        return [zone for zone in self._zones if key in zone.keys and velocity in zone.velocities]


def _hammer_cutoff(key: int, velocity: int) -> float:
    """A cutoff in cents that darkens soft notes about as much as a piano's felt does."""
    return min(7000 + 36 * velocity + float(np.interp(key, [21, 60, 108], [-600, 0, 3200])), OPEN_CUTOFF)


def _voice(zone: Zone, key: int, velocity: int, rate: int, seconds: float, ceiling: float) -> Signal:
    def value(generator: Generator) -> float:
        return zone.value(generator, key, velocity)

    cents = (key - zone.root) * value(Generator.SCALE_TUNING)
    cents += 100 * value(Generator.COARSE_TUNE) + value(Generator.FINE_TUNE)
    speed = 2 ** np.clip(np.log2(zone.rate) + cents / 1200, 7, 21)  # bounds the work of absurd tunings
    wave = soxr.resample(_unrolled(zone, round(seconds * speed)), speed, rate)

    time = np.arange(len(wave) // FILTER_HOP + 2) * FILTER_HOP / rate
    rise, fall = _envelope(time, key, *map(value, _FILTER))
    cutoff = value(Generator.CUTOFF) + value(Generator.ENVELOPE_TO_CUTOFF) * rise * (1 - fall)
    wave = _low_pass(wave, to_hertz(np.clip(cutoff, 1500, ceiling) / 100) / rate)

    rise, fall = _envelope(np.arange(len(wave), dtype=np.float32) / rate, key, *map(value, _VOLUME))
    centibels = value(Generator.ATTENUATION) - (1 - ATTENUATION_SHARE) * zone.generators.get(
        Generator.ATTENUATION, 0
    )
    decibels = VOLUME_RANGE_DB * fall + min(max(centibels, 0), 1440) / 10
    return wave * rise * np.exp(decibels * np.float32(-np.log(10) / 20))


def _unrolled(zone: Zone, length: int) -> Signal:
    """The sample with its loop written out."""
    samples = zone.samples[:length]
    if zone.loop and zone.loop.stop < length:
        loop = zone.samples[zone.loop]
        samples = np.concatenate([samples[: zone.loop.start], np.tile(loop, length // len(loop) + 1)])[
            :length
        ]
    return samples / np.float32(32768)


def _envelope(
    time: Curve,
    key: int,
    attack: float,
    hold: float,
    decay: float,
    sustain: float,
    key_to_hold: float,
    key_to_decay: float,
) -> tuple[Curve, Curve]:
    """How far an envelope has risen, and how far it has fallen since, each from 0 to 1."""
    timecents = attack, hold + key_to_hold * (60 - key), decay + key_to_decay * (60 - key)
    attack, hold, decay = (2 ** (np.clip(timecents, -12000, 8000) / 1200)).tolist()
    floor = min(max(sustain / 1000, 0), 1)
    return np.minimum(time / attack, 1), np.clip((time - attack - hold) / decay, 0, floor)


def _low_pass(wave: Signal, cutoffs: Curve) -> Signal:
    """A two-pole filter whose cutoff, in cycles a sample, moves every hop. Overlap-add needs no recursion."""
    hops = np.pad(wave, (FILTER_HOP, len(cutoffs) * FILTER_HOP - len(wave))).reshape(-1, FILTER_HOP)
    window = np.sin(np.pi * (np.arange(2 * FILTER_HOP, dtype=np.float32) + 0.5) / (2 * FILTER_HOP))
    spectra = np.fft.rfft(np.hstack([hops[:-1], hops[1:]]) * window)
    ratio = np.fft.rfftfreq(2 * FILTER_HOP).astype(np.float32) / cutoffs.astype(np.float32)[:, None]
    frames = np.fft.irfft(spectra / np.sqrt(1 + np.square(ratio * ratio))) * window
    return (frames[:-1, FILTER_HOP:] + frames[1:, :FILTER_HOP]).ravel()[: len(wave)]
