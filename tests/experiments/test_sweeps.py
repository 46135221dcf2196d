"""A sweep must not mislead: by code that has changed, by tuning on the test split, or by a run that fails."""

import json
import sys
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest

from amt_jax import registry
from amt_jax.configs.loading import resolve
from amt_jax.errors import InputError
from amt_jax.experiments import running
from amt_jax.experiments.jobs import Setting, in_order, row_jobs
from amt_jax.experiments.table import Row, Run, Table
from amt_jax.host import processes
from amt_jax.host.files import write_text
from amt_jax.training.resuming import Origin, record_run

pytestmark = pytest.mark.usefixtures("one_device")

MINE = """
import flax.linen as nn
from amt_jax import configs, research
from amt_jax.research import Row, Run, Table
from sweep_helper import squash

@research.register("frontend", "hops")
class Hops(research.Frontend):
    def __call__(self, audio):
        return 1 * audio.reshape(len(audio), -1, self.hop_length)

@research.register("model", "line")
class Line(research.Architecture):
    @property
    def heads(self):
        return research.usual_heads(self.pitches, "frame")

    @nn.compact
    def __call__(self, features, train):
        return {"frame": 2 * squash(nn.Dense(self.pitches)(features))}  # a remark

@research.register("codec", "own")
class Own(research.Codec):
    def encode(self, crop):
        return 3

    def decode(self, predictions):
        return ()

@research.register("method", "scaled")
class Scaled(research.Method):
    def loss(self, inner, pipeline, variables, batch, key):
        return inner(variables, {**batch, "frame": 0.4 * batch["frame"]}, key)

def get_config():
    config = configs.defaults("smoke")
    config.frontend, config.model, config.decoding.rule = {"name": "hops"}, {"name": "line"}, "runs"
    config.steps, config.scaled.enabled = 2, True
    config.validation.update(recordings=1, seconds=1.0)
    return config

def row(label, sweep="", **changes):
    return Row(label, Run("mine.py", changes), **({"sweep": sweep} if sweep else {}))

def threshold(value, sweep=""):
    return row(f"At {value}", sweep, **{"decoding.frame_threshold": value})

TABLES = [Table("t", [ROWS], columns={"Frames": "frame_f1"})]
"""
REPRODUCE = ("reproduce", "mine.py", "--workdir=w", "--one-at-a-time")
GROUPS_DEVICES, LOCAL_DEVICES = processes.devices, jax.local_devices  # before the fixtures replace them
TRAIN = ("train", "--config=mine.py", "--workdir=run")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch, own_components):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(jax, "clear_caches", lambda: None)
    monkeypatch.setattr(processes, "devices", processes.local_devices)
    Path("sweep_helper.py").write_text("def squash(x):\n    return x / 5\n")
    write_rows('row("Mine")')
    yield
    sys.modules.pop("sweep_helper", None)


def write_rows(rows):
    Path("mine.py").write_text(MINE.replace("ROWS", rows))


def edit(file, old, new):
    """The next command then imports the files anew, as another process would."""
    assert Path(file).read_text().count(old) == 1
    Path(file).write_text(Path(file).read_text().replace(old, new))
    Path("mine.py").write_text(Path("mine.py").read_text() + "\n")
    sys.modules.pop("sweep_helper", None)


def record(folder="t"):
    return json.loads(Path("w", folder, "record.json").read_text())


def runs():
    return len(list(Path("w/runs").iterdir()))


def test_changed_code_is_trained_again_and_a_changed_comment_costs_nothing(cli):
    first, before = cli(*REPRODUCE), record()["rows"]["Mine"][0]
    edit("sweep_helper.py", "x / 5", "x / 5 - 9")
    changed, after = cli(*REPRODUCE), record()["rows"]["Mine"][0]
    assert runs() == 2 and "sweep_helper.py has changed" in changed.err and "older" not in changed.out
    assert after["scores"]["mean"]["frame_f1"] == 0 < before["scores"]["mean"]["frame_f1"]

    edit("sweep_helper.py", " - 9", "")
    edit("mine.py", "a remark", "another")
    again = cli(*REPRODUCE)
    assert (
        (again.out, runs()) == (first.out, 2) and "training" not in again.err and "scoring" not in again.err
    )


def test_a_run_does_not_go_on_or_enter_a_table_with_changed_code(cli):
    assert cli(*TRAIN).status == 0
    for file, old, new in [
        ("sweep_helper.py", "x / 5", "x / 6"),
        ("mine.py", "1 * audio", "7 * audio"),
        ("mine.py", "2 * squash", "8 * squash"),
        ("mine.py", "0.4 * batch", "0.9 * batch"),
    ]:
        edit(file, old, new)
        assert cli(*TRAIN, "--config.steps=3").refused(1, f"{file} has changed", "another workdir")
        edit(file, new, old)

    edit("mine.py", "a remark", "another")
    edit("mine.py", "return 3", "return 0")  # in a codec that this run does not use
    edit("mine.py", "= 2, True", "= 3, True")
    assert cli(*TRAIN).status == 0 and Path("run/checkpoints/3").exists()

    edit("mine.py", 'row("Mine")', 'row("Mine"), Row("Stored", model="run@last")')
    edit("sweep_helper.py", "x / 5", "x * 0.2")
    assert cli(*REPRODUCE).refused(1, "sweep_helper.py has changed", "code.json") and not Path("w").exists()
    for command in (("evaluate", "--model=run", "--dataset=synthetic/smoke"), ("export", "run", "-o", "a")):
        assert cli(*command, "--import=mine.py").refused(1, "sweep_helper.py has changed")
    Path("run/code.json").unlink()  # as the message offers, and as earlier releases left a workdir
    outcome = cli(*TRAIN)
    assert outcome.status == 0 and "no record of your code" in outcome.err and Path("run/code.json").exists()


