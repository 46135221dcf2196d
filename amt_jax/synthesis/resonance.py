"""The strings that nobody struck, which ring along while the pedal is down."""

import numpy as np
import scipy.signal

from amt_jax.audio.sources import Signal
from amt_jax.notes.notes import LOWEST_KEY
from amt_jax.notes.pedal import Presses
from amt_jax.notes.pitches import to_hertz
from amt_jax.synthesis.dampers import Dampers
from amt_jax.synthesis.keyboard import FIRST_UNDAMPED_KEY, Modes, ring

_PARTIALS = 12
_RINGING_SECONDS = 2.0
_STOPPING_SECONDS = 0.4  # of the dampers' work, for a fall of 60 dB
_BRUSH_SECONDS = 0.06


def resonance(audio: Signal, presses: Presses, dampers: Dampers, rate: int, seed: int) -> Signal:
    """What the open strings add to the audio, with the sigh of the dampers as they leave them."""
    rng = np.random.default_rng([seed, 4])
    strings = _open_strings(rate, rng) * 10 ** (rng.uniform(-30, -15) / 20)
    brush, added = 10 ** (rng.uniform(-50, -25) / 20), np.zeros_like(audio)
    for down, up in np.round(presses * rate).astype(int):
        if len(driving := audio[down:up].copy()):
            opening = driving[: round(_BRUSH_SECONDS * rate)]
            opening += (
                brush * rng.lognormal(0, 0.7) * rng.standard_normal(len(opening)) * np.hanning(len(opening))
            )
            ringing = scipy.signal.fftconvolve(driving, strings)[: len(audio) - down]
            ringing *= 1e-3 ** (dampers.work(down / rate, len(ringing), rate) / _STOPPING_SECONDS)
            added[down : down + len(ringing)] += ringing
    return added


def _open_strings(rate: int, rng: np.random.Generator) -> Signal:
    """Their impulse response, of unit energy."""
    pitches = np.arange(LOWEST_KEY, FIRST_UNDAMPED_KEY)[:, None] + rng.normal(0, 0.06, _PARTIALS)
    hertz = (to_hertz(pitches) * np.arange(1, _PARTIALS + 1)).ravel()
    heights, phases = rng.rayleigh(1, len(hertz)) / (1 + hertz / 1_500), rng.uniform(0, 2 * np.pi, len(hertz))
    response = ring(Modes(hertz, heights, 2 + hertz / 1_000, phases), round(_RINGING_SECONDS * rate), rate)
    return response / np.linalg.norm(response)
