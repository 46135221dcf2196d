"""The noise of keys and dampers, which sample libraries leave out and a microphone does not."""

import numpy as np
import scipy.signal

from amt_jax.audio.sources import Signal
from amt_jax.notes.notes import Notes


def action_noise(notes: Notes, length: int, rate: int, seed: int) -> Signal:
    """Dull thuds as each key is touched, lands and is let go, and as the pedal moves.

    They vary less with velocity than tones do.
    """
    rng = np.random.default_rng([seed, 2])
    touches = notes.onset - rng.uniform(0.6, 1.4, len(notes)) * 2.5 / np.maximum(notes.velocity, 20)
    pedalling = np.zeros(0) if notes.pedal is None else notes.pedal.ravel()
    times = np.concatenate(
        [touches, notes.onset, notes.offset if notes.release is None else notes.release, pedalling]
    )
    levels = np.append(np.outer([0.3, 1, 0.3], notes.velocity / 64), np.ones(len(pedalling)))
    levels *= rng.lognormal(0, 0.5, len(times))
    heard = (times >= 0) & (times * rate < length)
    blows = np.bincount((times[heard] * rate).astype(int), levels[heard] ** 2, length)
    envelope = np.sqrt(_ringing(blows, rate * rng.uniform(0.015, 0.07)))
    rumble = _ringing(rng.standard_normal(length), rate / (2 * np.pi * rng.uniform(80, 400)))
    rumble = _ringing(rumble, rate / (2 * np.pi * rng.uniform(600, 3000)))
    return (envelope * rumble / rumble.std() * 10 ** (rng.uniform(-76, -54) / 20)).astype(np.float32)


def _ringing(signal: Signal, samples: float) -> Signal:
    return scipy.signal.lfilter([1], [1, -np.exp(-1 / samples)], signal)
