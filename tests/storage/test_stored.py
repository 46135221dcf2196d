import json
import shutil

import pytest
import safetensors
import safetensors.numpy

import amt_jax
from amt_jax import InputError
from amt_jax.storage.stored import BUNDLED, read_model, write_model

pytestmark = pytest.mark.usefixtures("one_device")


def rewritten(path, metadata=None, change=lambda tensors: None):
    with safetensors.safe_open(BUNDLED["piano"], "np") as file:
        metadata = {**file.metadata(), **(metadata or {})}
    tensors = safetensors.numpy.load_file(BUNDLED["piano"])
    change(tensors)
    safetensors.numpy.save_file(tensors, path, metadata)
    return path


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_bytes(BUNDLED["piano"].read_bytes()[:-9]), "damaged"),
        (lambda path: path.write_bytes(b"no model"), "damaged"),
        (lambda path: rewritten(path, {"format_version": "2"}), "newer"),
        (lambda path: rewritten(path, {"config": "{}"}), "config is damaged"),
        (lambda path: rewritten(path, change=lambda t: t.pop("params/transcriber/keys")), "transcriber/keys"),
        (
            lambda path: rewritten(path, change=lambda t: t["params/transcriber/keys"].fill("nan")),
            "not finite",
        ),
        (lambda path: None, "no such model"),
    ],
)
def test_a_bad_model_file_gets_a_clear_message(tmp_path, write, message):
    write(tmp_path / "model.safetensors")
    with pytest.raises(amt_jax.InputError, match=message):
        amt_jax.load(tmp_path / "model.safetensors")


def test_a_newer_workdir_and_a_plain_folder_are_told_apart(trained, tmp_path):
    with pytest.raises(amt_jax.InputError, match="no workdir"):
        amt_jax.load(tmp_path)
    workdir = shutil.copytree(trained("diffroll"), tmp_path / "run")
    (workdir / "run.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(amt_jax.InputError, match="newer"):
        amt_jax.load(workdir)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("rolls.pitches", 10**9),
        ("frontend.windows", [1024, 2**30]),
        ("frontend.hop_length", 0),
        ("model.dilations", [1] * 10**5),
        ("chunks.frames", 10**9),
    ],
)
def test_absurd_sizes_are_refused_before_anything_is_made_of_them(tmp_path, key, value):
    model = read_model("light")
    section, name = key.split(".")
    model.config[section][name] = value
    write_model(tmp_path / "absurd", model)
    with pytest.raises(InputError, match=f"absurd: .*{key}"):
        read_model(tmp_path / "absurd")
