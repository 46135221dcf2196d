"""A band's song, and a model that hears just its notes."""

import dataclasses

import numpy as np

from amt_jax import Notes
from amt_jax.codecs.events import Decoding
from amt_jax.inference.activations import Activations
from amt_jax.notes.parts import Part
from amt_jax.storage.stored import read_model

FLUTE, GUITAR = Part("Flute", 73), Part("Guitar", 25)
BASS, DRUMS = Part("Bass", 33), Part("Drums", 0, drums=True)
BARS = {"band.wav": 8, "long.wav": 48}  # by the name that it is dropped under
QUIET = 70  # the guitar's velocity, which an onset threshold of 0.6 leaves out


def song(bars):
    """In 4/4 at 120, from second 1. The flute plays quarters: C5 E5 G5 E5, and so on."""
    roots = np.resize([0, 5, 7, 0], bars)

    def part(beats, pitches, length, velocity=100, follows=1):
        onset = 1 + (4 * np.arange(bars)[:, None] + beats).ravel() / 2
        pitch = (follows * roots[:, None] + pitches).ravel()
        return Notes(onset, onset + length, pitch, np.full(len(onset), velocity))

    return Notes.join(
        {
            FLUTE: part([0, 1, 2, 3], [72, 76, 79, 76], 0.48),
            GUITAR: part([0, 0, 0], [55, 60, 64], 1.95, QUIET),
            BASS: part([0, 2], [36, 43], 0.95),
            DRUMS: part([0, 1, 2, 3, *np.arange(8) / 2], [36, 38] * 2 + [42] * 8, 0.1, follows=0),
        }
    )


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Scripted(Activations):
    played: Notes

    def notes(self, onset_threshold=0.5, **_):
        return self.played[self.played.velocity / 128 >= onset_threshold]


def heard(name, model, tuning):
    """`general` hears no drums and no parts, and all a little late. At 415 Hz each key is a higher one."""
    notes, grid = song(BARS[name]), read_model(model, warn=False).pipeline.grid
    if model == "general":
        notes = notes.pitched.shifted(0.02)
        notes = Notes(notes.onset, notes.offset, notes.pitch, notes.velocity, program=48)
    if tuning:
        semitones = round(12 * np.log2(440 / tuning)) * ~notes.drums
        notes = dataclasses.replace(notes, pitch=notes.pitch + semitones)
        grid = dataclasses.replace(grid, seconds=grid.seconds * 440 / tuning)
    rolls = {"frame": np.zeros((round((2 * BARS[name] + 2) / grid.seconds), 0))}
    return Scripted(rolls, grid, Decoding(), tuning=tuning or 440, played=notes)
