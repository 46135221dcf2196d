import dataclasses

import pytest

from amt_jax import InputError, Notes
from amt_jax.codecs.rolls import Grid
from amt_jax.data.datasets import open_dataset
from amt_jax.evaluation.note_files import evaluate_files, find_files
from amt_jax.evaluation.protocols import PROTOCOLS


@pytest.fixture
def split():
    return open_dataset("synthetic/smoke", "test")


@pytest.mark.parametrize("protocol", ["default", "label_roll", "through_onsets", "frame_runs"])
def test_a_folder_is_scored_against_a_split(split, tmp_path, protocol):
    right, empty = split.recordings
    right.notes().save(tmp_path / "deep" / f"{right.name}.csv")
    for name in (empty.name, "another"):
        Notes.empty().save(tmp_path / f"{name}.mid")
    scores = evaluate_files(tmp_path, split, protocol).recordings
    assert {name: x["note_offset_velocity_f1"] for name, x in scores.items()} == {
        right.name: 1,
        empty.name: 0,
    }


def test_files_are_scored_on_the_crop_that_a_model_is(split, tmp_path):
    recording = split.recordings[0]
    start, _ = PROTOCOLS["frame_runs"].span(recording.name, 300, Grid(0.032))
    true = Notes([start - 2, start + 1, start + 21], [start - 1, start + 2, start + 22], [60] * 3, [64] * 3)
    recording.seconds, recording.notes = 300, lambda: true
    true[1].save(tmp_path / f"{recording.name}.csv")
    split = dataclasses.replace(split, recordings=[recording])
    assert evaluate_files(tmp_path, split, "frame_runs").mean["note_f1"] == 1
    assert evaluate_files(tmp_path, split, "through_onsets").mean["note_f1"] == 0.5


def test_a_recording_with_no_file_of_its_own_is_named(split, tmp_path):
    Notes.empty().save(tmp_path / "test-000.mid")
    with pytest.raises(InputError, match="test-001 has no note file"):
        evaluate_files(tmp_path, split)
    with pytest.raises(InputError, match="not clear which file is that of a/test-000"):
        find_files(tmp_path, ["a/test-000", "b/test-000"])
    with pytest.raises(InputError, match="no such folder"):
        evaluate_files(tmp_path / "absent", split)
