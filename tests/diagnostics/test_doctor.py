import os
import shutil
import time
from unittest import mock

import jax
import pytest

from amt_jax import InputError
from amt_jax.audio.frontends.mel import Mel
from amt_jax.cli import process
from amt_jax.data.batches import Batches
from amt_jax.diagnostics import doctor
from amt_jax.host import accelerators
from amt_jax.kernels import convolution
from amt_jax.kernels.choice import by_platform

DOCTOR = ("doctor", "--config=diffroll:smoke", "--config.mesh.fsdp=2")


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(doctor, "_TIMING_SECONDS", 0.1)
    monkeypatch.setattr(accelerators, "unused", lambda: None)


def verdicts(outcome):
    return {line[6:17].strip(): line[:6].strip() for line in outcome.out.splitlines()}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_healthy_machine_passes_and_the_workdir_is_untouched(cli, trained, tmp_path):
    before = contents(shutil.copytree(trained("diffroll"), tmp_path / "run").parent)
    for workdir in (tmp_path / "run", tmp_path / "new/run"):
        outcome = cli(*DOCTOR, "--workdir", workdir)
        passed = dict.fromkeys(
            ["devices", "mesh", "workdir", "data", "LSTM", "loss", "gradient", "speed", "run"], "ok"
        )
        assert outcome.status == 0 and verdicts(outcome) == {**passed, "front end": "skip", "group": "skip"}
        assert "4 x cpu" in outcome.out and "hours for 4 steps" in outcome.out
    assert contents(tmp_path) == before


def test_each_fault_fails_its_line_and_names_the_cure(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(accelerators, "unused", lambda: "install 'amt-jax[cuda12]'")
    (tmp_path / "file").touch()
    outcome = cli(*DOCTOR, "--config.data.train=maps", "--workdir", tmp_path / "file/run")
    assert outcome.status == 1 and "jax[cuda12]" in outcome.out and "amt-jax prepare maps" in outcome.out
    assert [subject for subject, x in verdicts(outcome).items() if x == "FAIL"] == [
        "devices",
        "workdir",
        "data",
    ]
    assert verdicts(cli(*DOCTOR, "--config.mesh.fsdp=3"))["mesh"] == "FAIL"


@pytest.mark.slow
def test_wrong_arithmetic_and_a_slow_pipeline_are_found(cli, monkeypatch):
    def load(*arguments, real=Batches.__call__, **process):
        time.sleep(1 if arguments[1] > 1 else 0)
        return real(*arguments, **process)

    def features(self, audio):  # as if the tuned side were an accelerator with a broken kernel
        return real(self, audio) * by_platform(plain=lambda: 1.0, cpu=lambda: 50.0)

    real = Mel.__call__
    monkeypatch.setattr(Mel, "__call__", features)
    monkeypatch.setattr(Batches, "__call__", load)
    monkeypatch.setattr(doctor.jax, "default_backend", lambda: "gpu")
    outcome = cli(*DOCTOR, "--config.steps=1000000")
    assert verdicts(outcome)["front end"] == verdicts(outcome)["speed"] == "FAIL" and outcome.status == 1
    assert "more cores" in outcome.out


@pytest.mark.slow
def test_a_wrong_kernel_shows_though_the_output_layer_starts_at_zero(cli, monkeypatch):
    def wrong_backwards(x, kernel, dilation):
        y = convolution._xla(x, kernel, dilation)
        return 100 * y - 99 * jax.lax.stop_gradient(y)

    monkeypatch.setattr(convolution, "_on_cpu", wrong_backwards)
    found = verdicts(cli(*DOCTOR))
    assert (found["loss"], found["gradient"]) == ("ok", "FAIL")


def test_a_slurm_task_that_holds_four_gpus_and_uses_one_fails(monkeypatch):
    monkeypatch.setattr(doctor.jax, "local_devices", lambda: [mock.Mock(platform="gpu", device_kind="H100")])
    monkeypatch.setenv("SLURM_GPUS_ON_NODE", "1")
    assert "1 x H100" in doctor.devices()
    monkeypatch.setenv("SLURM_GPUS_ON_NODE", "4")
    with pytest.raises(InputError, match="--ntasks-per-node=4"):
        doctor.devices()


def test_the_cpu_stays_at_hand_beside_the_platform_that_is_asked_for(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    process.start_runtime([], cluster=False)
    assert os.environ["JAX_PLATFORMS"] == "cuda,cpu"
