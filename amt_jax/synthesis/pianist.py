"""A score played on a piano, with as much of the real thing as is asked for."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from amt_jax.audio.sources import Signal
from amt_jax.notefiles.annotation import Annotation
from amt_jax.notes.editing import next_on_key
from amt_jax.notes.notes import Notes, changed
from amt_jax.synthesis import instruments, modelled
from amt_jax.synthesis.action import action_noise
from amt_jax.synthesis.dampers import UNPEDALLED, Dampers
from amt_jax.synthesis.resonance import resonance

_SLACK = 0.01  # seconds
_LONGEST_MEAN_DELAY = 0.025


def play_piano(
    score: Annotation, piano: str, rate: int, seed: int, *, vary_touch: bool, pedal: bool
) -> tuple[Signal, Annotation]:
    """The sound, and its labels. Without `pedal` the notes are held for as long as they sound."""
    if vary_touch and score.has_velocities:
        score = _softened(score, seed)
    if pedal and score.pedal_values is not None and _has_one_pedal(score):
        notes, dampers = score.notes("sounding"), Dampers.under(score.pedal_values[:, :2], seed)
        keys = _lingering(score.notes("key_release"), seed) if vary_touch else score.notes("key_release")
        audio = renderer(piano)(keys, rate, seed, dampers)
        audio += resonance(audio, np.reshape(notes.pedal, (-1, 2)), dampers, rate, seed)  # type: ignore[arg-type]
    else:
        notes = score.notes("sounding")
        score = Annotation(
            {"sounding": (notes := Notes(notes.onset, notes.offset, notes.pitch, notes.velocity))}
        )
        audio = renderer(piano)(notes, rate, seed, UNPEDALLED)
    if vary_touch and len(audio):
        audio += action_noise(notes, len(audio), rate, seed)
    return audio, score


@functools.cache
def renderer(piano: str) -> Callable[[Notes, int, int, Dampers], Signal]:
    if piano == "modelled" and not Path(piano).is_dir():
        return modelled.render
    return (instruments.load_instrument(piano) if piano else instruments.default_instrument()).render


def _has_one_pedal(score: Annotation) -> bool:
    """Whether the pedal holds every note, as a piano's does. A MIDI file has one for each channel."""
    notes, release = score.notes("sounding"), score.notes("key_release").offset
    pressed = np.reshape(notes.pedal, (-1, 2))  # type: ignore[arg-type]
    up = np.append(-np.inf, pressed[:, 1])[np.searchsorted(pressed[:, 0], release, side="right")]
    held_until = np.minimum(up, np.append(notes.onset, np.inf)[next_on_key(notes.pitch, notes.onset)])
    return not (notes.offset < held_until - _SLACK).any()


def _lingering(keys: Notes, seed: int) -> Notes:
    """A damper lands a little after its key's sensor tells of the release, and later under a slow finger."""
    rng = np.random.default_rng([seed, 7])
    delays = rng.exponential(rng.uniform(0, _LONGEST_MEAN_DELAY), len(keys))
    return Notes(keys.onset, keys.offset + delays, keys.pitch, keys.velocity)


def _softened(score: Annotation, seed: int) -> Annotation:
    """Widens the dynamics downwards. Soft notes among loud ones are what models miss most."""
    rng, velocity = np.random.default_rng([seed, 1]), score.notes().velocity
    exponent = rng.uniform(1.0, 1.9) * rng.uniform(0.9, 1.15, len(velocity))
    if score.rows is not None:  # drawn in the file's order, on which a dataset's fingerprint rests
        exponent = exponent[np.argsort(np.argsort(score.rows))]
    softer = np.rint(np.maximum(127 * (velocity / 127) ** exponent, np.minimum(velocity, 20)))
    return score.with_each(lambda notes: changed(notes, velocity=softer))
