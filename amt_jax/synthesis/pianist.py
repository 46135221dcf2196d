"""A performance on a piano, with as much of the real thing as is asked for."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from amt_jax.audio.sources import Signal
from amt_jax.notes.notes import Notes, next_on_key
from amt_jax.notes.performance import Performance
from amt_jax.synthesis import instruments, modelled
from amt_jax.synthesis.action import action_noise
from amt_jax.synthesis.dampers import UNPEDALLED, Dampers
from amt_jax.synthesis.resonance import resonance

_SLACK = 0.01  # seconds
_LONGEST_MEAN_DELAY = 0.025


def play_piano(
    performance: Performance, piano: str, rate: int, seed: int, *, vary_touch: bool, pedal: bool
) -> tuple[Signal, Performance]:
    """The sound, and its labels. Without `pedal` the notes are held for as long as they sound."""
    if vary_touch:
        performance = _softened(performance, seed)
    if pedal and performance.pedal_values is not None and _has_one_pedal(performance):
        notes, dampers = performance.notes(True), Dampers.under(performance.pedal_values[:, :2], seed)
        keys = _lingering(performance.notes(False), seed) if vary_touch else performance.notes(False)
        audio = renderer(piano)(keys, rate, seed, dampers)
        audio += resonance(audio, np.reshape(notes.pedal, (-1, 2)), dampers, rate, seed)  # type: ignore[arg-type]
    else:
        performance = Performance.of((True,), None, **dataclasses.asdict(performance.notes(True)))
        notes = performance.notes(True)
        audio = renderer(piano)(notes, rate, seed, UNPEDALLED)
    if vary_touch and len(audio):
        audio += action_noise(notes, len(audio), rate, seed)
    return audio, performance


@functools.cache
def renderer(piano: str) -> Callable[[Notes, int, int, Dampers], Signal]:
    if piano == "modelled" and not Path(piano).is_dir():
        return modelled.render
    return (instruments.load_instrument(piano) if piano else instruments.default_instrument()).render


def _has_one_pedal(performance: Performance) -> bool:
    """Whether the pedal holds every note, as a piano's does. A MIDI file has one for each channel."""
    onset, release, offset, pitch, *_ = performance.keys.T
    pressed = np.reshape(performance.notes(True).pedal, (-1, 2))  # type: ignore[arg-type]
    up = np.append(-np.inf, pressed[:, 1])[np.searchsorted(pressed[:, 0], release, side="right")]
    held_until = np.minimum(up, np.append(onset, np.inf)[next_on_key(pitch, onset)])
    return not (offset < held_until - _SLACK).any()


def _lingering(keys: Notes, seed: int) -> Notes:
    """A damper lands a little after its key's sensor tells of the release, and later under a slow finger."""
    rng = np.random.default_rng([seed, 7])
    delays = rng.exponential(rng.uniform(0, _LONGEST_MEAN_DELAY), len(keys))
    return Notes(keys.onset, keys.offset + delays, keys.pitch, keys.velocity)


def _softened(performance: Performance, seed: int) -> Performance:
    """Widens the dynamics downwards. Soft notes among loud ones are what models miss most."""
    rng, velocity = np.random.default_rng([seed, 1]), performance.columns["velocity"]
    exponent = rng.uniform(1.0, 1.9) * rng.uniform(0.9, 1.15, len(velocity))
    softer = np.rint(np.maximum(127 * (velocity / 127) ** exponent, np.minimum(velocity, 20)))
    columns = {**performance.columns, "velocity": softer}
    return Performance.of(performance.conventions, performance.pedal_values, **columns)
