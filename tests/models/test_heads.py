"""A new model is one file and one config, whatever heads it has."""

import json

import flax.linen as nn
import numpy as np
import pytest
from toys import logged
from trees import write_audio

import amt_jax
from amt_jax.models.heads import Architecture, Head, usual_heads
from amt_jax.registry import register

CONFIG = """
from amt_jax.configs import defaults
def get_config():
    config = defaults("smoke")
    config.frontend, config.model = {"name": "log_frequency", "windows": (1024,)}, {"name": "pedalling"}
    config.loss.weights.pedal = 2.0
    config.decoding.rule = "runs"
    config.adversarial.enabled = config.vat.enabled = True
    config.mesh.fsdp = 2
    return config
"""


def pitch_classes(labels):
    return np.pad(labels.frame, ((0, 0), (0, 8))).reshape(labels.frames, -1, 12).max(axis=1)


class Pedalling(Architecture):
    @property
    def heads(self):
        return {
            **usual_heads(self.pitches, "frame"),
            "pedal": Head(1, "pedal"),
            "chroma": Head(12, pitch_classes),
        }

    @nn.compact
    def __call__(self, features, train):
        return {name: nn.Dense(head.width, name=name)(features) for name, head in self.heads.items()}


@pytest.mark.slow
@pytest.mark.parametrize("labels", ["mid", "csv"])
def test_heads_of_other_widths_train_export_and_transcribe(
    cli, tmp_path, monkeypatch, song, labels, own_components
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pedalling.py").write_text(CONFIG)
    write_audio(tmp_path / "source/a.wav")
    played = amt_jax.Notes([0.25], [0.75], [69], [80], release=[0.5], pedal=[[0.3, 0.75]])
    played.save(f"source/a.{labels}", lengths="key_release" if labels == "mid" else "sounding")
    cli("prepare", "folder", "--source=source", "--data-dir=data", "--workers=1")
    register("model", "pedalling")(Pedalling)
    data = ("--config.data.train=folder", "--config.data.dir=data", "--config.steps=20")
    assert cli("train", "--config=pedalling.py", "--workdir=run", *data).status == 0
    assert cli("export", "run", "-o", "model.safetensors").status == 0
    assert cli("transcribe", song, "--model=model.safetensors", "--format=mid,npz").status == 0

    chroma, pedal = ([x for _, x in logged(tmp_path / "run", f"loss/{name}")] for name in ("chroma", "pedal"))
    assert chroma[-1] < chroma[0]
    assert all(pedal) if labels == "mid" else not any(pedal)  # a table knows no pedal, and teaches none
    with np.load("song.npz") as rolls:
        assert {name: rolls[name].shape[1] for name in ("frame", "pedal", "chroma")} == {
            "frame": 88,
            "pedal": 1,
            "chroma": 12,
        }
    assert json.loads((tmp_path / "run/config.json").read_text())["loss"]["weights"]["pedal"] == 2
