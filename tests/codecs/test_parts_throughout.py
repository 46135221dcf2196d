"""Drums, programs and a codec of one's own, where code for one piano roll meets them."""

import types
from unittest import mock

import numpy as np
import pytest
from oracles import GRID, pending, split_of

from amt_jax import InputError, Notes, Part, load, score
from amt_jax.codecs.chunks import Chunk
from amt_jax.codecs.codec import Codec
from amt_jax.codecs.events import Decoding
from amt_jax.data.mapped import MappedRecordings
from amt_jax.evaluation.thresholds import best_thresholds
from amt_jax.inference.activations import Activations

TUNE, KICK = Notes([0], [1], [60], [64]), Notes([0], [1], [36], [64])


class Silent(Codec):
    def decode(self, predictions):
        return iter(())


def test_resident_batches_take_no_drum_for_a_pitch(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    band = Notes.join({Part("Piano"): TUNE, Part("Kit", drums=True): KICK})
    recording = types.SimpleNamespace(seconds=1.0, notes=lambda: band, audio=lambda _, n: np.zeros(n))
    sounding = MappedRecordings([(recording, 100)], "band").sounding(np.array([0]), np.array([[0.5]]))
    assert np.flatnonzero(sounding).tolist() == [60]


def test_a_program_from_a_table_of_floats_names_its_instrument():
    """As a dataset of format 2 stores it."""
    notes = Notes([0], [1], [60], [64], program=np.array([40.0]))
    assert notes.parts[0].title == notes.to_pretty_midi().instruments[0].name == "Violin"


def test_drums_of_an_unknown_kit_are_scored():
    drums = Notes.join({Part("", None, drums=True): KICK})
    assert score(drums, drums)["drum_f1"] == 1


def test_a_prediction_holds_only_the_models_outputs():
    class Telling(Codec):
        def decode(self, predictions):
            return ((list(x.outputs), x.start, x.end) for x in predictions)

    blocks = Telling().stitch([(Chunk(np.zeros(1), 10, 20), {"tokens": np.zeros(3)})], None)
    assert list(Telling().events(blocks, GRID, Decoding())) == [(["tokens"], 0.32, 0.64)]


def test_a_model_without_rolls_has_no_thresholds_to_tune():
    transcriber = mock.Mock()
    transcriber.pipeline.grid = GRID
    transcriber.each.return_value = [pending(Activations({}, GRID, Decoding(), codec=Silent()))]
    with pytest.raises(InputError, match="has no thresholds"):
        best_thresholds(transcriber, split_of({"a": TUNE}))


def test_a_model_without_rolls_refuses_a_threshold():
    stored = types.SimpleNamespace(pipeline=types.SimpleNamespace(gives_rolls=False))
    reading = mock.patch("amt_jax.inference.api.read_model", return_value=stored)
    checking = mock.patch("amt_jax.inference.api.require_trained_code")
    with reading, checking, pytest.raises(InputError, match="has no thresholds"):
        load("tokens.safetensors", onset_threshold=0.3)
