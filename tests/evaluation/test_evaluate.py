import json
import types

import pytest
from oracles import pending

from amt_jax.codecs.events import Decoding
from amt_jax.codecs.rolls import Grid, to_rolls
from amt_jax.data.datasets import open_dataset
from amt_jax.evaluation.evaluate import evaluate, select
from amt_jax.inference.activations import Activations

pytestmark = pytest.mark.usefixtures("one_device")


def oracle(recording, grid):
    """A transcriber whose activations are the labels."""

    def each(sources, rate):
        for audio in sources:
            rolls = to_rolls(recording.notes(), grid, int(len(audio) / rate / grid.seconds))
            yield pending(Activations(rolls, grid, Decoding()))

    pipeline = types.SimpleNamespace(grid=grid, gives_rolls=True)
    return types.SimpleNamespace(
        pipeline=pipeline, decoding=Decoding(), each=each, compile_together=lambda: None
    )


def test_only_the_papers_protocols_forgive_a_coarse_grid():
    dataset = select(open_dataset("synthetic/smoke", "test"), ["*000"])
    rounded, instant = (oracle(dataset.recordings[0], Grid(0.2, timing=t)) for t in ("rounded", "instant"))
    assert evaluate(rounded, dataset).mean["note_f1"] < 0.9
    report = evaluate(rounded, dataset, "label_roll")
    assert report.mean["note_offset_f1"] == report.mean["frame_f1"] == 1 and "rounded" in report.protocol
    assert evaluate(instant, dataset, "windows").pooled["average_precision"] == 1
    assert evaluate(instant, dataset, "spread_windows").pooled == {"average_precision": 1}


def test_the_report_never_replaces_the_model(cli, tmp_path):
    (model := tmp_path / "model.safetensors").write_bytes(b"weights")
    assert cli("evaluate", "--dataset=synthetic/smoke", "--model", model, "--json", model).refused(1, "input")


def test_the_command_writes_the_promised_keys(cli, tmp_path):
    options = ("--dataset=synthetic/smoke", "--split=all", "--only", "test*", "*n-000")
    assert cli("evaluate", *options, "--json", tmp_path / "s.json").status == 0
    report = json.loads((tmp_path / "s.json").read_text())
    assert list(report["recordings"]) == ["test-000", "test-001", "train-000", "validation-000"]
    for name in ("note", "note_offset", "note_offset_velocity", "frame"):
        for key in (f"{name}_{kind}" for kind in ("f1", "precision", "recall")):
            assert report["mean"][key] == pytest.approx(
                sum(x[key] for x in report["recordings"].values()) / 4
            )
