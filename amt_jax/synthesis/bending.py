"""Plays gestures on recordings of single notes, bent to follow each one's pitch."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.ndimage

from amt_jax.audio.sources import Signal
from amt_jax.synthesis.phrasing import Gesture
from amt_jax.synthesis.sampler import Bank

_OVERSAMPLING = 3  # so that a straight line between two samples is close enough
_SECONDS = 3.0
_LAYERS = (45, 100)  # velocities; more would only fill the memory
_SETTLED_SECONDS = 0.25  # after which a recording's attack is over
_TONE_SECONDS = 0.4
_RISEN = 0.2  # of the opening's greatest level, at which a note counts as begun


def play_line(
    audio: Signal, line: Sequence[Gesture], bank: Bank, sustains: bool, rate: int, rng: np.random.Generator
) -> None:
    """Adds the line to the audio. An instrument that `sustains` can hold a note beyond its recording."""
    borrow = rng.choice([0, 0, -2, 2])  # a neighbour's recording gives another timbre
    for note in line:
        key = min(bank.layers, key=lambda key: abs(key - note.key - borrow))
        wanted = min(_LAYERS, key=lambda layer: abs(layer - note.velocity))
        wave = _recording(
            bank, key, min(bank.layers[key], key=lambda x: abs(x - wanted)), rate * _OVERSAMPLING
        )
        first = int(np.ceil((note.time[0] if note.slurred else note.onset) * rate))
        heard = audio[first : int(note.time[-1] * rate)]
        time = (first + np.arange(len(heard))) / rate
        settled = min(round(_SETTLED_SECONDS * rate * _OVERSAMPLING), len(wave) // 4)
        position = np.cumsum(np.interp(time, note.time, _OVERSAMPLING * 2 ** ((note.pitch - key) / 12)))
        position += settled * note.slurred
        if sustains:
            position = _to_and_fro(position, settled, 0.7 * len(wave))
        position = np.minimum(position, len(wave) - 2)
        whole = position.astype(int)
        sound = wave[whole] + (wave[whole + 1] - wave[whole]) * (position - whole)
        heard += sound * np.interp(time, note.time, note.gain)


def _to_and_fro(position: Signal, first: float, last: float) -> Signal:
    """Turns round at `last`, and again at `first`."""
    span = last - first
    return np.where(position < first, position, last - np.abs((position - first) % (2 * span) - span))


@functools.lru_cache(1_500)
def _recording(bank: Bank, key: int, velocity: int, rate: int) -> Signal:
    """From where it begins, at unit loudness, and ending in silence."""
    wave = np.pad(bank.record(key, velocity, rate, _SECONDS), (0, rate // 100))
    level = scipy.ndimage.uniform_filter1d(np.abs(wave[: round(_TONE_SECONDS * rate)]), rate // 200)
    wave = wave[max(np.argmax(level >= _RISEN * level.max()) - rate // 400, 0) :]
    wave = wave * np.minimum(np.linspace(10, 0, len(wave), dtype=np.float32), 1)
    return wave / (wave[: round(_TONE_SECONDS * rate)].std() + 1e-9)
