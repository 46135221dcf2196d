import numpy as np
import pytest

from amt_jax import Notes
from amt_jax.notation.options import Options
from amt_jax.notation.reading import Reading
from amt_jax.notation.sheet import Sheet


@pytest.mark.parametrize(("gap", "length"), [(0.5, 0.25), (2, 1.75), (2, 1.5), (0.5, 0.5)])
def test_a_length_that_a_user_has_set_is_written(gap, length):
    onset = 1 + gap * np.arange(16)
    offset = onset + np.where(np.arange(16) == 4, length, 0.95 * gap)
    reading = Reading(Notes(onset, offset, np.resize([72, 76, 79, 76], 16), np.full(16, 80)))
    reading.has_set_length[4] = True
    sheet = Sheet(reading, Options(time="4/4", bpm=120, pickup=0, steady=True))
    assert (sheet.ends - onset)[3:6] == pytest.approx([gap, length, gap], abs=0.01)
