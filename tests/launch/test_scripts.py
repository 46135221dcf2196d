"""The launch scripts' options, and tpu.sh with a stand-in for gcloud. `rehearsals/` has Slurm and ssh."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from toys import AWKWARD, LAUNCH, received, recorder, require, wait_until

POD = ("--name", "pod", "--zone", "z", "--type", "v4-16", "--poll", "0", "--wheel", "it's.whl")
OPTIONS = {
    "local": ("--gpus", "0,1"),
    "hosts": ("--hosts", "a,b"),
    "slurm": ("--nodes", "2"),
    "tpu": ("keep", *POD),
}


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    """The environment of a user whose agent holds gcloud's key."""
    require(shutil.which("ssh-agent"), "ssh-agent")
    home = tmp_path_factory.mktemp("home")
    key, socket = home / ".ssh/google_compute_engine", home / "agent"
    key.parent.mkdir()
    variables = {"HOME": str(home), "SSH_AUTH_SOCK": str(socket)}
    with subprocess.Popen(["ssh-agent", "-D", "-a", socket], stdout=subprocess.DEVNULL) as agent:
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
        wait_until(socket.exists, agent)
        subprocess.run(["ssh-add", "-q", key], env={**os.environ, **variables}, check=True)
        yield variables
        agent.terminate()


@pytest.fixture
def launch(tmp_path, user):
    (tmp_path / "it's.whl").touch()

    def start(script, *arguments, statuses="0", **environment):
        variables = os.environ | user | recorder(tmp_path, statuses) | environment
        variables |= {"STAND_IN": str(tmp_path), "TMPDIR": str(tmp_path)}
        variables["PATH"] = f"{Path(__file__).with_name('stand_ins')}:{variables['PATH']}"
        options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True, "start_new_session": True}
        options["stdin"] = subprocess.DEVNULL
        started.append(subprocess.Popen([LAUNCH / f"{script}.sh", *arguments], env=variables, **options))
        return started[-1]

    started = []
    yield start
    for process in started:
        process.kill()
    (tmp_path / "go").touch()


def calls(folder):
    return (folder / "calls").read_text()


def changes(folder):
    """Each creation and deletion, with the state that it met."""
    return re.findall(r"(?:create|delete) \S+", calls(folder))


def installs(folder):
    """What each install put on its host."""
    return [line.split("\t") for line in (folder / "installs").read_text().splitlines()]


def steer(folder, **files):
    for name, lines in files.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines))


@pytest.mark.parametrize("script", OPTIONS)
def test_a_dry_run_starts_nothing_and_a_wrong_option_is_refused(launch, tmp_path, script):
    assert "dilations" in launch(script, *OPTIONS[script], "--dry-run", "--", *AWKWARD).communicate()[0]
    wrong = "--gpus=none" if script == "slurm" else "--no-such-option"  # which it would leave to sbatch
    assert launch(script, *OPTIONS[script], wrong, "--", "train").wait(60) == 2
    assert not received(tmp_path) and not (tmp_path / "calls").exists()


@pytest.mark.parametrize("level", ["", "3.2"])
@pytest.mark.parametrize(("script", "processes"), [("local", 1), ("hosts", 2), ("tpu", 2)])
def test_arguments_arrive_intact(launch, tmp_path, script, processes, level):
    assert launch(script, *OPTIONS[script], "--", *AWKWARD, BASH_COMPAT=level).wait(60) == 0
    assert received(tmp_path) == [[AWKWARD]] * processes


@pytest.mark.parametrize("script", ["hosts", "tpu"])
def test_every_host_is_given_the_cache(launch, tmp_path, script):
    process = launch(script, *OPTIONS[script], "--cache=gs://b/it's", "--", "train")
    assert process.wait(60) == 0 and (tmp_path / "caches").read_text() == "gs://b/it's\n" * 2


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


@pytest.mark.slow
def test_dropped_connections_neither_stop_the_run_nor_start_it_twice(launch, tmp_path):
    (tmp_path / "drop").touch()
    process = launch("tpu", "keep", *POD, "--", "train", statuses="hang 1")
    wait_until(lambda: received(tmp_path) and calls(tmp_path).count("dropped") > 4, process)
    (tmp_path / "go").touch()
    assert "recorded" in process.communicate(timeout=60)[0] and process.returncode == 0
    assert received(tmp_path) == [[["train"]]] * 2


