import json
import math
import os
import sys
from unittest import mock

import pytest

from amt_jax.configs.loading import resolve
from benchmarks import accelerator, first_row, first_run
from benchmarks.first_run import STOPPED, Stage

# It asks for the run to be stopped, as a scheduler would, and saves when that reaches it.
INTERRUPTED = """
import os, pathlib, signal, sys, time
if not os.path.exists("saved"):
    signal.signal(signal.SIGTERM, lambda *_: (pathlib.Path("saved").touch(), sys.exit(143)))
    while True:
        time.sleep(0.2)
        os.kill(os.getppid(), signal.SIGTERM)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stage(name, code="", **more):
    return Stage(name, [sys.executable, "-c", f"open('ran', 'a').write('{name} ')\n{code}"], **more)


def test_a_run_that_is_stopped_goes_on_and_repeats_nothing(tmp_path):
    stages = [stage("a", "print('ok')", output=tmp_path / "a.txt"), stage("b", INTERRUPTED), stage("c")]
    progress = tmp_path / "progress.json"
    assert first_run.run(stages, progress, deadline=0) == STOPPED and not os.path.exists("ran")
    assert [first_run.run(stages, progress, math.inf) for _ in range(3)] == [STOPPED, 0, 0]
    assert (tmp_path / "ran").read_text() == "a b b c " and (tmp_path / "a.txt").read_text() == "ok\n"


def test_only_a_failure_that_later_stages_stand_on_stops_them(tmp_path, capsys):
    stages = [stage("a", "exit(1)", needed=False), stage("b", "exit(1)"), stage("c")]
    assert [first_run.run(stages, tmp_path / "progress.json", math.inf) for _ in range(2)] == [1, 1]
    assert (tmp_path / "ran").read_text() == "a b b " and "a and b failed" in capsys.readouterr().err


def test_the_commands_parse_and_a_trial_never_passes_for_the_whole_run(cli, tmp_path, capsys):
    ran = {}

    def execute(stage, until):
        ran[stage.name] = words = list(map(str, stage.command))[2:]
        if words[0] == "amt_jax":
            with mock.patch(f"amt_jax.cli.{words[1]}.run", return_value=0):
                assert cli(*words[1:]).status == 0
        record = {"rows": {"row": [{"run": "unet", "checkpoint": "last"}]}}
        first_run.write_text(f"runs/first/tables/{first_row.NAME}/record.json", json.dumps(record))
        return 0

    with mock.patch.multiple(first_run, _execute=execute, is_ready=lambda *_: True):
        assert first_run.main([".", "--config.steps=2"]) == 0
        assert list(ran) == ["prepare", "doctor", "accelerator", "training", "export"]
        assert "results/reconstruction-cqt-baseline.safetensors" in ran["export"]
        assert "--config.steps=2" in ran["training"] and (tmp_path / "results/record.json").exists()
        assert first_run.main([".", "--config.steps=2", "--config.data.workers=3"]) == 0
        assert first_run.main(["."]) == 1 and '"steps": "2"' in capsys.readouterr().err
        assert first_run.main([".", "--workdir=other"]) == 1 and "is kept" in capsys.readouterr().err


def test_the_row_is_the_papers_cqt_baseline_at_full_length():
    config = resolve(first_row.RUN.config, first_row.RUN.overrides)
    assert (config.steps, config.batch_size, config.frontend.name) == (8_000, 32, "cqt")
    assert not config.reconstruction.enabled and first_row.TABLES[0].checkpoint == "last"


def test_the_benchmark_measures_again_only_what_it_lacks(tmp_path):
    record = accelerator.Record(tmp_path, None)
    record.write("diffroll", twin=0.5, ours=0.25)
    with mock.patch.object(accelerator, "_time_twin", side_effect=[MemoryError("full"), 2.0]):
        accelerator._time_twins(record, ["diffroll", "invariant"])
        assert record.read("invariant").twin == "FAILED: MemoryError: full"
        accelerator._time_twins(record, ["diffroll", "invariant"])
    assert [record.read(name).twin for name in ("diffroll", "invariant")] == [0.5, 2.0]
    with (
        mock.patch.object(accelerator, "_apart", return_value=-9),
        pytest.raises(SystemExit, match="crashed"),
    ):
        rows = accelerator.rows(["diffroll"], None, 1, tmp_path)
        assert next(rows)[-3:] == ("250.0", "500.0", "2.00")
        next(rows)
