"""Choosing among a run's weights, starting from some of them, and holding some still."""

import json
import shutil

import numpy as np
import pytest
from tensorboardX.proto.event_pb2 import Event
from toys import logged

import amt_jax
from amt_jax import InputError
from amt_jax.storage.stored import read_tensors
from amt_jax.storage.workdir import BEST, CHECKPOINTS, steps

TRAIN = ("train", "--config=invariant:smoke", "--config.mesh.fsdp=2")
OUTPUT = "params/transcriber/output/kernel"


def test_the_kept_checkpoints_can_each_be_named(cli, tmp_path):
    keep = "steps=7", "checkpoint_every=1", "keep.latest=1", "keep.every=3", "eval_every=2"
    assert cli(*TRAIN, *(f"--config.{x}" for x in keep), "--workdir", tmp_path).status == 0
    assert steps(tmp_path, CHECKPOINTS) == [3, 6, 7]
    (best,) = steps(tmp_path, BEST)
    kernels = {
        x: read_tensors(f"{tmp_path}{x}")[OUTPUT].tobytes() for x in ("", "@3", "@7", "@last", "@best")
    }
    assert kernels["@3"] != kernels["@7"] == kernels["@last"]
    assert kernels[""] == kernels["@best"] == read_tensors(f"{tmp_path}@{best}")[OUTPUT].tobytes()
    assert cli("export", f"{tmp_path}@3", "-o", tmp_path / "3").status == 0
    assert read_tensors(tmp_path / "3")[OUTPUT].tobytes() == kernels["@3"]
    for model, words in (
        (f"{tmp_path}@5", "6, 7"),
        (f"{tmp_path}@final", "best, last"),
        ("piano@3", "workdir"),
    ):
        with pytest.raises(InputError, match=words):
            amt_jax.load(model)


@pytest.mark.slow
def test_warm_start_takes_what_fits_and_freeze_holds_it_still(cli, trained, tmp_path):
    changes = f"warm_start={trained('diffroll')}", "model.depth=3", "freeze=layers_0,*/input/*"
    train = (*TRAIN, "--config=diffroll:smoke")
    decaying = "optimizer.weight_decay=0.5", "optimizer.average=0.9", "optimizer.clip_norm=1"
    outcome = cli(*train, *(f"--config.{x}" for x in (*changes, *decaying)), "--workdir", tmp_path)
    (afresh,) = (line for line in outcome.err.splitlines() if "afresh" in line)
    assert outcome.status == 0 and "layers_2/conv/kernel" in afresh and "layers_1" not in afresh
    old, new = read_tensors(trained("diffroll")), read_tensors(tmp_path)
    still = {name.split("/")[2] for name in old if "kernel" in name and np.array_equal(old[name], new[name])}
    assert still == {"layers_0", "input"}


def test_tensorboard_gets_the_config_the_rate_the_norm_and_a_picture(trained):
    data, values = next(trained("diffroll").glob("events.*")).read_bytes(), {}
    while data:
        length = int.from_bytes(data[:8], "little")
        values |= {value.tag: value for value in Event.FromString(data[12 : 12 + length]).summary.value}
        data = data[16 + length :]
    assert json.loads(values["config/text_summary"].tensor.string_val[0])["model"]["name"] == "diffroll"
    assert (
        values["learning_rate"].simple_value == pytest.approx(1e-3)
        and values["gradient_norm"].simple_value > 0
    )
    assert values["validation/predictions_over_labels"].image.height == 3 * 88


def test_resuming_warns_of_nothing(cli, trained, tmp_path, caplog):
    workdir = shutil.copytree(trained("invariant"), tmp_path / "run")
    assert cli(*TRAIN, "--workdir", workdir, "--config.steps=5").status == 0 and len(logged(workdir)) == 5
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_workdir_that_a_bundled_model_hides_is_pointed_out(cli, trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(trained("diffroll"), "piano")
    assert "./piano" in cli("export", "piano", "-o", "bundled").err
    assert not cli("export", "./piano", "-o", "own").err and OUTPUT in read_tensors("own")
