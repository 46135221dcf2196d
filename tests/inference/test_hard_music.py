"""`auto` on kinds of music that are easily misheard. No model trains on these recordings."""

import numpy as np
import pytest

import amt_jax
from amt_jax.codecs.curves import bend_at

KINDS = [
    *("clipped.ogg", "distorted.flac", "guitar.flac", "guitar-bend.flac", "held-strings.flac"),
    *("metronome.ogg", "repeats.flac", "sub-bass.flac", "top-keys.flac", "vibrato.flac", "waltz.ogg"),
]


@pytest.fixture(scope="module")
def hear(shared, one_device):
    """From a file's name to its true notes and those that are heard."""
    auto, folder = amt_jax.load("auto", bends=True), shared / "data/faults/music"
    return lambda name: (amt_jax.read_notes((folder / name).with_suffix(".csv")), auto(folder / name))


@pytest.mark.parametrize("name", KINDS)
def test_its_notes_are_found(hear, name):
    assert amt_jax.score(*hear(name))["note_f1"] >= 0.85


def test_bent_strings_last_and_rise_a_whole_tone(hear):
    true, found = hear("guitar-bend.flac")
    assert found.pitch.tolist() == true.pitch.tolist()
    assert found.offset == pytest.approx(true.offset, abs=0.2)
    assert bend_at(found, np.arange(3), true.offset - 0.5) == pytest.approx(2, abs=0.2)
