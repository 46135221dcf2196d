"""What earlier releases stored still opens.

`released/1.tar.gz` is as commit 7f8f486 wrote it: a folder dataset, a workdir of `piano:smoke` trained on it,
its export, and its activations.

`released/fe40855.tar.gz` is as that release wrote it: datasets from pedalled MIDI and from a key-release
table; a fine-tuning whose starting file is gone, with the log of its next two steps; scores and notes; every
shipped config; and the beginning of a table's run. Its bundled model, which gave
those scores and notes, is `released/fe40855-piano.safetensors`.

`released/c83f430.tar.gz` is as that release wrote it: a dataset; four runs at step 2, each with its
activations and the log of its next two steps; an export; every shipped config; and those of three tables'
runs. The activations named `piano` are those of its bundled model,
`released/c83f430-piano.safetensors`.

`released/28f7e80.tar.gz` is as that release wrote it: a dataset from MIDI with two programs, bends and the
pedal; and a run on it with every augmentation that changes the labels, with the log of its next two steps.
"""

import json
import tarfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import soundfile
from toys import later_release, logged, slow_except

import amt_jax
from amt_jax.configs.keys import flatten, unflatten
from amt_jax.data.datasets import open_dataset
from amt_jax.experiments.jobs import Setting, in_order, row_jobs
from amt_jax.experiments.table import tables
from amt_jax.host import processes
from amt_jax.host.files import write_text
from amt_jax.notes.notes import Notes
from amt_jax.storage.workdir import CHECKPOINTS, read_config, steps
from amt_jax.training.build import build
from amt_jax.training.resuming import config_for

pytestmark = pytest.mark.usefixtures("one_device")

RELEASED = Path(__file__).parent / "released"
PIANO = f"--model={RELEASED / 'fe40855-piano.safetensors'}"


