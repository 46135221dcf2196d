"""The scripts that train `band`'s networks apart must fit the model that they are joined into."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest

from amt_jax import Notes, Part
from amt_jax.codecs.codec import Crop
from amt_jax.codecs.rolls import Grid
from amt_jax.models import planes, timbre
from amt_jax.notes.instruments import INSTRUMENTS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recipe():
    return runpy.run_path(str(Path(__file__).parents[1] / "recipes/band-timbre.py"))


def test_some_keys_alone_get_the_answers_that_they_get_among_all(recipe):
    levels = np.random.default_rng(0).normal(size=(2, 3, 1, 24, 98)).astype("f")
    dense, keys = timbre.Timbre(8, 88), np.array([70, 3, 87, 3])
    params = dense.init(jax.random.key(0), levels, False)
    heard = planes.harmonics(timbre.halved(levels), timbre.HARMONICS, 88)[..., keys]
    alone = recipe["Sparse"](8).apply(params, heard, keys)
    for some, every in zip(alone, dense.apply(params, levels, False), strict=True):
        np.testing.assert_allclose(some, every[:, :, :: timbre.STRIDE, keys], atol=1e-5)


def test_a_track_is_labelled_where_its_notes_begin(recipe):
    notes = Notes.join({Part("Oboe", 68): Notes([0.24], [3.0], [60], [80])})
    players = recipe["Who"]().encode(Crop(Grid(0.032), 32, notes))["players"]
    oboe = [x.part.name for x in INSTRUMENTS].index("Oboe")
    assert players[39, :, oboe] == pytest.approx([0, 1, 0.75, 0], abs=1e-3)
    assert players.sum() == pytest.approx(1.75, abs=1e-3)
