import subprocess
import sys

import numpy as np
import pytest

from amt_jax.errors import InputError
from amt_jax.notes.checks import MAX_NOTES
from amt_jax.notes.notes import Notes

NOTES = Notes([1.0, 0.5, 0.5], [1.5, 3.0, 0.75], [60, 67, 64], [10, 20, 30])


def test_notes_are_sorted_by_onset_then_pitch():
    assert NOTES.onset.tolist() == [0.5, 0.5, 1.0]
    assert NOTES.offset.tolist() == [0.75, 3.0, 1.5]
    assert NOTES.pitch.tolist() == [64, 67, 60]
    assert NOTES.velocity.tolist() == [30, 20, 10]
    assert (NOTES.onset.dtype, NOTES.pitch.dtype.kind, NOTES.velocity.dtype.kind) == (np.float64, "i", "i")


def test_notes_cannot_be_changed_in_place_or_through_their_source():
    onset = np.array([0.0])
    notes = Notes(onset, [1], [60], [64])
    onset[0] = 0.5
    assert notes.onset[0] == 0
    with pytest.raises(ValueError, match="read-only"):
        notes.onset[0] = 2


def test_selecting():
    assert NOTES[NOTES.pitch > 60].pitch.tolist() == [64, 67]
    assert NOTES[[2, 0]].pitch.tolist() == [64, 60]
    assert NOTES[-1] == NOTES[2:] == Notes([1], [1.5], [60], [10])
    assert NOTES[NOTES.pitch > 100] == Notes.empty() != NOTES


def test_end_and_shift():
    assert (len(NOTES), NOTES.end, len(Notes.empty()), Notes.empty().end) == (3, 3.0, 0, 0.0)
    assert NOTES.shifted(-1) == Notes([-0.5, -0.5, 0], [-0.25, 2, 0.5], NOTES.pitch, NOTES.velocity)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (([0, 1], [1], [60], [64]), "one length"),
        (([[0]], [[1]], [[60]], [[64]]), "flat"),
        (([np.nan], [1], [60], [64]), "finite"),
        (([0], [np.inf], [60], [64]), "finite"),
        (([1], [1], [60], [64]), "later than the onset"),
        (([0], [1], [128], [64]), "pitch is 128"),
        (([0], [1], [60.5], [64]), "pitch is 60.5"),
        (([0], [1], [60], [0]), "velocity is 0"),
        (([0], [1], [60], [0.8]), "velocity is 0.8"),
        ([np.broadcast_to(1.0, MAX_NOTES + 1)] * 4, "split"),
    ],
)
def test_impossible_notes_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        Notes(*columns)


def test_to_pretty_midi():
    (piano,) = NOTES.to_pretty_midi().instruments
    found = [(note.start, note.end, note.pitch, note.velocity) for note in piano.notes]
    assert found == [(0.5, 0.75, 64, 30), (0.5, 3.0, 67, 20), (1.0, 1.5, 60, 10)]


def test_reading_notes_loads_no_heavy_library():
    code = "import sys; from amt_jax import read_notes; print({'jax', 'matplotlib', 'pretty_midi'} & "
    code += "set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
