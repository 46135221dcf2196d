import numpy as np
import pytest

from amt_jax.codecs.decoding import Decoder, decode
from amt_jax.codecs.events import Decoding
from amt_jax.codecs.rolls import ROLL_NAMES, Grid, Labels, to_rolls
from amt_jax.errors import UsageError
from amt_jax.notes.notes import Notes

HOP = 0.032
TIMINGS = ["rounded", "authors", "instant", "fractional"]
RULES = ["runs", "onsets", "peaks"]


def random_notes(seed, repeats=False):
    """Notes and rests of three frames or more; with `repeats`, half of the rests are left out."""
    random = np.random.default_rng(seed)
    steps = random.uniform(3 * HOP, 12 * HOP, (5, 12, 2))
    if repeats:
        steps[..., 0] *= random.integers(0, 2, (5, 12))
    onset, offset = np.cumsum(steps.reshape(5, -1), axis=1).reshape(-1, 2).T
    return Notes(onset, offset, np.repeat([21, 22, 60, 107, 108], 12), random.integers(1, 128, 60))


def by_pitch(notes):
    columns = np.array([notes.onset, notes.offset, notes.pitch, notes.velocity])
    return columns[:, np.lexsort((notes.onset, notes.pitch))]


def one_key(**rolls):
    return [{name: np.array(roll, np.float32)[:, None] for name, roll in rolls.items()}]


@pytest.mark.parametrize(
    ("timing", "onset", "frame", "offset"),
    [
        ("rounded", [0, 1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 0]),
        ("instant", [0, 0, 1, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]),
        ("fractional", [0, 0.75, 0.25, 0, 0], [0, 0.25, 1, 0.75, 0], [0, 0, 0, 0.75, 0.25]),
    ],
)
def test_the_rolls_of_one_note(timing, onset, frame, offset):
    notes = Notes([1.25, 0, 0], [3.25, 1, 1], [60, 20, 109], [64, 64, 64])
    rolls = to_rolls(notes, Grid(1.0, timing=timing), 5)
    expected = {"onset": onset, "frame": frame, "offset": offset, "velocity": 0.5 * np.sign(onset)}
    for name in ROLL_NAMES:
        assert (rolls[name].shape, rolls[name].dtype) == ((5, 88), np.float32)
        np.testing.assert_allclose(rolls[name][:, 39], expected[name])
        assert not np.delete(rolls[name], 39, axis=1).any()


@pytest.mark.parametrize(
    ("onsets", "offsets", "cells"),
    [
        ([1], [4], ".[==]..."),
        ([1, 3], [3, 6], ".[=[==]."),  # struck again as it ends: no offset
        ([2.9], [3.2], "...]...."),  # within one frame: no note
        ([1, 3.1], [2.9, 3.4], ".[=]...."),
        ([1, 1.2], [1.2, 4], ".[==]..."),
        ([0, 2], [7, 4], "[=[=]==]"),  # a later note is written over an earlier
        ([-2, 6], [2, 11], "==]...[="),
    ],
)
def test_a_cell_of_the_authors_labels_has_one_state(onsets, offsets, cells):
    notes = Notes(onsets, offsets, [21] * len(onsets), [64] * len(onsets))
    rolls = to_rolls(notes, Grid(1.0, pitches=1, timing="authors"), 8)
    for name, marks in {"onset": "[", "offset": "]", "frame": "[="}.items():
        assert rolls[name][:, 0].tolist() == [cell in marks for cell in cells]


