"""What every piano here shares: how a string rings, how loud it sounds, and how it is stopped."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from amt_jax.audio.sources import Signal
from amt_jax.errors import InputError
from amt_jax.notes.editing import next_on_key
from amt_jax.notes.notes import KEYS, LOWEST_KEY, Notes
from amt_jax.synthesis.dampers import UNPEDALLED, Dampers

# (pitch, velocity layer, length) -> that many samples of the held key at unit loudness, or fewer if it dies.
Strike = Callable[[int, int, int], Signal]

HIGHEST_KEY = LOWEST_KEY + KEYS - 1
FIRST_UNDAMPED_KEY = 91
UNDAMPED_SECONDS = 3.0
RESTRIKE_SECONDS = 0.01
ATTACK_SECONDS = 0.1
# The RMS of a middle key at velocity 127. It leaves room for fortissimo chords under the pedal.
FULL_LEVEL = 0.06
PEAK = 0.99
_BLOCK = 256


class Modes(NamedTuple):
    hertz: Float[np.ndarray, " mode"]
    heights: Float[np.ndarray, " mode"]
    decays: Float[np.ndarray, " mode"]  # nepers a second
    phases: Float[np.ndarray, " mode"]


def ring(modes: Modes, length: int, rate: int) -> Signal:
    """The sum of the decaying sines below half the rate: each block's start, times one block's course."""
    hertz, heights, decays, phases = (values[modes.hertz < rate / 2] for values in modes)
    poles = (2j * np.pi * hertz - decays) / rate
    starts = heights * np.exp(np.arange(0, length, _BLOCK)[:, None] * poles + 1j * phases)
    course = np.exp(poles[:, None] * np.arange(_BLOCK))
    return (starts.real @ course.imag + starts.imag @ course.real).astype(np.float32).ravel()[:length]


def loudness(wave: Signal, rate: int) -> float:
    """The RMS of a note's attack."""
    return float(np.sqrt(np.mean(np.square(wave[: round(ATTACK_SECONDS * rate)]))))


def play(
    notes: Notes,
    rate: int,
    strike: Strike,
    layers: Int[np.ndarray, " notes"],
    gains: Float[np.ndarray, " notes"] | float = 1.0,
    release: float = 1.0,
    carry: float = 0.0,
    dampers: Dampers = UNPEDALLED,
) -> Signal:
    """Mixes the notes, calling `strike` once for each pair of pitch and layer.

    From a note's offset its string is left to the `dampers`, which `release` slows. `carry` is the share of
    an undamped string's sound that outlasts one more blow. The audio lasts until every string has stopped.
    """
    if len(notes) and notes.onset[0] < 0:
        raise InputError(f"a note starts at {notes.onset[0]:g} s; shift the notes to start at 0 or later")
    starts = np.round(notes.onset * rate).astype(int)
    let_go = np.maximum(notes.offset, notes.onset + UNDAMPED_SECONDS * (notes.pitch >= FIRST_UNDAMPED_KEY))
    # The work that takes a string down by 60 dB, which is more for the heavy ones of the bass.
    stopping = release * np.interp(notes.pitch, [LOWEST_KEY, 60, FIRST_UNDAMPED_KEY], [0.7, 0.35, 0.25])

    following = next_on_key(notes.pitch, starts)
    restruck = np.where(following < 0, np.iinfo(np.int32).max, starts[following] - starts)
    carried = (notes.onset + restruck / rate <= dampers.when(let_go, stopping / 20)) & (carry > 0)
    let_go = np.where(carried, let_go[following], let_go)
    held, lengths = (
        np.round(x * rate).astype(int) - starts for x in (let_go, dampers.when(let_go, stopping))
    )
    handover, silenced = round(RESTRIKE_SECONDS * rate), restruck + carried * restruck[following]
    lengths = np.minimum(lengths, silenced + handover)
    levels = (_level(notes) * gains).astype(np.float32)

    audio = np.zeros(max(np.max(starts + lengths, initial=0), round(notes.end * rate)), np.float32)
    for pitch, layer in sorted(set(zip(notes.pitch.tolist(), layers.tolist(), strict=True))):
        group = np.flatnonzero((notes.pitch == pitch) & (layers == layer))
        wave = strike(pitch, layer, int(lengths[group].max()))
        for i in group:
            sound = wave[: lengths[i]] * levels[i]
            damped = sound[held[i] :]
            damped *= np.exp(dampers.work(let_go[i], len(damped), rate) * float(np.log(1e-3) / stopping[i]))
            for after, share in ((sound[restruck[i] :], carry), (sound[silenced[i] :], 0)):
                after[:handover] *= np.linspace(1, share, handover)[: len(after)]
                after[handover:] *= share
            audio[starts[i] : starts[i] + len(sound)] += sound
    return within_scale(audio)


def within_scale(audio: Signal) -> Signal:
    peak = max(audio.max(initial=0), -audio.min(initial=0))
    return audio if peak <= PEAK else audio * np.float32(PEAK / peak)


def _level(notes: Notes) -> Float[np.ndarray, " notes"]:
    """40 log10(velocity / 127) dB, less in the short strings of the treble."""
    treble_db = np.interp(notes.pitch, [72, HIGHEST_KEY], [0, -9])
    return FULL_LEVEL * (notes.velocity / 127) ** 2 * 10 ** (treble_db / 20)
