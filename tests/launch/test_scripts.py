"""The launch scripts' options, and tpu.sh with a stand-in for gcloud. `rehearsals/` has Slurm and ssh."""

import os
import re
import signal
import subprocess
from pathlib import Path

import pytest
from toys import AWKWARD, LAUNCH, received, recorder, wait_until

POD = ("--name", "pod", "--zone", "z", "--type", "v4-16", "--poll", "0", "--wheel", "it's.whl")
OPTIONS = {
    "local": ("--gpus", "0,1"),
    "hosts": ("--hosts", "a,b"),
    "slurm": ("--nodes", "2"),
    "tpu": ("keep", *POD),
}


@pytest.fixture
def launch(tmp_path):
    (tmp_path / "it's.whl").touch()

    def start(script, *arguments, statuses="0", **environment):
        variables = {**os.environ, **recorder(tmp_path, statuses), "STAND_IN": str(tmp_path), **environment}
        variables["PATH"] = f"{Path(__file__).with_name('stand_ins')}:{variables['PATH']}"
        options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True, "start_new_session": True}
        started.append(subprocess.Popen([LAUNCH / f"{script}.sh", *arguments], env=variables, **options))
        return started[-1]

    started = []
    yield start
    for process in started:
        process.kill()
    (tmp_path / "go").touch()


def calls(folder):
    return (folder / "calls").read_text()


@pytest.mark.parametrize("script", OPTIONS)
def test_a_dry_run_starts_nothing_and_a_wrong_option_is_refused(launch, tmp_path, script):
    assert "dilations" in launch(script, *OPTIONS[script], "--dry-run", "--", *AWKWARD).communicate()[0]
    assert launch(script, *OPTIONS[script], "--no-such-option", "--", "train").wait(60) == 2
    assert not received(tmp_path) and not (tmp_path / "calls").exists()


@pytest.mark.parametrize("level", ["", "3.2"])
@pytest.mark.parametrize(("script", "processes"), [("local", 1), ("hosts", 2), ("tpu", 2)])
def test_arguments_arrive_intact(launch, tmp_path, script, processes, level):
    assert launch(script, *OPTIONS[script], "--", *AWKWARD, BASH_COMPAT=level).wait(60) == 0
    assert received(tmp_path) == [[AWKWARD]] * processes


@pytest.mark.parametrize("script", ["common", *OPTIONS])
def test_no_syntax_is_newer_than_the_bash_of_macos(script):
    """BASH_COMPAT brings old behaviour back, but goes on accepting these."""
    newer = (
        r"(?<!\$)\{\w+\}[<>]|\b(mapfile|readarray|coproc)\b|(declare|local) -[Agnlu]|wait -[nfp]|\[\[ -v"
        r"|&>>|\|&|;&|\$\{\w+(,|\^|@[A-Za-z])|\[-\d\]|BASHPID"
    )
    assert not re.search(newer, (LAUNCH / f"{script}.sh").read_text())


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_hosts_stop_with_the_script(launch, ending):
    process = launch("hosts", *OPTIONS["hosts"], "--", "train", statuses="hang")
    assert [process.stdout.readline() for _ in range(2)] == ["recorded\n"] * 2
    process.send_signal(ending)
    assert process.wait(60) == (143 if ending == signal.SIGTERM else -ending)
    process.communicate(timeout=60)  # which ends when no host holds the output open


@pytest.mark.parametrize("script", ["local", "tpu"])
def test_a_failure_is_passed_on_and_not_retried(launch, tmp_path, script):
    assert launch(script, *OPTIONS[script], "--", "train", statuses="1 0").wait(60) != 0
    assert len(received(tmp_path)[0]) == 1


def test_a_preempted_pod_is_made_again_and_deleted_at_the_end(launch, tmp_path):
    assert launch("tpu", "keep", *POD, "--", "train", statuses="143 0").wait(60) == 0
    assert received(tmp_path) == [[["train"]] * 2] * 2
    assert calls(tmp_path).count("create") == 2 and not (tmp_path / "pod").exists()


def test_dropped_connections_neither_stop_the_run_nor_start_it_twice(launch, tmp_path):
    (tmp_path / "drop").touch()
    process = launch("tpu", "keep", *POD, "--", "train", statuses="hang 1")
    wait_until(lambda: received(tmp_path) and calls(tmp_path).count("dropped") > 4, process)
    (tmp_path / "go").touch()
    assert "recorded" in process.communicate(timeout=60)[0] and process.returncode == 0
    assert received(tmp_path) == [[["train"]]] * 2


def test_the_run_outlives_the_script_which_can_attach_again_or_stop_it(launch, tmp_path):
    (tmp_path / "stays").touch()
    process = launch("tpu", "keep", *POD, "--", "train", statuses="hang")
    assert [process.stdout.readline() for _ in range(2)] == ["recorded\n"] * 2
    os.killpg(process.pid, signal.SIGKILL)
    assert launch("tpu", "keep", *POD, "--", "evaluate").wait(60) == 1

    followers = [launch("tpu", "attach", *POD), launch("tpu", "keep", *POD, "--", "train")]
    assert [follower.stdout.readline() for follower in followers] == ["recorded\n"] * 2
    assert launch("tpu", "stop", *POD).wait(60) == 0
    assert [follower.wait(60) for follower in followers] == [143, 1]
    assert received(tmp_path) == [[["train"]]] * 2 and calls(tmp_path).count("install") == 1


@pytest.mark.parametrize(
    ("kind", "runtime"),
    [
        ("v4-32", "tpu-ubuntu2204-base"),
        ("v5litepod-16", "v2-alpha-tpuv5-lite"),
        ("v5p-16", "v2-alpha-tpuv5"),
        ("v6e-16", "v2-alpha-tpuv6e"),
    ],
)
def test_the_runtime_suits_the_chip(launch, kind, runtime):
    out, _ = launch("tpu", "create", *POD, "--type", kind, "--dry-run").communicate()
    assert f"--runtime-version={runtime} " in out
