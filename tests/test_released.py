"""What earlier releases stored still opens. `released/1.tar.gz` holds the first formats, as commit 7f8f486
wrote them: a folder dataset, a workdir of `piano:smoke` trained on it, its export, and its activations."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
import soundfile

from amt_jax.data.datasets import open_dataset
from amt_jax.notes.notes import Notes
from amt_jax.storage.workdir import CHECKPOINTS, read_config, steps

pytestmark = pytest.mark.usefixtures("one_device")


@pytest.fixture(autouse=True)
def unpacked(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).parent / "released/1.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("model", ["model.safetensors", "workdir"])
def test_a_model_gives_the_same_activations(cli, model):
    assert cli("transcribe", "train.wav", "--model", model, "-o", "again.npz").status == 0
    with np.load("rolls.npz") as then, np.load("again.npz") as now:
        assert then.keys() == now.keys()
        for name in then:
            np.testing.assert_allclose(now[name], then[name], rtol=1e-3)


def test_a_dataset_holds_the_same_recording():
    (recording,) = open_dataset("folder", "train", "data").recordings
    assert recording.notes() == Notes([0.1, 0.4], [0.5, 0.9], [60, 67], [70, 90])
    np.testing.assert_array_equal(recording.audio(), soundfile.read("train.wav")[0])


def test_a_run_resumes_under_the_recipe_that_it_began_with(cli):
    begun = read_config("workdir")
    changes = ["--config.data.train=folder", "--config.data.dir=data", "--config.model.channels=4"]
    assert cli("train", "--config=piano:smoke", "--workdir=workdir", *changes, "--config.steps=3").status == 0
    assert steps("workdir", CHECKPOINTS) == [2, 3]
    frontend = {**begun["frontend"], "novelty_windows": []}
    assert read_config("workdir") == {**begun, "steps": 3, "frontend": frontend}
