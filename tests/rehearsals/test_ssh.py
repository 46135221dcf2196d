"""launch/hosts.sh over a real sshd, with this machine as both hosts."""

import os
import shlex
import signal
import subprocess
from pathlib import Path

import pytest
from toys import AWKWARD, LAUNCH, finish, logged, received, recorder, wait_until


@pytest.fixture(scope="module")
def sshd(network, tmp_path_factory):
    """Gives a folder with an `ssh` that is the real one, pointed at this server's keys and not the user's."""
    network.require("sshd", "ssh", "ssh-keygen")
    folder = tmp_path_factory.mktemp("ssh")
    for name in ("host", "user"):
        network.run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name)
    (folder / "known").write_text("* " + (folder / "host.pub").read_text())
    (folder / "server").write_text(
        f"HostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\nPidFile none\nStrictModes no\n"
    )
    (folder / "client").write_text(f"IdentityFile {folder}/user\nUserKnownHostsFile {folder}/known\n")
    write_script(folder / "ssh", f'exec {network.which("ssh")} -F {folder}/client "$@"')
    Path("/run/sshd").mkdir(exist_ok=True)  # which sshd insists on
    server = network.start(network.which("sshd"), "-D", "-f", folder / "server", stderr=subprocess.DEVNULL)
    wait_until(lambda: network.start(folder / "ssh", "127.0.0.1", "true").wait() == 0, server)
    return folder


def write_script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def launch(network, sshd, tmp_path):
    def start(arguments, **environment):
        # ssh passes no variable on, so the command on the hosts sets them.
        needed = ("PATH", "TFDS_DATA_DIR", "XDG_CACHE_HOME", "XLA_FLAGS", "JAX_COMPILATION_CACHE_DIR")
        variables = {name: network.environment[name] for name in needed} | environment
        words = ["env", *(f"{name}={value}" for name, value in variables.items()), "amt-jax"]
        write_script(tmp_path / "remote", f'exec {shlex.join(words)} "$@"')
        return network.start(
            *(LAUNCH / "hosts.sh", "--hosts", "127.0.0.1,127.0.0.2", "--command", tmp_path / "remote"),
            *("--", *arguments),
            environment={"PATH": f"{sshd}:{network.environment['PATH']}"},
            cwd=tmp_path,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
        )

    return start


def test_ctrl_c_saves_and_stops_and_the_same_command_resumes(launch, tmp_path):
    run = tmp_path / "run"
    train = ["train", "--config=diffroll:smoke", "--workdir=run", "--config.eval_every=100000"]
    process = launch([*train, "--config.steps=100000"])
    wait_until(lambda: logged(run), process)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert "the same command resumes" in finish(process, 143)[1]
    last = logged(run)[-1][0]
    assert (run / f"checkpoints/{last}").exists()

    assert f"on 2 x cpu, at step {last}" in finish(launch([*train, f"--config.steps={last + 2}"]))[1]
    assert [step for step, _ in logged(run)] == list(range(1, last + 3))


def test_every_host_gets_the_arguments_intact(launch, tmp_path):
    finish(launch(AWKWARD, **recorder(tmp_path, "0")))
    assert received(tmp_path) == [[AWKWARD]] * 2


def test_one_hosts_failure_stops_the_others(launch, tmp_path):
    (tmp_path / "rank1").write_text("[]\n")  # so that this host is at its second attempt
    finish(launch(["train"], **recorder(tmp_path, "hang 7")), 7)