@pytest.mark.slow
def test_the_run_outlives_the_script_which_can_attach_again_or_stop_it(launch, tmp_path):
    (tmp_path / "stays").touch()
    process = launch("tpu", "keep", *POD, "--", "train", statuses="hang")
    assert [process.stdout.readline() for _ in range(2)] == ["recorded\n"] * 2
    os.killpg(process.pid, signal.SIGKILL)
    installed = installs(tmp_path)
    assert launch("tpu", "keep", *POD, "--", "evaluate").wait(60) == 1

    followers = [launch("tpu", "attach", *POD), launch("tpu", "keep", *POD, "--", "train")]
    assert [follower.stdout.readline() for follower in followers * 2] == ["recorded\n"] * 4  # both hosts
    assert launch("tpu", "stop", *POD).wait(60) == 0
    assert [follower.wait(60) for follower in followers] == [143, 1]
    assert received(tmp_path) == [[["train"]]] * 2 and installs(tmp_path) == installed


@pytest.mark.slow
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


QUEUE = ["STATE_UNSPECIFIED", "CREATING", "ACCEPTED", "WAITING_FOR_RESOURCES", "PROVISIONING", "A_NEW_STATE"]
PASSING = ["STATE_UNSPECIFIED", "ABSENT", "CREATING", "STARTING", "RESTARTING", "REIMAGING", "REPAIRING"]
PASSING += ["HIDING", "HIDDEN", "UNHIDING", "STOPPING", "DELETING"]
UP, END = "ACTIVE/READY", "delete ACTIVE/READY"


@pytest.mark.slow
@pytest.mark.parametrize(("action", "expected"), [("create", []), ("keep", [END])])
def test_a_request_keeps_its_place_and_a_node_gets_its_time(launch, tmp_path, action, expected):
    steer(tmp_path, states=[*QUEUE, *(f"ACTIVE/{state}" for state in PASSING), UP], state=[QUEUE[0]])
    assert launch("tpu", action, *POD, "--", "train").wait(60) == 0
    assert changes(tmp_path) == expected and not (tmp_path / "states").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "state", ["FAILED", "SUSPENDED", "ACTIVE/PREEMPTED", "ACTIVE/TERMINATED", "ACTIVE/UNKNOWN"]
)
def test_what_never_comes_back_is_replaced(launch, tmp_path, state):
    steer(tmp_path, state=[state])
    assert launch("tpu", "create", *POD).wait(60) == 0
    assert changes(tmp_path) == [f"delete {state}", "create ABSENT"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("then", "expected"),
    [
        (["SUSPENDING"] * 4 + ["SUSPENDED"], ["delete SUSPENDED", "create ABSENT"]),
        (["DELETING"] * 4 + ["ABSENT"], ["create ABSENT"]),
        (["ACTIVE/REPAIRING", UP], []),
    ],
)
def test_an_interrupted_run_starts_again_when_the_pod_has_settled(launch, tmp_path, then, expected):
    steer(tmp_path, state=[UP], then=then)
    assert launch("tpu", "keep", *POD, "--", "train", statuses="143 0").wait(60) == 0
    assert changes(tmp_path) == [*expected, END] and received(tmp_path) == [[["train"]] * 2] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("states", "message"),
    [
        (["WAITING_FOR_RESOURCES", "FAILED"], "failed: no capacity"),
        (["ACTIVE/STOPPED"], "has been stopped"),
        (["offline"] * 3, "auth tokens"),
    ],
)
def test_what_needs_the_user_is_reported_and_left_alone(launch, tmp_path, capfd, states, message):
    steer(tmp_path, states=states)
    assert launch("tpu", "keep", *POD, "--", "train").wait(60) == 1
    assert message in capfd.readouterr().err and not changes(tmp_path)


@pytest.mark.slow
def test_a_failed_look_is_neither_an_absence_nor_a_preemption(launch, tmp_path):
    steer(tmp_path, states=["PROVISIONING", "offline", "offline", UP], drop=[])
    process = launch("tpu", "keep", *POD, "--", "train", statuses="hang 1")
    wait_until(lambda: received(tmp_path), process)
    steer(tmp_path, states=["offline"] * 2, refuse=["tpu-vm describe"])
    wait_until(lambda: not (tmp_path / "states").read_text() + (tmp_path / "refuse").read_text(), process)
    (tmp_path / "go").touch()
    assert process.wait(60) == 0
    assert changes(tmp_path) == [END] and received(tmp_path) == [[["train"]]] * 2


