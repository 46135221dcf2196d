"""Parts of a user's own, from outside the package."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import pytest
import soundfile
from toys import finish, logged, start

import amt_jax
from amt_jax import configs, registry, research
from amt_jax.configs.loading import resolve
from amt_jax.training.build import build

EXAMPLES = Path(__file__).parents[1] / "examples"
PROJECT = """
[project]
name = "my-ideas"
version = "1"
[project.entry-points.amt_jax]
model = "transformer"
method = "mean_teacher"
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[tool.hatch.build.targets.wheel]
include = ["*.py"]
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch, own_components):
    monkeypatch.chdir(tmp_path)


def installed(folder):
    """Builds the examples' wheel, and unpacks it as pip would."""
    (folder / "pyproject.toml").write_text(PROJECT)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=folder, check=True)
    shutil.unpack_archive(next(folder.glob("dist/*.whl")), "site", "zip")
    return {"PYTHONPATH": os.pathsep.join([os.path.abspath("site"), os.environ.get("PYTHONPATH", "")])}


@pytest.mark.slow
@pytest.mark.parametrize("as_plug_in", [False, True])
def test_the_examples_train_resume_export_and_transcribe(song, tmp_path, as_plug_in):
    shutil.copytree(EXAMPLES, mine := tmp_path / "mine")
    assert all(
        len((mine / f"{x}.py").read_text().splitlines()) <= 80 for x in ("transformer", "mean_teacher")
    )
    if as_plug_in:
        Path("config.py").write_text("from transformer import get_config")
        imports, variables, config = [], installed(mine), "config.py:smoke"
        shutil.rmtree(mine)
    else:
        imports = ["--import=mine/transformer.py", "--import=mine/mean_teacher.py"]
        variables, config = {}, "mine/transformer.py:smoke"

    def run(*arguments):
        return finish(start(*arguments, *imports, **variables))

    train = "train", "--config", config, "--workdir=run"
    run(*train, "--config.steps=2", "--config.mean_teacher.enabled", "--config.mean_teacher.weight=3")
    assert "Warning" not in run(*train)[1].title()
    assert [step for step, value in logged(Path("run"), "loss/disagreement") if value > 0] == [1, 2, 3, 4]
    run("export", "run", "-o", "model.safetensors")
    run("transcribe", song, "--model=model.safetensors", "--format=mid,npz")
    assert np.load("song.npz")["onset"].shape == (-(-soundfile.info(song).frames // 512), 88)


@pytest.mark.slow
def test_a_stored_model_names_the_part_that_it_lacks_and_runs_no_code(cli, song):
    config = configs.load(f"{EXAMPLES / 'transformer.py'}:smoke")
    research.train(config, "run", {"steps": 1})
    assert config.steps == 4 and "mean_teacher" not in json.loads(Path("run/config.json").read_text())
    scores = research.evaluate("run", "synthetic/smoke", only="test-000")
    assert list(scores["recordings"]) == ["test-000"] and 0 <= scores["mean"]["frame_f1"] <= 1
    del registry.components("model")["transformer"]
    for command in (("transcribe", song, "--model=run"), ("export", "run", "-o", "x")):
        outcome = cli(*command)
        assert outcome.refused(1, "'transformer'", "--import") and "damaged" not in outcome.err


OWN = """
import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from amt_jax import configs, research

def doubled(labels):
    return 2 * labels.frame

@research.register("frontend", "hops")
class Hops(research.Frontend):
    gain: float = -1.0

    def __call__(self, audio):
        return self.gain * audio.reshape(len(audio), -1, self.hop_length)

@research.register("model", "line")
class Line(research.Architecture):
    shift: int = -2
    unused: int = 0

    @property
    def heads(self):
        return {"frame": research.Head(self.pitches, doubled, loss=lambda y, target: jnp.abs(y - target))}

    @nn.compact
    def __call__(self, features, train):
        return {"frame": nn.Dense(self.pitches, kernel_init=nn.initializers.zeros)(features) + self.shift}

def get_config():
    config = configs.defaults("smoke")
    config.frontend, config.model, config.decoding.rule = {"name": "hops"}, {"name": "line"}, "runs"
    return config
"""


@pytest.mark.slow
def test_a_front_end_a_target_and_a_loss_of_ones_own_reach_the_loading_workers(cli):
    Path("own.py").write_text(OWN)
    options = "--config.data.workers=1", "--config.frontend.hop_length=256", "--config.model.shift=-3"
    assert cli("train", "--config=own.py", "--workdir=run", *options).status == 0
    batch = next(research.batches("own.py", {"frontend.hop_length": 256}))
    assert batch["audio"].shape == (8, 16 * 256) and isinstance(batch["frame"], np.ndarray)
    assert logged(Path("run"))[0][1] == pytest.approx(3 + batch["frame"].mean()) and batch["frame"].max() == 2


def test_every_command_takes_imports(cli):
    from amt_jax.cli import main

    Path("broken.py").write_text("import os\n\nos.no_such_thing\n")
    needed = {
        **dict.fromkeys(["transcribe", "notate", "prepare"], "x"),
        **dict.fromkeys(["config", "doctor"], "--config=piano"),
        "listen": "-",
        "score": "a b",
        "serve": "--port=0",
        "train": "--config=piano --workdir=w",
        "evaluate": "--dataset=maps",
        "export": "x -o y",
        "import-torch": "x --config=piano -o y",
        "generate": "--model=x --seconds=1 -o y.mid",
        "inpaint": "song.wav --model=x --mask=0:1 -o y.mid",
        "plan": "--config=piano --devices=4",
    }
    soundfile.write("song.wav", np.zeros(16_000), 16_000)
    for name in main.COMMANDS:
        with mock.patch("jax.config.update"):  # `plan` would set up devices of its own
            outcome = cli(name, *needed.get(name, "").split(), "--import=broken.py")
        assert outcome.refused(2, "broken.py, line 3", "no_such_thing"), name


def test_mistakes_in_a_part_are_named():
    with pytest.raises(amt_jax.InputError, match="has a model named 'piano'"):
        research.register("model", "piano")(type("Mine", (research.Architecture,), {"__module__": "mine"}))
    with pytest.raises(amt_jax.InputError, match=r"derived from amt_jax\.research\.Method"):
        research.register("method", "mine")(int)
    with pytest.raises(amt_jax.InputError, match=r"derived from amt_jax\.research\.Architecture"):
        research.register("model", "plain")(nn.Dense)
    Path("own.py").write_text(OWN.replace("jnp.abs(y - target)", "jnp.mean(y)"))
    with pytest.raises(amt_jax.InputError, match=r"head frame has shape \(\)"):
        research.train("own.py", "run")
    with pytest.raises(amt_jax.InputError, match=r"unknown method 'absent'.*--import"):
        config = configs.load("piano:smoke")
        config.absent = {"enabled": True}
        build(resolve(config))


def test_two_files_may_not_register_one_name_but_an_edited_one_may(cli):
    for name, text in (("own.py", OWN), ("own.py", OWN + "# edited"), ("copy.py", OWN)):
        Path(name).write_text(text)
        outcome = cli("config", "--config", name)
        assert outcome.status == 0 if name == "own.py" else outcome.refused(2, "own.py", "copy.py", "'hops'")


def test_a_front_ends_fields_can_be_overridden():
    pipeline, _ = build(
        resolve("unet_reconstruction:smoke", {"frontend.n_mels": "80", "frontend.hop_length": "256"})
    )
    assert pipeline.features(jnp.zeros((1, 4_096))).shape == (1, 16, 80) and pipeline.grid.seconds == 0.016
    assert "style" not in resolve("onsets_frames", {"frontend.name": "cqt", "frontend.n_bins": 88}).frontend
