"""A value of the wrong type is taken as it was meant, or refused in one line that names its key."""

import json
from pathlib import Path

import pytest

from amt_jax.configs.keys import flatten, unflatten
from amt_jax.configs.loading import resolve
from amt_jax.errors import UsageError

OWN = """
from __future__ import annotations
from amt_jax import configs, research

@research.register("model", "mine")
class Mine(research.Architecture):
    width: int
    gated: bool = False
    gain: float = 1
    limit: float | None = None
    label: str | None = None
    sizes: tuple[int, ...] = ()
    free: OnlyForTypeCheckers = None

@research.register("method", "mine")
class Own(research.Method):
    share: float = 0.1

def get_config():
    config = configs.defaults("smoke")
    config.frontend, config.model = {"name": "mel"}, {"name": "mine", "width": 4}
    config.loss.weights.chroma = 1.0
    config.mine.enabled = True
    return config
"""
WAYS = ["json", "python", "override"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch, own_components):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(OWN)


def given(way, key, value):
    if way == "override":
        return resolve("own.py", {key: value})
    values = {k: x for k, x in flatten(resolve("own.py")).items() if not k.startswith(f"{key}.")}
    whole = unflatten(values | {key: value}).to_dict()
    if way == "json":
        Path("given.json").write_text(json.dumps(whole))
        return resolve("given.json")
    Path("given.py").write_text(
        f"from ml_collections import ConfigDict\nget_config = lambda: ConfigDict({whole})"
    )
    return resolve("given.py")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("key", "value", "meant"),
    [
        ("vat.enabled", "false", False),
        ("vat.enabled", 1, True),
        ("optimizer.learning_rate", "1e-4", 1e-4),
        ("batch_size", 8.0, 8),
        ("seed", "12345678901234567891", 12345678901234567891),
        ("augment.gain", ["-6", 3.0], (-6.0, 3.0)),
        ("reconstruction.model.channels", "4", 4),
        ("loss.weights.chroma", "2", 2.0),
        ("data.dir", "007", "007"),
        ("model.width", "64", 64),
        ("model.gated", "False", False),
        ("model.gain", "0.5", 0.5),
        ("model.limit", "2", 2.0),
        ("model.limit", None, None),
        ("model.label", "7", "7"),
        ("model.sizes", [1.0, "2"], (1, 2)),
        ("model.sizes", 3, (3,)),
        ("model.free", (1, "a"), (1, "a")),
        ("mine.share", "0.25", 0.25),
    ],
)
def test_a_value_is_taken_as_meant(way, key, value, meant):
    assert repr(flatten(given(way, key, value))[key]) == repr(meant)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("vat.enabled", "off?"),
        ("vat.enabled", 2),
        ("steps", None),
        ("steps", True),
        ("steps", 1.5),
        ("steps", "inf"),
        ("steps", [4]),
        ("init_from", 3),
        ("optimizer.learning_rate", "fast"),
        ("model.name", 3),
        ("model.width", "wide"),
        ("model.limit", "none at all"),
        ("model.sizes", [1.5]),
        ("mine.share", [0.1]),
    ],
)
def test_any_other_is_refused_by_its_key(way, key, value):
    with pytest.raises(UsageError, match=rf"^config\.{key} cannot be .*; give .*$"):
        given(way, key, value)


@pytest.mark.parametrize(
    ("key", "value"), [("vat", False), ("steps", {"many": 4}), ("reconstruction.model", "unet")]
)
def test_a_section_is_no_value_and_a_value_no_section(key, value):
    with pytest.raises(UsageError, match=rf"config\.{key} has the wrong form"):
        given("json", key, value)


def test_a_wrong_assignment_in_a_file_names_its_line_and_key(cli):
    Path("own.py").write_text(OWN.replace("enabled = True", "enabled = 'false'"))
    outcome = cli("config", "--config=own.py")
    assert outcome.refused(2, "own.py, line 23", "'enabled'") and outcome.err.count("\n") == 1


@pytest.mark.parametrize(
    ("name", "key", "meant"),
    [
        ("false-text", "vat.enabled", False),
        ("lr-text", "optimizer.learning_rate", 1e-4),
        ("batch-float", "batch_size", 8),
    ],
)
def test_the_faulty_files_give_train_the_value_as_meant(cli, shared, monkeypatch, name, key, meant):
    trained = []
    monkeypatch.setattr("amt_jax.training.loop.train", lambda config, *_, **__: trained.append(config))
    path = shared / f"data/faults/defaults/{name}.json"
    assert (
        cli("config", "--config", path).status == cli("train", "--config", path, "--workdir=run").status == 0
    )
    assert repr(flatten(trained[0])[key]) == repr(meant)
