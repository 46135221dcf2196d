"""Plays notes on recordings of single keys."""

import dataclasses
from collections.abc import Hashable
from typing import Protocol

import numpy as np
import soxr
from jaxtyping import Float, Int

from amt_jax.audio.sources import Signal
from amt_jax.notes.notes import LOWEST_KEY, Notes
from amt_jax.notes.pitches import from_hertz
from amt_jax.synthesis.dampers import UNPEDALLED, Dampers
from amt_jax.synthesis.keyboard import HIGHEST_KEY, loudness, play

PITCHES = np.arange(128)
# Recordings are kept above the output rate, so that one played lower still fills the band.
OVERSAMPLING = 1.25
FADE_SECONDS = 0.5
# The attack is where the slope first reaches this share of its peak. A bass string's level swells later.
ATTACK_THRESHOLD = 0.1
LEAD_SECONDS = 0.001
SILENCE = 3e-4
# Some sample sets miss the top keys by nearly a semitone, and their labels must stay true.
FIRST_RETUNED_KEY = 96
WIDEST_STRETCH = 0.3


class Bank(Hashable, Protocol):
    """Recordings of held keys."""

    layers: dict[int, list[int]]  # the velocities at which each key was recorded

    def record(self, key: int, velocity: int, rate: int, seconds: float) -> Signal: ...


@dataclasses.dataclass(frozen=True)
class _Character:
    """How one piano differs from its samples. The arrays hold a value for each pitch."""

    cents: Float[np.ndarray, " 128"]
    gain_db: Float[np.ndarray, " 128"]
    decay_db_per_second: Float[np.ndarray, " 128"]
    borrow: int = 0  # play the samples of keys this many semitones higher
    release: float = 1.0
    carry: float = 0.0

    @classmethod
    def draw(cls, seed: int | None) -> "_Character":
        if seed is None:
            return cls(*np.zeros((3, len(PITCHES))))
        rng = np.random.default_rng(seed)
        side = np.clip((PITCHES - 64) / 44, -1, 1)
        return cls(
            cents=rng.uniform(-5, 12) * side**3 + rng.normal(0, rng.uniform(0.5, 3), len(PITCHES)),
            gain_db=rng.uniform(-2, 2) * side + rng.normal(0, 0.8, len(PITCHES)),
            decay_db_per_second=rng.uniform(-1.5, 3) + rng.normal(0, 0.3, len(PITCHES)),
            borrow=int(rng.choice([0, 0, 0, 0, -3, -2, 2, 3])),
            release=float(2 ** rng.uniform(-1, 1)),
            carry=rng.uniform(0, 0.9),
        )


class Instrument:
    """A sampled piano. It keeps the recordings it has played, so load it once and render many times."""

    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        self._recordings: dict[tuple[int, int, int], tuple[Signal, float]] = {}

    def render(
        self, notes: Notes, rate: int, seed: int | None = None, dampers: Dampers = UNPEDALLED
    ) -> Signal:
        """Mono float32 audio. A seed varies the tuning, voicing, decay and dampers, and moves no note."""
        character = _Character.draw(seed)
        keys = _nearest(sorted(self._bank.layers), PITCHES + character.borrow)
        layers = np.zeros(len(notes), int)
        for pitch in np.unique(notes.pitch):
            played = notes.pitch == pitch
            layers[played] = _nearest(self._bank.layers[keys[pitch]], notes.velocity[played])
        kept_rate = round(rate * OVERSAMPLING)

        def strike(pitch: int, layer: int, length: int) -> Signal:
            recording, root = self._recording(int(keys[pitch]), layer, kept_rate)
            speed = kept_rate * 2 ** ((pitch - root + character.cents[pitch] / 100) / 12)
            wave = soxr.resample(recording[: int(length * speed / rate) + 1], speed, rate, "MQ")
            slope = np.float32(-character.decay_db_per_second[pitch] * np.log(10) / 20 / rate)
            return wave * np.exp(slope * np.arange(len(wave), dtype=np.float32))

        gains = 10 ** (character.gain_db[notes.pitch] / 20)
        return play(notes, rate, strike, layers, gains, character.release, character.carry, dampers)

    def _recording(self, key: int, velocity: int, rate: int) -> tuple[Signal, float]:
        """A held key, and the pitch that it counts as."""
        if (key, velocity, rate) not in self._recordings:
            seconds = float(np.interp(key, [LOWEST_KEY, 60, HIGHEST_KEY], [16, 12, 4]))
            wave = trimmed(self._bank.record(key, velocity, rate, seconds), rate)
            self._recordings[key, velocity, rate] = wave, key + _mistuning(wave, key, rate)
        return self._recordings[key, velocity, rate]


def _mistuning(wave: Signal, key: int, rate: int) -> float:
    """The semitones by which a top key's fundamental lies beyond any stretch that a tuner would choose."""
    semitones = from_hertz(np.arange(1, rate // 2 + 1)) - key
    near = np.abs(semitones) < 1.5
    if key < FIRST_RETUNED_KEY or not near.any():
        return 0.0
    error = semitones[near][np.abs(np.fft.rfft(wave, rate))[1:][near].argmax()]
    return float(error - np.clip(error, -WIDEST_STRETCH, WIDEST_STRETCH))


def _nearest(choices: list[int], wanted: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    return np.array(choices)[np.abs(wanted[:, None] - choices).argmin(axis=1)]


def trimmed(wave: Signal, rate: int) -> Signal:
    """The recording from its attack until it dies, at unit loudness and with no click at either end."""
    size, slope = np.abs(wave), np.abs(np.diff(wave, prepend=np.float32(0)))
    peak = size.max(initial=0)
    if peak < 1e-12:
        return wave[:0]
    attack = int(np.argmax(slope >= ATTACK_THRESHOLD * slope.max()))
    start = max(attack - round(LEAD_SECONDS * rate), 0)
    end = np.flatnonzero(size >= SILENCE * peak)[-1] + 1
    wave = wave[start:end].copy()
    wave[: attack - start] *= np.linspace(0, 1, attack - start)
    fade = min(round(FADE_SECONDS * rate), len(wave) // 4)
    wave[len(wave) - fade :] *= np.linspace(1, 0, fade)
    return wave / loudness(wave, rate)
