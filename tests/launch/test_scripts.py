"""The launch scripts, with stand-ins that start every process on this machine."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from toys import free_port, logged

LAUNCH = Path(__file__).parents[2] / "launch"
AWKWARD = ["train", "--config.model.dilations=(1, 2)", 'it\'s "$HOME" `id`; *', "", "a\nb & \\"]
# In place of amt-jax: notes its arguments, and ends as the test's STATUSES say, one for each attempt.
RECORDER = f"""#!{sys.executable}
import json, os, pathlib, sys, time
rank = os.environ.get("AMT_PROCESS_ID", "0")
log = pathlib.Path(os.environ["STAND_IN"], f"rank{{rank}}")
with log.open("a") as file:
    print(json.dumps(sys.argv[1:]), file=file)
status = os.environ["STATUSES"].split()[len(log.read_text().splitlines()) - 1]
time.sleep(60 * (status == "hang"))
sys.exit(int(status))
"""


@pytest.fixture
def launch(tmp_path):
    port = str(free_port())
    (tmp_path / "it's.whl").touch()
    options = {
        "local": ["--gpus", "0,1"],
        "hosts": ["--hosts", "127.0.0.1,127.0.0.1", "--port", port],
        "slurm": ["--nodes", "2"],
        "tpu": [
            "keep",
            "--name",
            "pod",
            "--zone",
            "z",
            "--type",
            "v4-16",
            "--poll",
            "0",
            "--wheel",
            "it's.whl",
        ],
    }

    def start(script, arguments, *more, statuses=None):
        if statuses:
            (tmp_path / "amt-jax").write_text(RECORDER)
            (tmp_path / "amt-jax").chmod(0o755)
        path = os.pathsep.join(
            [str(tmp_path), str(Path(__file__).with_name("stand_ins")), os.environ["PATH"]]
        )
        variables = {"PATH": path, "STAND_IN": str(tmp_path), "PORT": port, "STATUSES": statuses or ""}
        variables["XLA_FLAGS"] = os.environ["XLA_FLAGS"].replace("device_count=4", "device_count=1")
        command = [LAUNCH / f"{script}.sh", *options[script], *more, "--", *arguments]
        return subprocess.Popen(
            command, env=os.environ | variables, cwd=tmp_path, stdout=subprocess.PIPE, text=True
        )

    return start


def received(folder):
    return [list(map(json.loads, path.read_text().splitlines())) for path in sorted(folder.glob("rank*"))]


@pytest.mark.parametrize(("script", "processes"), [("local", 1), ("hosts", 2), ("slurm", 2), ("tpu", 2)])
def test_a_dry_run_starts_nothing_and_a_real_one_passes_arguments_intact(launch, tmp_path, script, processes):
    assert "dilations" in launch(script, AWKWARD, "--dry-run", statuses="0").communicate()[0]
    assert not received(tmp_path) and not (tmp_path / "calls").exists()
    assert launch(script, AWKWARD, statuses="0").wait(60) == 0
    assert received(tmp_path) == [[AWKWARD]] * processes


@pytest.mark.parametrize("script", ["local", "hosts", "slurm", "tpu"])
def test_a_failure_is_passed_on_and_not_retried(launch, tmp_path, script):
    assert launch(script, ["train"], statuses="1 0").wait(60) != 0
    assert len(received(tmp_path)[0]) == 1
    assert launch(script, ["train"], "--no-such-option").wait(60) == 2


@pytest.mark.parametrize("script", ["slurm", "tpu"])
def test_a_preempted_run_starts_again(launch, tmp_path, script):
    assert launch(script, ["train"], statuses="143 0").wait(60) == 0
    assert received(tmp_path) == [[["train"]] * 2] * 2
    if script == "tpu":
        assert (tmp_path / "calls").read_text().count("create") == 2 and not (tmp_path / "pod").exists()


def test_a_slurm_array_picks_a_run_by_index(launch, tmp_path):
    assert launch("slurm", ["reproduce"], "--array", "0-3", statuses="0").wait(60) == 0
    assert received(tmp_path)[0] == [["reproduce", "--index", "3"]]


def test_stopping_the_launcher_stops_every_host(launch, tmp_path):
    process = launch("hosts", ["train"], statuses="hang")
    while len(received(tmp_path)) < 2 and process.poll() is None:
        time.sleep(0.05)
    process.terminate()
    assert process.wait(30) == 143


def test_real_processes_find_each_other_and_save_when_they_are_stopped(launch, tmp_path):
    arguments = ["train", "--config=diffroll:smoke", "--workdir=run", "--config.eval_every=100000"]
    process = launch("hosts", [*arguments, "--config.steps=100000"])
    log = tmp_path / "run/metrics.jsonl"
    while not (log.exists() and log.stat().st_size) and process.poll() is None:
        time.sleep(0.05)
    process.terminate()
    assert process.wait(120) == 143
    last = logged(tmp_path / "run")[-1][0]
    assert (tmp_path / f"run/checkpoints/{last}").exists()

    assert launch("slurm", [*arguments, f"--config.steps={last + 2}"]).wait(300) == 0
    assert [step for step, _ in logged(tmp_path / "run")] == list(range(1, last + 3))
