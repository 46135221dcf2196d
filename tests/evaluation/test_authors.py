"""Labels and scores against what the authors' own code made of two excerpts of MAPS."""

import json

import numpy as np
import pytest

from amt_jax import Notes
from amt_jax.codecs.events import Decoding
from amt_jax.codecs.rolls import Grid, to_rolls
from amt_jax.evaluation.protocols import PROTOCOLS, through_onsets
from amt_jax.inference.activations import Activations

GRID = Grid(512 / 16_000, timing="authors")
OUR_WORDS = {
    "MusicNet/micro_avg_P": "average_precision",
    "-with-offsets-and-velocity": "_offset_velocity",
    "-with-offsets": "_offset",
    "-with-velocity": "_velocity",
    **{f"{kind}_error": f"error_{kind}" for kind in ("substitution", "miss", "false_alarm", "total")},
    "/": "_",
}


@pytest.fixture(params="ab")
def excerpt(request, shared):
    """Its notes, its arrays and its figures."""
    with np.load(shared / "reference/scoring.npz") as stored:
        arrays = {name[2:]: stored[name] for name in stored if name[0] == request.param}
    figures = json.loads((shared / "reference/scoring.json").read_text())["excerpts"][request.param]
    return Notes(*arrays["notes"].T), arrays, figures


def in_our_words(figures):
    renamed = {}
    for key, value in figures.items():
        for theirs, ours in OUR_WORDS.items():
            key = key.replace(theirs, ours)
        renamed[key] = value
    return {key: value for key, value in renamed.items() if "chroma" not in key}


def predicted(arrays):
    rolls = {name: arrays[f"predicted_{name}"] / np.float32(256) for name in ("onset", "frame")}
    return {**rolls, "velocity": arrays["predicted_velocity"].astype(np.float32)}


def test_every_label_roll(excerpt):
    notes, arrays, figures = excerpt
    for name, roll in to_rolls(notes, GRID, 700).items():
        np.testing.assert_array_equal(roll * (128 if name == "velocity" else 1), arrays[f"label_{name}"])
    for crop, roll in zip(figures["diffroll"], arrays["diffroll_frame"], strict=True):
        start = crop["first_frame"] * GRID.seconds
        np.testing.assert_array_equal(to_rolls(notes, GRID, 640, start)["frame"], roll)


def test_every_figure(excerpt):
    notes, arrays, figures = excerpt

    def scores(protocol, rolls, first=0):
        heard = Activations(rolls, Grid(GRID.seconds), Decoding(), first * GRID.seconds)
        return PROTOCOLS[protocol].score(notes, heard).scores

    rolls, second = predicted(arrays), arrays["predicted_frame_2"] / np.float32(256)
    passes = (
        {key: x for key, x in figures["reconstruction"].items() if not key.endswith("2")},
        {key[:-1].removesuffix("_"): x for key, x in figures["reconstruction"].items() if key.endswith("2")},
    )
    cases = [
        (scores("through_onsets", rolls), figures["kim_bello"]),
        (scores("through_onsets", {"frame": rolls["frame"]}), passes[0]),
        (scores("through_onsets", {"frame": second}), passes[1]),
    ]
    for crop in figures["diffroll"]:
        first = crop["first_frame"]
        cases.append((scores("frame_runs", {"frame": rolls["frame"][first:][:640]}, first), crop["scores"]))
    for ours, theirs in cases:
        expected = in_our_words(theirs)
        assert {key: ours[key] for key in expected} == pytest.approx(expected, abs=1e-6)
    assert sum(len(in_our_words(theirs)) for _, theirs in cases) == 136 // 2


def test_their_notes_in_a_file_score_as_their_rolls_do(excerpt, cli, tmp_path):
    notes, arrays, figures = excerpt
    Notes(notes.onset, np.minimum(notes.offset, 700 * GRID.seconds), notes.pitch, notes.velocity).save(
        true := tmp_path / "true.csv"
    )
    through_onsets(predicted(arrays), GRID, Decoding())[0].save(heard := tmp_path / "heard.csv")
    assert cli("score", true, heard, "--protocol=through_onsets", "--json", tmp_path / "s.json").status == 0
    ours = json.loads((tmp_path / "s.json").read_text())["mean"]
    for key, value in in_our_words(figures["kim_bello"]).items():
        assert ours[key] == pytest.approx(value, abs=0.005 if "velocity" in key else 1e-6), key
