from unittest import mock

import pytest
from oracles import FRAMES, GRID, hearing, split_of

from amt_jax import InputError, Notes
from amt_jax.codecs.rolls import to_rolls
from amt_jax.evaluation.api import evaluate_model
from amt_jax.evaluation.report import Report

TRUE, GHOST = Notes([0.32], [0.96], [60], [64]), Notes([1.6], [1.92], [72], [64])
SPLITS = {name: split_of({name: TRUE}) for name in ("validation", "test")}


def rolls(onset, frame):
    """Each pair is the activation of the true note, and that of a false one or of a false tail."""
    true, ghost, tail = (to_rolls(notes, GRID, FRAMES) for notes in (TRUE, GHOST, TRUE.shifted(0.64)))
    return {
        "onset": onset[0] * true["onset"] + onset[1] * ghost["onset"],
        "frame": frame[0] * true["frame"] + frame[1] * tail["frame"],
    }


def tuned(transcriber, splits=SPLITS, **options):
    with (
        mock.patch("amt_jax.evaluation.api.load_one", return_value=transcriber),
        mock.patch("amt_jax.evaluation.api.open_dataset", lambda name, split, *_, **__: splits[split]),
    ):
        return evaluate_model("model", "data", tune=True, **options)


def test_thresholds_come_from_one_pass_over_validation_and_are_used():
    report = tuned(hearing([rolls((0.82, 0.72), (0.92, 0.62)), rolls((0.92, 0.62), (0.72, 0.52))]))
    assert report.tuned == {"onset_threshold": 0.75, "frame_threshold": 0.65}
    assert report.mean["note_offset_f1"] == 1 and Report.from_json(report.to_json()) == report


def test_a_threshold_that_is_as_good_as_any_stays():
    assert tuned(hearing([TRUE] * 2)).tuned == {"onset_threshold": 0.5, "frame_threshold": 0.5}


@pytest.mark.parametrize(
    ("rule", "protocol"), [("runs", "default"), ("onsets", "frame_runs"), ("onsets", "spread_windows")]
)
def test_only_a_threshold_that_is_read_is_tuned(rule, protocol):
    heard = rolls((0, 0), (0.22, 0.12))
    heard["frame"][60:70, 0] = 0.12
    splits = {
        name: split_of({name: Notes([0.32, 2.24], [0.96, 2.88], [60, 70], [64, 64])}) for name in SPLITS
    }
    heard["frame"][70:90, 70 - 21] = 0.22
    assert tuned(hearing([heard] * 2, rule), splits, protocol=protocol).tuned == {"frame_threshold": 0.2}


def test_a_threshold_that_is_given_is_kept():
    assert tuned(hearing([TRUE] * 2), onset_threshold=0.5).tuned.keys() == {"frame_threshold"}
    with pytest.raises(InputError, match="none is left to tune"):
        tuned(hearing([TRUE], "runs"), frame_threshold=0.5)


def test_tuning_needs_validation_and_warns_if_that_is_scored(caplog):
    with pytest.raises(InputError, match="no validation recording"):
        tuned(hearing([]), {**SPLITS, "validation": split_of({})})
    tuned(hearing([TRUE] * 2))
    assert "flatters" not in caplog.text
    tuned(hearing([TRUE] * 2), split="validation")
    assert "flatters" in caplog.text