@pytest.mark.slow
@pytest.mark.parametrize("call", ["create", "delete"])
@pytest.mark.parametrize(("failures", "status"), [(2, 0), (3, 1)])
def test_creating_and_deleting_get_three_tries(launch, tmp_path, call, failures, status):
    steer(tmp_path, refuse=[f"queued-resources {call}"] * failures)
    assert launch("tpu", "keep", *POD, "--", "train").wait(60) == status
    assert calls(tmp_path).count(call) == 3


@pytest.mark.slow
@pytest.mark.parametrize("call", ["ssh", "scp"])
def test_nothing_is_installed_over_a_host_that_did_not_answer(launch, tmp_path, call):
    steer(tmp_path, refuse=[f"tpu-vm {call}"])
    assert launch("tpu", "keep", *POD, "--", "train").wait(60) == 1
    assert not (tmp_path / "installs").exists() and not received(tmp_path)


@pytest.mark.slow
def test_versions_are_the_same_on_every_host_after_a_preemption_and_a_restart(launch, tmp_path):
    for _ in range(2):
        assert launch("tpu", "keep", *POD, "--", "train", statuses="143 0 0").wait(60) == 0
    first, *others = installs(tmp_path)
    assert len(others) >= 5 and all(other == first for other in others)
    assert (tmp_path / "pod-versions.txt").read_text().split() == first[1:]


@pytest.mark.slow
def test_extra_files_and_packages_reach_every_host_and_move_no_noted_version(launch, tmp_path):
    (tmp_path / "my code").mkdir()
    steer(tmp_path, state=[UP], pins=["jax==1"], **{"my code/a.py": [], "my code/b.whl": []})
    copies = ("--copy", "my code/", "--copy", "my code/a.py")
    packages = ("--package", "my code/b.whl", "--package", "einops")
    assert launch("tpu", "install", *POD, *copies, *packages, "--versions", "pins").wait(60) == 0
    first, *others = installs(tmp_path)
    assert others == [first] * 2 and {"jax==1", "b.whl @ file:"} < set(first)
    assert "einops==" in (tmp_path / "pins").read_text()
    assert all((tmp_path / f"pod/{n}/{name}").exists() for n in "01" for name in ("a.py", "my code/a.py"))


@pytest.mark.parametrize("option", ["--copy", "--package", "--versions"])
def test_a_missing_file_is_refused_before_anything_is_rented(launch, tmp_path, capfd, option):
    assert launch("tpu", "keep", *POD, option, "no/such.whl", "--", "train").wait(60) == 2
    assert "no/such.whl" in capfd.readouterr().err and not (tmp_path / "calls").exists()


@pytest.mark.slow
def test_a_user_with_no_key_and_no_agent_gets_both_and_the_agent_ends(launch, tmp_path):
    bare = {"HOME": str(tmp_path), "SSH_AUTH_SOCK": "", "SSH_ASKPASS_REQUIRE": "never"}
    recording = tmp_path / "ssh-add"
    recording.write_text(f'#!/bin/sh\necho "$SSH_AUTH_SOCK" >~/socket\nexec {shutil.which("ssh-add")} "$@"\n')
    recording.chmod(0o755)
    assert launch("tpu", "keep", *POD, "--", "train", **bare).wait(60) == 0
    wait_until(lambda: not Path((tmp_path / "socket").read_text().strip()).exists())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "start", "route"),
    [
        ([], "gcloud compute", "--internal-ip"),
        (["--tunnel-through-iap"], "gcloud alpha", "--tunnel-through-iap"),
    ],
)
def test_the_network_and_the_account_are_passed_on(launch, options, start, route):
    given = ["--network", "n", "--subnetwork", "s", "--service-account", "a@b", "--scopes", "x,y"]
    out, _ = launch(
        "tpu", "keep", *POD, *given, "--internal-ips", *options, "--dry-run", "--", "x"
    ).communicate()
    create, *rest, _ = re.split(r"\n(?=gcloud)", out)
    assert " --network=n --subnetwork=s --internal-ips --service-account=a@b --scopes=x,y " in create
    assert rest and all(call.startswith(start) and f" {route} --zone=z" in call for call in rest)
