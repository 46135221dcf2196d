"""Pitch curves, from notes to rolls and back."""

import numpy as np
import pytest

from amt_jax import Notes
from amt_jax.codecs.curves import bend_at
from amt_jax.codecs.decoding import decode, events
from amt_jax.codecs.events import Decoding
from amt_jax.codecs.rolls import NO_BEND, Grid, Labels

GRID, FRAMES = Grid(0.032, timing="fractional"), 120
FOLLOWING = Decoding("wavering", frame_threshold=0.15, bends=True)
TIMES = np.arange(0.5, 3, 0.004)
CURVES = {
    "a bend that is held": np.interp(TIMES, [1, 1.3], [0, 2]),
    "a bend and back": np.interp(TIMES, [1, 1.2, 2, 2.2], [0, 2, 2, 0]),
    "a quick slide down": np.interp(TIMES, [1, 1.12], [0, -5]),
    "a wide vibrato": 1.2 * np.sin(2 * np.pi * 5.5 * TIMES),
    "a scoop": -1.8 * np.exp((0.5 - TIMES) / 0.05),
}


def bent(curve, *others):
    """A note on key 60 from 0.5 to 3 s. The others are rows of onset, offset and pitch."""
    onset, offset, pitch = np.transpose([(0.5, 3, 60), *others])
    bends = np.column_stack([0 * TIMES, TIMES, curve])
    return Notes(onset, offset, pitch, [80] * len(pitch), bends=bends)


def rolls_of(notes):
    labels = Labels(notes, GRID, FRAMES)
    bend = np.where(labels.bend > 0, labels.bend - NO_BEND, 0)
    return {"onset": labels.onset, "offset": labels.seated_offset, "frame": labels.seated_frame, "bend": bend}


@pytest.mark.parametrize("name", CURVES)
def test_a_bent_note_comes_back_as_one_note_with_its_curve(name):
    notes = bent(CURVES[name], (1.5, 2.5, 70))
    found = decode([rolls_of(notes)], GRID, FOLLOWING)
    assert found.pitch.tolist() == [60, 70]
    np.testing.assert_allclose([found.onset, found.offset], [notes.onset, notes.offset], atol=1e-3)
    centres, first = np.arange(17, 93) * GRID.seconds, np.zeros(76, int)
    np.testing.assert_allclose(bend_at(found, first, centres), bend_at(notes, first, centres), atol=0.006)


def test_only_a_bend_that_lasts_moves_a_note_to_other_keys():
    seats = {name: set(rolls_of(bent(curve))["frame"].nonzero()[1] + 21) for name, curve in CURVES.items()}
    assert seats["a wide vibrato"] == seats["a scoop"] == {60}
    assert seats["a bend that is held"] == {60, 61, 62}


def test_a_crop_has_the_rolls_of_the_whole_and_counts_its_detuning():
    notes = bent(CURVES["a bend that is held"])
    whole, crop = Labels(notes, GRID, FRAMES), Labels(notes, GRID, 20, 60 * GRID.seconds, detuning=0.25)
    np.testing.assert_allclose(crop.seated_frame, whole.seated_frame[60:80], atol=1e-6)
    np.testing.assert_allclose(crop.bend[0, 61 - 21 : 64 - 21] - NO_BEND, [1.25, 0.25, -0.75], atol=1e-6)
    assert Labels(Notes([0], [1], [60], [80]), GRID, 20).bend is None


def test_a_bend_lasts_through_a_frame_that_two_keys_share():
    rolls = rolls_of(bent(CURVES["a bend that is held"]))
    crossing = rolls["frame"][:, 61 - 21].argmax()
    rolls["frame"][crossing, 60 - 21 : 62 - 21] = 0.1, 0.3
    found = decode([rolls], GRID, FOLLOWING)
    assert found.pitch.tolist() == [60] and found.end == pytest.approx(3, abs=1e-3)


def test_a_note_that_fades_beside_another_ends_there():
    rolls = rolls_of(Notes([0.5, 0.6], [1.5, 3], [60, 61], [80, 80], bends=[]))
    rolls["offset"][:] = 0
    assert decode([rolls], GRID, FOLLOWING).offset == pytest.approx([1.5, 3], abs=0.02)


@pytest.mark.parametrize("pitch", [60, 62])
def test_a_bent_note_ends_when_its_own_key_or_its_seat_is_struck(pitch):
    found = decode([rolls_of(bent(CURVES["a bend that is held"], (2, 3.5, pitch)))], GRID, FOLLOWING)
    assert found.pitch.tolist() == [60, pitch] and found.offset[0] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_where_the_blocks_are_cut_makes_no_difference(seed):
    rng = np.random.default_rng(seed)
    powers = {"onset": 30, "offset": 30, "frame": 1, "bend": 1}
    rolls = {name: rng.random((FRAMES, 8), np.float32) ** power for name, power in powers.items()}
    single = [{name: roll[i : i + 1] for name, roll in rolls.items()} for i in range(FRAMES)]
    whole = list(events([rolls], GRID, FOLLOWING))
    assert whole == list(events(single, GRID, FOLLOWING))
    assert max(abs(event.strength) for event in whole if event.type == "bend") > 2


def test_curves_come_only_when_they_are_asked_for():
    rolls, plain = rolls_of(bent(CURVES["a bend that is held"])), FOLLOWING.changed(bends=False)
    assert [event.type for event in events([rolls], GRID, plain)] == ["note_on", "note_off"]
    assert decode([rolls], GRID, plain).bends is None
    assert decode([rolls], GRID, plain) == decode([rolls], GRID, FOLLOWING)
