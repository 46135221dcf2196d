"""Every shipped config, from training to notes."""

import functools
import json
import re

import jax
import numpy as np
import pytest
from toys import finish, logged, losses_on, slow_except, start

import amt_jax
from amt_jax.configs.loading import names, resolve
from amt_jax.inference.runner import forward
from amt_jax.kernels.choice import forms_of
from amt_jax.methods.sampling import Sampler
from amt_jax.training.build import batch_shapes, build, build_sharded

ADDITIONS = {f"{name}.enabled": True for name in ("adversarial", "reconstruction", "vat")}


@pytest.mark.parametrize("name", slow_except(["diffroll"], names()))
def test_smoke_trains_exports_reloads_and_transcribes(name, trained, cli, song, tmp_path):
    workdir, exported = trained(name), tmp_path / "model.safetensors"
    assert [step for step, _ in logged(workdir)] == [1, 2, 3, 4]
    assert [step for step, _ in logged(workdir, "validation/frame_f1")] == [4]
    assert json.loads((workdir / "config.json").read_text())["steps"] == 4
    assert list(workdir.glob("events.out.tfevents.*"))

    assert cli("export", workdir, "-o", exported).status == 0
    assert cli("transcribe", song, "--model", exported, "--format=mid,npz", "-o", tmp_path).status == 0
    activations = amt_jax.load(workdir).analyse(song)
    np.testing.assert_allclose(np.load(tmp_path / "song.npz")["frame"], activations.rolls["frame"], atol=1e-6)
    assert len(amt_jax.read_notes(tmp_path / "song.mid")) == len(activations.notes())


@pytest.mark.parametrize("name", slow_except(["invariant"], names()))
def test_one_device_gives_the_losses_of_four_with_fsdp(name, trained):
    sharded = [loss for _, loss in logged(trained(name))]
    assert losses_on(resolve(f"{name}:smoke"), devices=1) == pytest.approx(sharded, rel=2e-3)


@pytest.mark.parametrize("size", slow_except([10], [3, 10]))
@pytest.mark.parametrize("name", slow_except(["invariant"], names()))
def test_any_batch_on_four_devices_gives_the_losses_of_one(name, size):
    config = resolve(f"{name}:smoke", {"batch_size": size})
    assert losses_on(config, 4) == pytest.approx(losses_on(config, 1), rel=2e-3)


@pytest.mark.slow
def test_a_batch_of_three_on_eight_devices_gives_the_losses_of_one(tmp_path):
    spec = "onsets_frames_gan:smoke"
    finish(start("train", "--config", spec, "--config.batch_size=3", "--workdir", tmp_path, devices=8))
    expected = losses_on(resolve(spec, {"batch_size": 3}), 1)
    assert [loss for _, loss in logged(tmp_path)] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("name", slow_except(["diffroll"], names()))
def test_the_paper_step_lowers_for_tpu_and_cuda_without_the_cpus_forms(name):
    config = resolve(name, {"mesh.fsdp": 2})
    for platform, forms in (("tpu", "tpu"), ("cuda", "gpu")):
        with forms_of(forms):  # as a mesh of those devices would have it
            traced = build_sharded(config, *build(config), jax.devices()[:2]).trace()
        text = traced.lower(lowering_platforms=(platform,)).as_text(debug_info=True)
        assert "stablehlo.dot_general" in text
        assert not re.search("_on_cpu|_kernel_gradient|on_flat_", text)


def test_the_paper_sampler_lowers_for_tpu_and_cuda():
    pipeline, _ = build(resolve("diffroll"))
    inputs = jax.ShapeDtypeStruct((1, 327_680), "f"), jax.ShapeDtypeStruct((1,), "i")
    export = jax.export.export(
        jax.jit(functools.partial(forward, pipeline, Sampler())), platforms=["tpu", "cuda"]
    )
    assert export(jax.eval_shape(pipeline.init, jax.random.key(0)), *inputs).out_avals[0].shape == (
        1,
        640,
        88,
    )


@pytest.mark.slow
def test_onsets_frames_overfits_one_batch():
    overrides = {"batch_size": 2, "model.dropout": 0.0, "model.width": 64, "optimizer.learning_rate": 0.01}
    losses = losses_on(resolve("onsets_frames:smoke", overrides), devices=1, steps=300, fixed_batch=True)
    assert losses[-1] < 0.02 * losses[0]


@pytest.mark.parametrize("name", slow_except(["onsets_frames"], ["onsets_frames", "unet_reconstruction"]))
def test_all_three_methods_combine(name):
    config = resolve(f"{name}:smoke", ADDITIONS)
    pipeline, method = build(config)
    key = jax.random.key(0)
    with forms_of("plain"):
        state = jax.eval_shape(method.init, key)
        _, metrics = jax.eval_shape(method.step, state, batch_shapes(config, pipeline), key)
    assert {"loss/adversarial", "loss/spectrogram", "loss/vat_unlabelled"} <= metrics.keys()


@pytest.mark.slow
def test_piano_learns_with_all_three_in_bfloat16_with_accumulation_and_rematerialisation():
    overrides = {**ADDITIONS, "dtype": "bfloat16", "accumulate": 2, "remat": True, "batch_size": 2}
    losses = losses_on(resolve("piano:smoke", overrides), devices=1, steps=8, fixed_batch=True)
    assert losses[-1] < losses[0]
