"""A very cheap additive piano, for data that needs no samples."""

import numpy as np

from amt_jax.audio.sources import Signal
from amt_jax.notes.notes import Notes
from amt_jax.notes.pitches import to_hertz
from amt_jax.synthesis.keyboard import Modes, loudness, play, ring

PARTIALS = 10
VELOCITIES_PER_LAYER = 32
LONGEST_SECONDS = 8.0
RISE_SECONDS = 0.002


def render(notes: Notes, rate: int, seed: int = 0) -> Signal:
    """Plays the notes as decaying, slightly inharmonic partials. The seed picks the timbre."""
    rng = np.random.default_rng(seed)
    number = np.arange(1, PARTIALS + 1)
    colour = rng.uniform(0.5, 1.0, PARTIALS) / number ** rng.uniform(0.6, 1.4)
    phases = rng.uniform(0, 2 * np.pi, PARTIALS)
    stiffness = rng.uniform(1e-4, 4e-4)
    decay = rng.uniform(0.8, 1.8)

    def strike(pitch: int, layer: int, length: int) -> Signal:
        frequencies = to_hertz(pitch) * number * np.sqrt(1 + stiffness * (number**2 - 1))
        amplitudes = colour * number ** (0.3 * (layer - 3))
        decays = decay * 2 ** ((pitch - 60) / 24) * np.sqrt(number)
        time = np.arange(min(length, round(LONGEST_SECONDS * rate)), dtype=np.float32) / rate
        wave = ring(Modes(frequencies, amplitudes, decays, phases), len(time), rate)
        wave *= np.clip(np.minimum(time / RISE_SECONDS, LONGEST_SECONDS - time), 0, 1)
        return wave / (loudness(wave, rate) or 1.0)

    return play(notes, rate, strike, notes.velocity // VELOCITIES_PER_LAYER)
