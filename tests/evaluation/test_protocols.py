"""Known values of each protocol, on frames of one second."""

import numpy as np
import pytest

from amt_jax import Notes
from amt_jax.codecs.events import Decoding
from amt_jax.codecs.rolls import Grid, to_rolls
from amt_jax.evaluation.protocols import PROTOCOLS, through_onsets
from amt_jax.inference.activations import Activations

GRID = Grid(1.0, pitches=1)
STRUCK_AGAIN = Notes([1, 4], [4, 8], [21, 21], [32, 96])


def scored(protocol, reference, rolls, rule="onsets", grid=GRID):
    return PROTOCOLS[protocol].score(reference, Activations(rolls, grid, Decoding(rule)))


def test_the_authors_first_note_runs_through_the_second_and_shares_its_velocity():
    assert through_onsets(to_rolls(STRUCK_AGAIN, GRID, 10), GRID, Decoding())[0] == Notes(
        [1, 4], [8, 8], [21, 21], [64, 96]
    )


@pytest.mark.parametrize(
    ("protocol", "note_f1", "note_offset_f1"),
    [
        ("default", 2 / 3, 0),
        ("label_roll", 2 / 3, 0),
        ("through_onsets", 2 / 3, 2 / 3),  # the true first note lasts as long as the run
        ("frame_runs", 1, 1),  # and here the two true notes are one
    ],
)
def test_a_perfect_frame_roll_of_a_key_struck_again(protocol, note_f1, note_offset_f1):
    rolls = {"frame": to_rolls(STRUCK_AGAIN, GRID, 10)["frame"]}
    scores = scored(protocol, STRUCK_AGAIN, rolls, "runs").scores
    assert (scores["note_f1"], scores["note_offset_f1"], scores["frame_f1"]) == pytest.approx(
        (note_f1, note_offset_f1, 1)
    )


@pytest.mark.parametrize("protocol", ["default", "label_roll", "through_onsets"])
def test_perfect_rolls_of_a_key_struck_again_are_perfect(protocol):
    assert (
        scored(protocol, STRUCK_AGAIN, to_rolls(STRUCK_AGAIN, GRID, 10)).scores["note_offset_velocity_f1"]
        == 1
    )


def velocity_scores(protocol, errors):
    """Of notes at 60 and 70 in turn, with errors that leave the fitted line alone."""
    count, onset = len(errors), np.arange(len(errors)) * 3
    heard = Notes(onset, onset + 2, [21] * count, [60, 70] * (count // 2))
    true = Notes(onset, onset + 2, heard.pitch, heard.velocity + errors)
    return scored(protocol, true, to_rolls(heard, GRID, 3 * count)).scores["note_velocity_f1"]


@pytest.mark.parametrize(("error", "theirs"), [(12, 1), (13, 0.5)])
def test_the_authors_velocity_tolerance_is_fixed(error, theirs):
    assert velocity_scores("through_onsets", [error, 0, -error, 0]) == theirs
    assert velocity_scores("default", [error, 0, -error, 0]) == 0.5


def test_the_authors_velocities_are_unrounded_and_never_negative():
    rolls = {"onset": [1, 1, 0, 1], "frame": [1, 1, 0, 1], "velocity": [0.301, -0.5, 0.9, 1.25]}
    _, strengths = through_onsets({name: np.c_[roll] for name, roll in rolls.items()}, GRID, Decoding())
    assert strengths == pytest.approx([0.1505, 1.25])
    true = Notes([0, 2], [1, 3], [21, 21], [20, 100])
    rolls = to_rolls(true, GRID, 4)
    rolls["velocity"] = 0.5 + rolls["velocity"] / 1_000  # all 64 when rounded
    assert scored("through_onsets", true, rolls).scores["note_velocity_f1"] == 1


@pytest.mark.parametrize(
    ("protocol", "recall"), [("label_roll", 0.5), ("through_onsets", 1), ("frame_runs", 1)]
)
def test_the_authors_reference_lacks_a_note_within_one_frame(protocol, recall):
    true = Notes([1, 5.1], [3, 5.3], [21, 21], [64, 64])
    scores = scored(protocol, true, to_rolls(true[:1], GRID, 8)).scores
    assert scores["note_recall"] == recall and (scores["frame_recall"] == 1) == (recall == 1)


def test_diffrolls_crop_is_seeded_by_name_and_scored_on_its_own_clock():
    span, grid = PROTOCOLS["frame_runs"].span, Grid(0.032, pitches=1)
    (start, end), other = span("a", 300, grid), span("b", 300, grid)
    assert span("a", 300, grid) == (start, end) != other and span("a", 10, grid)[0] == 0
    assert end - start == pytest.approx(640 * 0.032) and 0 < start < end <= 300
    notes = Notes([start - 1, start + 5, end + 1], [start + 1, start + 6, end + 2], [21] * 3, [64] * 3)
    heard = Activations({"frame": to_rolls(notes, grid, 640, start)["frame"]}, grid, Decoding("runs"), start)
    assert PROTOCOLS["frame_runs"].score(notes, heard).scores["note_offset_f1"] == 1


def test_thickstuns_accuracy_spans_the_piece_and_his_precision_only_its_opening():
    held = Notes([0, 3_000], [3_000, 15_001], [21, 21], [64, 64])
    rolls = {"frame": (np.arange(15_001) <= 7_500).astype("f")[:, None]}  # right for the first half
    opening, spread = (scored(name, held, rolls, "runs") for name in ("windows", "spread_windows"))
    assert (opening.scores["frame_accuracy"], opening.scores["frame_error_total"]) == (1, 0)
    assert (spread.scores["frame_accuracy"], spread.scores["frame_error_total"]) == (0.5, 0.5)
    assert spread.scores["average_precision"] == 1 and len(spread.windows[0]) == 7_500
