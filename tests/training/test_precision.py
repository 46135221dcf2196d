"""A TPU multiplies float32 as bfloat16, unless it is asked for more. Here the CPU is made to do the same."""

import contextlib
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import primitives

from amt_jax.configs.loading import resolve
from amt_jax.methods import vat
from amt_jax.training.build import build

KEY = jax.random.key(0)


@contextlib.contextmanager
def bfloat16_products():
    def rounding(primitive):
        def bind(*operands, bind=primitive.bind, **params):
            if "HIGH" not in str(params["precision"]):
                operands = [jax.lax.reduce_precision(x, 8, 7) for x in operands]
            return bind(*operands, **params)

        return mock.patch.object(primitive, "bind", bind)

    jax.clear_caches()
    with rounding(primitives.dot_general_p), rounding(primitives.conv_general_dilated_p):
        yield
    jax.clear_caches()


def both_ways(function, *inputs):
    exact = jax.jit(lambda *x: function(*x))(*inputs)
    with bfloat16_products():
        return exact, jax.jit(lambda *x: function(*x))(*inputs)


def random_variables(pipeline):
    rng, shapes = np.random.default_rng(0), jax.eval_shape(pipeline.init, KEY)
    return jax.tree.map(lambda x: rng.normal(0, np.prod(x.shape[:-1]) ** -0.5, x.shape).astype("f"), shapes)


@pytest.mark.slow
def test_the_front_ends_and_the_step_embedding_keep_their_precision(music):
    changes = [
        ("onsets_frames", {}),
        ("reconvat", {"frontend.name": "cqt"}),
        ("invariant", {}),
        ("piano", {}),
    ]
    frontends = [build(resolve(f"{name}:smoke", more))[0].frontend for name, more in changes]
    diffroll, _ = build(resolve("diffroll:smoke"))

    def embed(model, steps, train):
        return model.embed(steps, jnp.float32)

    def everything(audio, variables):
        features = [frontend(audio[:, : frontend.samples(16)]) for frontend in frontends]
        return *features, diffroll.call(embed, variables, jnp.arange(200))[0], audio @ audio.T

    exact, emulated = both_ways(everything, music[1][None, 16_000:], random_variables(diffroll))
    for ours, theirs in zip(exact[:-1], emulated, strict=False):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5)
    assert not np.allclose(exact[-1], emulated[-1], rtol=1e-6, atol=0)  # so the emulation is at work


@pytest.mark.slow
def test_vats_direction_keeps_its_precision(music):
    pipeline, _ = build(resolve("reconvat:smoke", {"reconstruction.enabled": False}))

    def direction(variables, features):
        found = []

        def noted(*arguments, real=vat.adversarial_direction):
            found.append(real(*arguments))
            return found[-1]

        with mock.patch.object(vat, "adversarial_direction", noted):
            vat.VAT().smoothness(pipeline, variables, features, vat.random_start(KEY, features), KEY)
        return found[0][0]

    features = pipeline.features(music[1][None, 16_000 : 16_000 + 16 * 512])
    exact, emulated = both_ways(direction, random_variables(pipeline), features)
    assert (exact * emulated).sum(axis=-1).mean() > 0.9999