@pytest.fixture(autouse=True)
def unpacked(tmp_path, monkeypatch):
    for name in ("1", "fe40855", "c83f430", "28f7e80"):
        with tarfile.open(RELEASED / f"{name}.tar.gz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
            archive.extractall(tmp_path / name)
    monkeypatch.chdir(tmp_path / "1")


@pytest.fixture
def fe40855(unpacked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "fe40855")


@pytest.fixture
def c83f430(unpacked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / "c83f430")


def read(path):
    return json.loads(Path(path).read_text())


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
    assert flatten(read_config("workdir")).items() >= flatten({**begun, "steps": 3}).items()
    assert read_config("workdir")["frontend"]["novelty_windows"] == []


@pytest.mark.slow
@pytest.mark.parametrize("prepared_again", [False, True])
def test_a_fine_tuning_goes_on_as_it_would_have_after_a_new_key_and_a_new_recipe(
    cli, fe40855, tmp_path, prepared_again
):
    if prepared_again:
        assert cli("prepare", "folder", "--source=source", "--data-dir=data", "--workers=1").status == 0
    options = ("data.train=folder", "data.dir=data", "init_from=start.safetensors", "steps=4")
    with later_release(tmp_path):
        outcome = cli("train", "--config=piano:smoke", "--workdir=tuned", *(f"--config.{x}" for x in options))
    assert outcome.status == 0, outcome.err
    then = [
        line for line in map(json.loads, Path("continued.jsonl").read_text().splitlines()) if "loss" in line
    ]
    assert dict(logged(Path("tuned"))) == pytest.approx({x["step"]: x["loss"] for x in then}, rel=1e-4)


@pytest.mark.parametrize("release", ["fe40855", "c83f430"])
def test_a_run_of_every_shipped_config_resumes_with_what_it_stored(fe40855, release):
    for spec, stored in read(f"../{release}/configs.json").items():
        Path("tuned/config.json").write_text(json.dumps(stored))
        config, _ = config_for(spec, {}, "tuned")
        build(config, resumed=True)
        assert flatten(json.loads(json.dumps(config.to_dict()))).items() >= flatten(stored).items()


def test_a_run_that_stored_a_retired_section_and_a_switch_as_text_goes_on_as_it_trained(fe40855):
    stored = read("configs.json")["reconvat:smoke"] | {"superseded": {"steps": 2}}
    stored["vat"]["enabled"] = "false"
    Path("tuned/config.json").write_text(json.dumps(stored))
    config, _ = config_for("reconvat:smoke", {}, "tuned")
    build(config, resumed=True)
    assert config.vat.enabled is True and (config.vat.probe, config.initial_weights) == ("plain", "own")


def test_a_table_finds_the_run_that_it_began(fe40855):
    (begun,) = Path("table/runs").iterdir()
    assert (
        in_order(row_jobs(tables()["reconstruction-maps"], Setting("table", "smoke")))[0].name == begun.name
    )


@pytest.mark.parametrize(
    ("saved", "options"),
    [
        ("tuned", ["--model=tuned"]),
        ("piano-pedal", [PIANO]),
        ("piano-key-release", [PIANO, "--key-release"]),
        ("piano-label_roll", [PIANO, "--protocol=label_roll"]),
        ("piano-windows", [PIANO, "--protocol=windows"]),
    ],
)
def test_the_scores_are_the_same(cli, fe40855, saved, options, monkeypatch):
    # That release moved every mean velocity to 68, and a shift changes how velocities round.
    monkeypatch.setattr("amt_jax.codecs.events._QUIETEST", 1)
    cli("evaluate", "--dataset=folder", "--split=all", "--data-dir=data", "--json=now.json", *options)
    then, now = read(f"{saved}.json"), read("now.json")
    assert now["protocol"] == then["protocol"]
    for part in ("mean", "std", "pooled"):
        assert now[part] == pytest.approx(then[part], abs=1e-4)


def test_datasets_hold_both_lengths_and_know_no_pedal(fe40855):
    for lengths in ("sounding", "key_release"):
        (recording,) = open_dataset("folder", "train", "data", lengths=lengths).recordings
        assert recording.notes() == amt_jax.read_notes("source/train/train.mid", lengths=lengths)
        assert recording.notes().pedal is None and recording.notes().release[0] == pytest.approx(250 / 960)
    table = open_dataset("folder/tables", "train", "data")
    assert table.lengths == "key_release"
    assert table.recordings[0].notes() == amt_jax.read_notes("tables/train/train.tsv")


def test_the_notes_are_the_same(cli, fe40855):
    assert cli("transcribe", "source/train/train.wav", PIANO, "-o", "now.csv").status == 0
    then, now = (np.array([*amt_jax.read_notes(x).columns.values()]) for x in ("piano.csv", "now.csv"))
    then[3] -= 3  # that release raised these velocities to a mean of 68
    np.testing.assert_allclose(now, then, atol=1e-4)


@pytest.mark.parametrize(
    "name", slow_except(["invariant"], ["piano", "onsets_frames_gan", "reconvat", "invariant"])
)
def test_a_run_gives_the_same_activations_and_goes_on_as_it_would_have(cli, c83f430, name):
    exports = {"invariant": "invariant.safetensors", "piano": RELEASED / "c83f430-piano.safetensors"}
    model = exports.get(name, name)
    with np.load(f"{name}.npz") as then:
        for head, roll in amt_jax.load(model).analyse("source/train/a.wav").rolls.items():
            np.testing.assert_allclose(roll, then[head], rtol=1e-3, atol=1e-5)
    with mock.patch("amt_jax.host.processes.devices", processes.local_devices):
        assert cli("train", f"--config={name}:smoke", f"--workdir={name}").status == 0
    then = {
        line["step"]: line["loss"] for line in map(json.loads, Path(f"{name}.jsonl").read_text().splitlines())
    }
    assert dict(logged(Path(name))) == pytest.approx(then, rel=1e-3) and len(then) == 4


def test_a_table_keeps_the_runs_that_it_began_under_a_former_recipe(c83f430):
    for name, runs in read("tables.json").items():
        for run, config in runs.items():
            write_text(f"w/runs/{run}/config.json", json.dumps(config))
            write_text(f"w/runs/{run}/run.json", '{"format_version": 1}')
        for job in (jobs := in_order(row_jobs(tables()[name], Setting("w")))):
            stored = flatten({**runs[job.name], "init_from": ""})
            assert job.former and flatten(job.config(staged=False)).items() >= stored.items()
        assert len(jobs) == len(runs)


@pytest.mark.slow
@pytest.mark.parametrize("prepared_again", [False, True])
def test_a_dataset_with_programs_gains_parts_and_its_run_goes_on(cli, tmp_path, monkeypatch, prepared_again):
    monkeypatch.chdir(tmp_path / "28f7e80")
    if prepared_again:
        assert cli("prepare", "folder", "--source=source", "--data-dir=data", "--workers=1").status == 0
    (recording,) = open_dataset("folder", "train", "data").recordings
    stored, source = recording.notes(), amt_jax.read_notes("source/train/a.mid")
    assert stored == source and [part.program for part in stored.parts] == [0, 40]
    for name in ("program", "release", "pedal", "bends"):
        np.testing.assert_array_equal(getattr(stored, name), getattr(source, name))
    with mock.patch("amt_jax.host.processes.devices", processes.local_devices):
        assert cli("train", "--config=general:smoke", "--workdir=run", "--config.steps=4").status == 0
    then = {
        x["step"]: x["loss"]
        for x in map(json.loads, Path("run.jsonl").read_text().splitlines())
        if "loss" in x
    }
    assert dict(logged(Path("run"))) == pytest.approx(then, rel=1e-4) and len(then) == 4


@pytest.mark.parametrize("has_the_later_keys", [False, True])
def test_a_table_keeps_a_run_from_before_the_authors_weights_but_no_users_variant(has_the_later_keys):
    table = tables()["reconvat-strings"]
    (job,) = row_jobs(table, Setting("w"))["ReconVAT"]
    former = {"initial_weights": "own", "vat.probe": "plain"}
    values = {key: x for key, x in flatten(job.config()).items() if key not in former}
    stored = unflatten(values | (former if has_the_later_keys else {}))
    write_text("w/runs/reconvat-paper-0/config.json", json.dumps(stored.to_dict()))
    write_text("w/runs/reconvat-paper-0/run.json", '{"format_version": 1, "trained_by": ["28f7e80"]}')
    (found,) = row_jobs(table, Setting("w"))["ReconVAT"]
    assert (found.name, found.former) == (
        (job.name, {}) if has_the_later_keys else ("reconvat-paper-0", former)
    )
