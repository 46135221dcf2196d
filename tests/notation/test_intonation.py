import numpy as np
import pytest
from scores import line

import amt_jax
from amt_jax.notes.notes import changed

TUNE = np.resize([62, 66, 69, 71, 69, 67, 66, 64, 62, 69, 74, 73, 74, 69, 66, 62], 48)


def sung(cents):
    """As a transcription has it: at the nearest keys, bent by the rest."""
    exact = TUNE + cents / 100
    notes = line([(beat, 1, pitch) for beat, pitch in enumerate(exact.round())])
    return changed(notes, bends=np.column_stack([range(48), notes.onset, exact - notes.pitch]))


@pytest.mark.parametrize("last", [0, -45, -100, -180, 90])
def test_a_singer_who_drifts_is_written_in_the_first_key(last, written):
    sheet = amt_jax.notate(sung(np.linspace(0, last, 48) + np.random.default_rng(0).normal(0, 12, 48)))
    assert list(sheet.notes.pitch) == list(TUNE) and written(sheet, "fifths") == ["2"]


def test_a_change_of_key_and_a_blue_note_are_no_drift():
    cents = np.repeat([0, 100], 24) + 40 * (np.arange(48) % 7 == 3)
    assert list(amt_jax.notate(sung(cents)).notes.pitch) == list(TUNE + np.repeat([0, 1], 24))