def test_the_authors_round_before_they_crop():
    halfway = (np.arange(2, 2_000, 3) * 32 + 16) / 1_000
    notes = Notes(halfway, halfway + 0.064, np.full(len(halfway), 21), np.full(len(halfway), 64))
    grid, theirs = Grid(HOP, pitches=1, timing="authors"), np.rint(halfway * 16_000 / 512)
    for first in (0, 1):
        onsets = np.flatnonzero(to_rolls(notes, grid, 2_010, first * HOP)["onset"])
        np.testing.assert_array_equal(onsets + first, theirs)


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("start", [0, 7])
def test_a_time_on_a_frames_centre_marks_that_frame_alone(timing, start):
    frame = np.arange(start, start + 88)
    notes = Notes(frame * HOP, (frame + 5) * HOP, np.arange(21, 109), np.full(88, 64))
    rolls = to_rolls(notes, Grid(HOP, timing=timing), 88, start=start * HOP)
    np.testing.assert_array_equal(rolls["onset"], np.eye(88))
    np.testing.assert_array_equal(rolls["velocity"], rolls["frame" if timing == "authors" else "onset"] / 2)


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_crop_is_a_slice_of_the_whole(timing):
    notes, grid = random_notes(0, repeats=True), Grid(HOP, timing=timing)
    whole = to_rolls(notes, grid, 200)
    for first in range(0, 180, 7):
        for name, roll in to_rolls(notes, grid, 20, start=first * HOP).items():
            np.testing.assert_allclose(roll, whole[name][first : first + 20], atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("timing", TIMINGS)
def test_notes_survive_their_rolls(timing, rule, seed):
    notes, grid = random_notes(seed, repeats=rule != "runs"), Grid(HOP, timing=timing)
    found, expected = by_pitch(decode([to_rolls(notes, grid, 300)], grid, Decoding(rule))), by_pitch(notes)
    frames = {"rounded": 0.5, "authors": 0.5, "instant": 1, "fractional": 1e-4 if rule == "peaks" else 1}[
        timing
    ]
    np.testing.assert_allclose(found[:2], expected[:2], 0, frames * HOP)
    np.testing.assert_array_equal(found[2], expected[2])
    np.testing.assert_array_equal(found[3], 64 if rule == "runs" else expected[3])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rule", RULES)
def test_where_blocks_are_cut_makes_no_difference(rule, seed):
    random, grid = np.random.default_rng(seed), Grid(HOP, pitches=8)
    rolls = {name: random.random((120, 8), np.float32) ** 2 for name in ROLL_NAMES}
    whole = decode([rolls], grid, Decoding(rule))
    assert len(whole) > 50
    for cuts in (np.arange(1, 120), np.sort(random.integers(0, 121, 15))):
        blocks = (
            {name: roll[rows] for name, roll in rolls.items()} for rows in np.split(np.arange(120), cuts)
        )
        assert decode(blocks, grid, Decoding(rule)) == whole


@pytest.mark.parametrize("rule", RULES)
def test_silence_and_a_note_that_fills_the_roll(rule):
    assert decode([], Grid(1.0), Decoding(rule)) == Notes.empty()
    assert decode(one_key(onset=[0], frame=[0], offset=[0]), Grid(1.0), Decoding(rule)) == Notes.empty()
    notes = decode(one_key(onset=[1, 0, 0], frame=[1, 1, 1], offset=[0, 0, 0]), Grid(1.0), Decoding(rule))
    assert notes == Notes([0], [2.5 if rule == "peaks" else 3], [21], [64])


def test_thresholds_and_the_shortest_note():
    rolls = one_key(onset=[0.9, 0, 0, 0, 0.4, 0], frame=[1, 1, 0.4, 0, 1, 0])

    def offsets(**settings):
        return decode(rolls, Grid(1.0), Decoding(**settings)).offset.tolist()

    assert offsets() == [2]
    assert offsets(frame_threshold=0.3) == [3]
    assert offsets(onset_threshold=0.3) == [2, 5]
    assert offsets(onset_threshold=0.3, shortest_note=2) == [2]


def test_a_note_of_exactly_the_shortest_length_is_kept_wherever_it_lies():
    notes = decode(one_key(frame=[1, 1, 0] * 100), Grid(HOP), Decoding("runs", shortest_note=2 * HOP))
    assert len(notes) == 100


@pytest.mark.parametrize(
    "settings", [{"rule": "peak"}, {"onset_threshold": 0}, {"frame_threshold": np.nan}, {"shortest_note": -1}]
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(UsageError, match=next(iter(settings))):
        Decoding(**settings)


def test_the_decoder_tells_an_onset_one_frame_later_and_an_end_two():
    decoder = Decoder(Grid(1.0), Decoding("peaks"))
    frames = zip([0, 1, 0, 0, 0, 0, 0, 0], [0, 1, 1, 1, 1, 0, 0, 0], [0, 0, 0, 0, 1, 0, 0, 0], strict=True)
    told = [decoder.push(one_key(onset=[a], frame=[b], offset=[c])[0]) for a, b, c in frames]
    assert {now: [(x.type, x.time) for x in events] for now, events in enumerate(told) if events} == {
        2: [("note_on", 1.0)],
        6: [("note_off", 4.0)],
    }
    assert decoder.finish() == []


def test_key_releases_and_the_pedal_have_rolls_where_they_are_known():
    played = Notes([1], [4], [21], [64], release=[2], pedal=[[1, 4]])
    labels = Labels(played, Grid(1.0, pitches=1), 5)
    assert (labels.held.T.tolist(), labels.pedal.T.tolist()) == ([[0, 1, 0, 0, 0]], [[0, 1, 1, 1, 0]])
    unknown = Labels(Notes([1], [4], [21], [64]), Grid(1.0), 5, velocities=False)
    assert unknown.held is unknown.pedal is unknown.velocity is None


def test_a_range_of_pitches_and_one_voice():
    notes = Notes([0, 0, 0, 2], [4, 3, 4, 3], [21, 60, 72, 64], [120, 90, 50, 70])
    rolls = [to_rolls(notes, Grid(1.0), 6)]
    assert decode(rolls, Grid(1.0), Decoding().changed(lowest="C4", highest=64)).pitch.tolist() == [60, 64]
    voice = decode(rolls, Grid(1.0), Decoding().changed(lowest="Bb0", monophonic=True))
    assert voice == Notes([0, 2], [2, 3], [60, 64], [90, 70])
    later = [to_rolls(Notes([0, 1], [4, 4], [60, 64], [90, 70]), Grid(1.0), 6)]
    assert decode(later, Grid(1.0), Decoding(monophonic=True, shortest_note=2.0)).pitch.tolist() == [64]
    assert decode([], Grid(1.0), Decoding(monophonic=True)) == Notes.empty()
