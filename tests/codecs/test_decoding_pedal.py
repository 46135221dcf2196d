import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amt_jax import Notes, read_notes
from amt_jax.codecs.decoding import decode
from amt_jax.codecs.events import Decoding
from amt_jax.codecs.postprocessing import with_pedal
from amt_jax.codecs.rolls import PEDAL_ROLLS, ROLL_NAMES, Grid, Labels

GRID = Grid(0.032, timing="fractional")
# Ended by the finger, by the pedal, by its key again, by the pedal, and by the finger after the pedal.
PLAYED = Notes(
    *([0.2, 0.7, 1.3, 2.0, 2.5], [0.5, 3.0, 2.0, 3.0, 3.6], [60, 62, 64, 64, 67], [64] * 5),
    release=[0.5, 1.2, 1.6, 2.3, 3.6],
    pedal=[[0.9, 3.0]],
)


def rolls_of(notes, frames=130):
    labels = Labels(notes, GRID, frames)
    return {name: getattr(labels, name) for name in (*ROLL_NAMES, *PEDAL_ROLLS)}


@pytest.mark.parametrize("rule", ["peaks", "wavering"])
def test_keys_and_pedal_come_back_from_their_rolls(rule):
    heard = decode([rolls_of(PLAYED)], GRID, Decoding(rule, pedal_threshold=0.5, held_threshold=0.5))
    for name in ("onset", "offset", "release", "pedal", "pitch"):
        np.testing.assert_allclose(getattr(heard, name), getattr(PLAYED, name), atol=0.005)


def test_a_pedal_that_is_never_pressed_is_known_and_one_that_is_not_heard_is_not():
    rolls = rolls_of(Notes([1], [2], [60], [64], release=[2], pedal=[]))
    assert decode([rolls], GRID, Decoding("peaks")).pedal.shape == (0, 2)
    deaf = decode([{name: rolls[name] for name in ROLL_NAMES}], GRID, Decoding("peaks"))
    assert deaf.pedal is deaf.release is None


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 999), st.integers(1, 40), st.sampled_from(["peaks", "wavering"]))
def test_any_activations_give_one_story_however_they_are_cut(seed, blocks, rule):
    rng = np.random.default_rng(seed)
    rolls = {name: rng.random((100, 6), "f") ** 6 for name in ROLL_NAMES} | {
        "frame": rng.random((100, 6), "f")
    }
    rolls |= {"held": rng.random((100, 6), "f"), "pedal": rng.random((20, 1), "f").repeat(5, axis=0)}
    decoding = Decoding(rule, frame_threshold=0.1, shortest_note=0.03)
    whole = decode([rolls], GRID, decoding)
    parts = zip(*(np.array_split(roll, blocks) for roll in rolls.values()), strict=True)
    cut = decode([dict(zip(rolls, part, strict=True)) for part in parts], GRID, decoding)
    assert (
        cut == whole and np.array_equal(cut.release, whole.release) and np.array_equal(cut.pedal, whole.pedal)
    )

    whole.save(file := io.BytesIO(), lengths="key_release")
    np.testing.assert_allclose(np.sort(read_notes(file.getvalue()).offset), np.sort(whole.offset), atol=0.002)


def test_ends_that_are_heard_near_the_pedals_moves_are_made_to_agree():
    heard = Notes([0.5] * 4, [1.02, 2.95, 3.04, 4], [60, 62, 64, 65], [64] * 4, release=[1.02, 0.8, 2, 2])
    notes = with_pedal(heard, np.array([[1.0, 3.0], [3.5, 3.55]]))
    np.testing.assert_allclose(notes.offset, [1, 3, 3, 4], atol=0.004)
    np.testing.assert_allclose(notes.release, [1, 1, 2, 4], atol=0.004)
    assert notes.release[0] < 1 < notes.release[1] and notes.pedal.tolist() == [[1, 3]]


def test_a_pitch_between_two_keys_is_one_note_and_a_true_semitone_two():
    def heard(lower, upper, rule):
        first, second = (rolls_of(Notes([1], [2], [x], [64], release=[2], pedal=[])) for x in (60, 61))
        rolls = {name: lower * first[name] + upper * second[name] for name in ROLL_NAMES}
        return decode([rolls], GRID, Decoding(rule, frame_threshold=0.2)).pitch.tolist()

    assert (heard(0.4, 0.45, "peaks"), heard(0.4, 0.45, "wavering")) == ([], [61])
    assert (heard(0.6, 0.55, "peaks"), heard(0.6, 0.55, "wavering")) == ([60, 61], [60])
    assert heard(1, 0.9, "wavering") == [60, 61]
