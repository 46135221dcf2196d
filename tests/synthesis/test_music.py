import numpy as np
import pytest

from amt_jax.synthesis.compose import compose
from amt_jax.synthesis.demo_piece import demo_piece


def keys_are_free_when_struck(notes):
    keys = [notes[notes.pitch == pitch] for pitch in np.unique(notes.pitch)]
    return all((key.onset[1:] >= key.offset[:-1]).all() for key in keys)


@pytest.mark.parametrize("seconds", [0.3, 2, 30])
def test_generated_music_fits_and_can_be_played(seconds):
    for seed in range(10):
        notes = compose(seed, seconds)
        assert notes.onset[0] >= 0
        assert notes.end <= seconds
        assert keys_are_free_when_struck(notes)


def test_the_seed_decides_the_music():
    assert compose(1, 10) == compose(1, 10) != compose(2, 10)


def test_no_time_gives_no_notes():
    assert len(compose(0, 0)) == 0


def test_generated_music_uses_every_key_and_dynamic():
    notes = compose(0, 900)
    assert set(notes.pitch) == set(range(21, 109))
    assert notes.velocity.min() < 20
    assert notes.velocity.max() > 115
    assert 4 < len(notes) / 900 < 12


def test_the_demo_piece():
    notes = demo_piece()
    assert notes.pitch[:8].tolist() == [60, 64, 67, 72, 76, 67, 72, 76]
    assert 18 < notes.end < 22
    assert keys_are_free_when_struck(notes)