def test_a_codec_is_part_of_a_runs_code():

    def begin():
        record_run("run", resolve("mine.py", {"codec.name": "own"}), {}, Origin(2))

    begin()
    Path("run/checkpoints/1").mkdir(parents=True)
    edit("mine.py", "return 3", "return 0")
    with pytest.raises(InputError, match=r"mine\.py has changed"):
        begin()


def test_workers_do_not_load_an_edit_that_came_after_a_table_began():
    config = resolve("mine.py", {"data.workers": 1})
    record_run("first", config, {}, Origin(2))
    Path("sweep_helper.py").write_text("def squash(x):\n    return x\n")
    with pytest.raises(InputError, match=r"sweep_helper\.py: it has changed since it was imported"):
        record_run("second", config, {}, Origin(2))


def test_a_file_whose_edit_is_undone_registers_its_first_classes_again():
    first = Path("mine.py").read_text()
    for text, gain in ((first, 1), (first.replace("1 * audio", "7 * audio"), 7), (first, 1)):
        Path("mine.py").write_text(text)
        registry.import_module("mine.py")
        assert registry.find("frontend", "hops")(hop_length=1)(np.ones((1, 1))) == gain


def test_rows_that_differ_in_decoding_share_a_training(cli):
    write_rows("threshold(0.1), threshold(0.99)")
    assert cli(*REPRODUCE).status == 0 and runs() == 1
    low, high = (seeds[0] for seeds in record()["rows"].values())
    assert low["scores"]["mean"]["frame_recall"] > 0.9 and high["scores"]["mean"]["frame_recall"] == 0
    assert [x["config"]["decoding"]["frame_threshold"] for x in (low, high)] == [0.1, 0.99]


@pytest.mark.parametrize("staged", [False, True])
def test_the_runs_of_an_earlier_release_are_kept_though_it_named_them_otherwise(staged):
    after = Run("piano:smoke") if staged else None
    rows = [Row(str(x), Run("piano:smoke", {"decoding.frame_threshold": x}, after=after)) for x in (0.1, 0.2)]

    def store(name, config):
        write_text(f"w/runs/piano-smoke-{name}/config.json", json.dumps(config.to_dict()))
        write_text(f"w/runs/piano-smoke-{name}/run.json", '{"format_version": 1, "trained_by": ["then"]}')

    if staged:
        store("first", resolve("piano:smoke"))
    for x in (0.1, 0.2):
        start = {"init_from": "w/runs/piano-smoke-first"} if staged else {}
        store(x, resolve("piano:smoke", {"decoding.frame_threshold": x, **start}))
    names = [
        job.name.removeprefix("piano-smoke-") for job in in_order(row_jobs(Table("t", rows), Setting("w")))
    ]
    assert names == ["first"] * staged + ["0.1", "0.2"]


def test_a_sweep_is_chosen_on_validation_and_only_its_choice_meets_the_test_split(cli):
    write_rows('threshold(0.99, "Mine"), threshold(0.1, "Mine"), threshold(0.5)')
    edit(
        "mine.py", "    return config", '    config.data.validation = "synthetic/smoke:2"\n    return config'
    )
    with mock.patch.object(running, "evaluate", wraps=running.evaluate) as evaluate:
        tuned = cli(*REPRODUCE, "--split=validation")
        assert "split validation" in tuned.out.splitlines()[0] and "| At 0.99 | 0.0" in tuned.out
        assert "validation-000" in record("t@validation")["rows"]["At 0.5"][0]["scores"]["recordings"]
        reported = cli(*REPRODUCE)
    scored = [
        (x.args[0].decoding.frame_threshold, x.args[1].recordings[0].name) for x in evaluate.call_args_list
    ]
    assert sorted(x for x, name in scored if name.startswith("test")) == [0.1, 0.5] and len(scored) == 5
    assert record()["chosen"] == {"Mine": "At 0.1"} and list(record()["rows"]) == ["At 0.1", "At 0.5"]
    assert "| At 0.5 | At 0.1 | Frames |" in reported.out and "| On validation | Frames |" in reported.out
    assert Path("w/t@validation/table.md").read_text() == tuned.out and runs() == 1


def test_a_run_that_diverges_is_a_failed_row_and_does_not_train_again(cli):
    write_rows('row("Wild", **{"optimizer.learning_rate": 1e39}), row("Calm")')
    first = cli(*REPRODUCE)
    assert first.refused(1, "Wild: failed") and first.out == Path("w/table.md").read_text()
    assert "| Wild | failed |" in first.out and "not finite" in record()["failed"]["Wild"]
    assert list(record()["rows"]) == ["Calm"]
    with mock.patch.object(running, "train", None):
        assert cli(*REPRODUCE).out == first.out
        assert cli(*REPRODUCE, "--index=0").refused(1, "diverged")
        edit("mine.py", ', row("Calm")', "")
        assert "every row failed" in cli(*REPRODUCE).out


def test_runs_on_a_device_each_outlast_one_that_diverges(cli, monkeypatch):
    monkeypatch.setattr(processes, "devices", GROUPS_DEVICES)
    monkeypatch.setattr(jax, "local_devices", LOCAL_DEVICES)
    write_rows('row("Wild", **{"optimizer.learning_rate": 1e39}), row("Calm")')
    outcome = cli(*REPRODUCE[:-1], "--devices-per-run=1")
    assert outcome.refused(1, "Wild: failed") and outcome.err.count("on 1 x cpu") == 2
    assert list(record()["rows"]) == ["Calm"]
