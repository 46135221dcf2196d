from unittest import mock

import jax
import pytest

from amt_jax.host import accelerators


@pytest.fixture
def beside_a_gpu(monkeypatch, tmp_path):
    """JAX has found only the CPU, and nobody has asked for that."""
    monkeypatch.setattr(accelerators, "_NVIDIA", [tmp_path])
    monkeypatch.setattr(accelerators, "has_tpu", lambda: False)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    jax.config.update("jax_platforms", "")
    yield
    jax.config.update("jax_platforms", "cpu")


@pytest.mark.parametrize("command", ["train --config=piano:smoke", "reproduce claims --size=smoke"])
def test_nothing_trains_on_the_cpu_beside_a_gpu(cli, beside_a_gpu, tmp_path, command):
    outcome = cli(*command.split(), "--workdir", tmp_path / "run")
    assert outcome.refused(1, "NVIDIA GPU", "amt-jax[cuda13]", "JAX_PLATFORMS=cpu")
    assert not (tmp_path / "run").exists()


def test_unless_it_is_told_to(cli, beside_a_gpu, tmp_path):
    jax.config.update("jax_platforms", "cpu")
    outcome = cli("train", "--config=invariant:smoke", "--config.steps=1", "--workdir", tmp_path / "run")
    assert outcome.status == 0 and f"on {jax.device_count()} x cpu" in outcome.err


def test_a_gpu_that_is_hidden_does_not_count(beside_a_gpu, monkeypatch):
    assert accelerators.unused()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert accelerators.unused() is None


def test_a_backend_that_cannot_start_gets_one_line(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(jax, "devices", mock.Mock(side_effect=RuntimeError("Unable to initialize 'cuda'")))
    assert cli("train", "--config=piano:smoke", "--workdir", tmp_path).refused(1, "'cuda'", "driver")
