import shutil
import time

import jax
import pytest

from amt_jax.audio.frontends.mel import Mel
from amt_jax.data.batches import Batches
from amt_jax.host import tricks
from amt_jax.models import cpu
from amt_jax.training import doctor

DOCTOR = ("doctor", "--config=diffroll:smoke", "--config.mesh.fsdp=2")


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(doctor, "_TIMING_SECONDS", 0.1)
    monkeypatch.setattr(doctor, "_unused_accelerator", lambda: None)


def verdicts(outcome):
    return {line[6:17].strip(): line[:6].strip() for line in outcome.out.splitlines()}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_healthy_machine_passes_and_the_workdir_is_untouched(cli, trained, tmp_path):
    before = contents(shutil.copytree(trained("diffroll"), tmp_path / "run").parent)
    for workdir in (tmp_path / "run", tmp_path / "new/run"):
        outcome = cli(*DOCTOR, "--workdir", workdir)
        passed = dict.fromkeys(["devices", "mesh", "workdir", "data", "loss", "speed", "run"], "ok")
        assert outcome.status == 0 and verdicts(outcome) == {**passed, "front end": "skip"}
        assert "4 x cpu" in outcome.out and "hours for 4 steps" in outcome.out
    assert contents(tmp_path) == before


def test_each_fault_fails_its_line_and_names_the_cure(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(doctor, "_unused_accelerator", lambda: "cuda12")
    (tmp_path / "file").touch()
    outcome = cli(*DOCTOR, "--config.data.train=maps", "--workdir", tmp_path / "file/run")
    assert outcome.status == 1 and "jax[cuda12]" in outcome.out and "amt-jax prepare maps" in outcome.out
    assert [subject for subject, x in verdicts(outcome).items() if x == "FAIL"] == [
        "devices",
        "workdir",
        "data",
    ]
    assert verdicts(cli(*DOCTOR, "--config.batch_size=6"))["mesh"] == "FAIL"


def test_wrong_arithmetic_and_a_slow_pipeline_are_found(cli, monkeypatch):
    def load(*arguments, real=Batches.__call__, **process):
        time.sleep(1 if arguments[1] > 1 else 0)
        return real(*arguments, **process)

    def features(self, audio):  # as if the tuned side were an accelerator with a broken kernel
        return real(self, audio) * (50 if tricks._fast_kernels else 1)

    real = Mel.__call__
    monkeypatch.setattr(Mel, "__call__", features)
    monkeypatch.setattr(Batches, "__call__", load)
    monkeypatch.setattr(doctor.jax, "default_backend", lambda: "gpu")
    outcome = cli(*DOCTOR, "--config.steps=1000000")
    assert verdicts(outcome)["front end"] == verdicts(outcome)["speed"] == "FAIL" and outcome.status == 1
    assert "more cores" in outcome.out


def test_a_wrong_kernel_shows_in_the_loss(cli, monkeypatch):
    monkeypatch.setattr(
        cpu, "_on_cpu", lambda product, x, kernel, dilation: jax.numpy.nan * cpu._xla(x, kernel, 1)
    )
    assert verdicts(cli(*DOCTOR))["loss"] == "FAIL"
