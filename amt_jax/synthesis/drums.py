"""A drummer, on a SoundFont's standard kit."""

import functools
from pathlib import Path

import numpy as np
import soxr

from amt_jax.audio.sources import Signal
from amt_jax.notes.notes import Notes
from amt_jax.synthesis.keyboard import loudness
from amt_jax.synthesis.sf2 import DRUM_BANK
from amt_jax.synthesis.soundfont import SoundFont

_SNARE = 38
_STEPS = 16  # in a bar
_RINGING_SECONDS = 1.5
# General MIDI's keys for each kind of drum, and the share of a bar's steps on which it is struck.
_KIT = (
    ((35, 36), 0.25),  # bass drums
    ((37, 38, 39, 40), 0.2),  # snares and a clap
    ((42, 44, 46, 51, 54, 69, 70), 0.5),  # hi-hats, a ride and shakers
    ((41, 43, 45, 47, 48, 50), 0.1),  # tom-toms
    ((49, 55, 57, 60, 61, 62, 63, 64), 0.06),  # crashes and hand drums
)


def play_hits(audio: Signal, hits: Notes, soundfont: str, rate: int) -> None:
    """Adds them to the audio, so that the hardest stroke on a snare drum has a level of about 1."""
    for onset, key, velocity in zip(hits.onset, hits.pitch.tolist(), hits.velocity, strict=True):
        heard = audio[round(onset * rate) :][: len(stroke := _stroke(soundfont, key, rate))]
        heard += stroke[: len(heard)] * (velocity / 127 / _level(soundfont, rate))


def drumming(soundfont: str, length: int, rate: int, rng: np.random.Generator) -> Signal:
    """A random bar, over and over."""
    step, audio = rate * 15 / rng.uniform(60, 160), np.zeros(length, np.float32)
    for keys, share in _KIT:
        stroke = soxr.resample(
            _stroke(soundfont, int(rng.choice(keys)), rate), 2 ** rng.uniform(-0.3, 0.3), 1
        )
        bar, gain = rng.random(_STEPS) < share, rng.lognormal(0, 0.5)
        for start in (np.flatnonzero(np.resize(bar, int(length / step) + 1)) * step).astype(int):
            heard = audio[start : start + len(stroke)]
            heard += stroke[: len(heard)] * gain * rng.uniform(0.5, 1)
    return audio


@functools.cache
def _level(soundfont: str, rate: int) -> float:
    return loudness(_stroke(soundfont, _SNARE, rate), rate)


@functools.cache
def _kit(soundfont: str) -> SoundFont:
    return SoundFont(Path(soundfont).expanduser(), 0, DRUM_BANK, felt=False)


@functools.cache
def _stroke(soundfont: str, key: int, rate: int) -> Signal:
    wave = _kit(soundfont).record(key, 100, rate, _RINGING_SECONDS)
    return wave * np.minimum(np.linspace(4, 0, len(wave), dtype=np.float32), 1)
