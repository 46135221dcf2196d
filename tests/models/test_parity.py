"""Our systems against their authors' code, from the audio on, with weights that went through the importer."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference_files import PIPELINES, reference_outputs, reference_tensors

from amt_jax.models.diffroll import step_table
from amt_jax.models.discriminator import Discriminator
from amt_jax.storage.torch_names import import_variables


def assert_match(ours, theirs):
    for name, value in ours.items():
        value = np.reshape(value, theirs[name].shape)
        print(f"{name}: {np.abs(value - theirs[name]).max():.1e}")
        np.testing.assert_allclose(value, theirs[name], rtol=0, atol=1e-3, equal_nan=False, err_msg=name)


def count(params):
    return sum(leaf.size for leaf in jax.tree.leaves(params))


def run(shared, name):
    """Our features, passes and the outputs of the transcriber's layers, and the authors' results."""
    pipeline, theirs = PIPELINES[name], reference_outputs(shared, name)

    @jax.jit
    def forward(variables, audio):
        features = pipeline.features(audio)
        passes, kept = pipeline.module.apply(variables, features, train=False, capture_intermediates=True)
        layers = kept["intermediates"]["transcriber"]
        return features, passes, {k: v["__call__"][0] for k, v in layers.items() if isinstance(v, dict)}

    return *forward(
        import_variables(reference_tensors(shared, name), pipeline), theirs["audio"][None]
    ), theirs


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("onsets_frames", 26_491_256),
        ("unet_reconstruction_mel", 3_213_929),
        ("unet_reconstruction_cqt", 2_607_450),
        ("reconvat", 2_859_895),
        ("diffroll", 86_828_632),
    ],
)
def test_parameter_count(name, expected):
    assert count(jax.eval_shape(PIPELINES[name].init, jax.random.key(0))["params"]) == expected


def test_discriminator_parameter_count():
    rolls = {"onset": np.zeros((1, 32, 88), "f"), "frame": np.zeros((1, 32, 88), "f")}
    init = functools.partial(Discriminator().init, train=False)
    assert count(jax.eval_shape(init, jax.random.key(0), rolls)) == 394_529


def test_onsets_frames(shared):
    features, passes, layers, theirs = run(shared, "onsets_frames")
    ours = PIPELINES["onsets_frames"].result(passes)
    ours |= {"features": features, "activation": nn.sigmoid(layers["activation_head"])}
    assert set(ours) == set(theirs) - {"audio"}
    assert_match(ours, theirs)


@pytest.mark.parametrize("name", ["unet_reconstruction_mel", "unet_reconstruction_cqt", "reconvat"])
def test_unets(shared, name):
    features, passes, layers, theirs = run(shared, name)
    ours = {
        "features": features,
        "frame1": nn.sigmoid(passes.first["frame"]),
        "reconstruction": passes.reconstruction,
        "frame2": PIPELINES[name].result(passes)["frame"],
    }
    if name != "reconvat":
        ours["unet1"] = nn.sigmoid(layers["unet"])
    assert set(ours) == set(theirs) - {"audio"}
    assert_match(ours, theirs)


def test_diffroll(shared):
    pipeline, theirs = PIPELINES["diffroll"], reference_outputs(shared, "diffroll")
    names = ["conditional_0", "unconditional_0", "conditional_150", "unconditional_150"]

    def denoise(model, noisy, features, train):
        conditions = model.conditions(jnp.concatenate([features, -jnp.ones_like(features)] * 2))
        return model.denoise(jnp.stack([noisy] * 4), jnp.array([0, 0, 150, 150]), conditions)

    @jax.jit
    def forward(variables, audio, noisy):
        features = pipeline.features(audio)
        return features, pipeline.call(denoise, variables, noisy, features)[0]

    variables = import_variables(reference_tensors(shared, "diffroll"), pipeline)
    features, rolls = forward(variables, theirs["audio"][None], theirs["noisy_roll"])
    ours = {"features": features, "step_table": step_table(), **dict(zip(names, rolls, strict=True))}
    assert set(ours) == set(theirs) - {"audio", "noisy_roll"}
    assert_match(ours, theirs)


def test_discriminator(shared):
    theirs = reference_outputs(shared, "discriminator")
    tensors = reference_tensors(shared, "discriminator")
    params = {
        f"conv{i}": {
            "kernel": tensors[f"layers.{3 * i}.weight"].transpose(2, 3, 1, 0),
            "bias": tensors[f"layers.{3 * i}.bias"],
        }
        for i in range(5)
    }
    judge = jax.jit(functools.partial(Discriminator().apply, train=False))
    assert_match({"score": judge({"params": params}, {k: theirs[k] for k in ("onset", "frame")})}, theirs)
