"""The one rule for outputs, in each command that writes."""

import json
import os
from pathlib import Path

import pytest

from amt_jax import Notes

pytestmark = pytest.mark.usefixtures("one_device")

# The work of all but `export` and `score` would fail, so a refusal that names the output came before it.
COMMANDS = {
    "export live -o": "a.safetensors",
    "export light -o": "a.onnx",
    "import-torch absent.pt --config diffroll -o": "a.safetensors",
    "generate --model live --seconds 1 -o": "a.mid",
    "generate --model live --seconds 1 -o new.mid --plot": "a.png",
    "inpaint song.wav --model live --mask 1:2 -o new.mid --animate": "a.gif",
    "listen - --model absent -o": "a.mid",
    "score notes.csv notes.csv --json": "a.json",
    "score notes.csv notes.csv --plot": "a.png",
    "evaluate --dataset absent --json": "a.json",
}


@pytest.fixture(autouse=True)
def folder(song, monkeypatch):
    monkeypatch.chdir(song.parent)
    Notes([0], [1], [60], [64]).save("notes.csv")


@pytest.mark.parametrize(("command", "name"), COMMANDS.items())
def test_an_existing_file_is_kept_before_any_work(cli, command, name):
    Path(name).write_text("precious")
    assert (
        cli(*command.split(), name).refused(1, name, "--overwrite") and Path(name).read_text() == "precious"
    )
    assert sorted(os.listdir()) == [name, "notes.csv", "song.wav"]


@pytest.mark.parametrize("command", [x for x in COMMANDS if x.endswith(("--json", "live -o", "roll -o"))])
def test_a_folder_is_no_file(cli, command):
    assert cli(*command.split(), ".", "--overwrite").refused(1, "a folder")


def test_overwrite_replaces_all_but_an_input(cli):
    Path("a.safetensors").write_text("old")
    assert cli("export", "live", "-o", "a.safetensors", "--overwrite").status == 0
    assert Path("a.safetensors").stat().st_size > 10**5
    for command in (
        "export a.safetensors -o a.safetensors",
        "evaluate --model a.safetensors --dataset absent --json a.safetensors",
        "score notes.csv notes.csv --json notes.csv",
    ):
        assert cli(*command.split(), "--overwrite").refused(1, "is an input")


def test_a_workdirs_records_are_inputs(cli):
    Path("run").mkdir()
    Path("run/config.json").write_text("{}")
    command = "evaluate --model run@last --dataset absent --json run/config.json --overwrite"
    assert cli(*command.split()).refused(1, "is an input")


def test_a_report_replaces_an_earlier_one(cli):
    Notes.empty().save("empty.csv")
    for estimate, f1 in (("notes.csv", 1), ("empty.csv", 0)):
        assert cli("score", "notes.csv", estimate, "--json", "a.json").status == 0
        assert json.loads(Path("a.json").read_text())["mean"]["note_f1"] == f1


@pytest.mark.parametrize("name", ["song.wav", "rec.FLAC", "notes.csv", "a.tflite"])
def test_no_model_is_written_under_another_formats_suffix(cli, name):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cli("export", "live", "-o", name, "--overwrite").refused(2, name, ".safetensors or .onnx")
    assert cli("import-torch", "a.pt", "--config=diffroll", "-o", name, "--overwrite").refused(2, name)
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_demo_keeps_a_file_and_still_plays_its_own_piece(cli):
    Path("demo.wav").write_text("precious")
    status, out, err = cli("demo", "-o", ".")
    assert status == 0 and "demo.wav exists" in err and Path("demo.wav").read_text() == "precious"
    assert float(out.split()[-1]) > 0.9 and Path("demo.mid").exists()
