import contextlib

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from amt_jax.kernels.choice import forms_of
from amt_jax.models.images import BatchNorm, Image
from amt_jax.models.layers import Dense, Dropout
from amt_jax.models.lstm import bidirectional_lstms

UNITS = 5


class TwoLSTMs(nn.Module):
    @nn.compact
    def __call__(self, x):
        return jnp.stack(bidirectional_lstms(UNITS, a=x, b=x[..., 1:]))


def plain_lstms(variables, x):
    return jnp.stack([plain_lstm(variables["params"][name], x[..., i:]) for i, name in enumerate("ab")])


def plain_lstm(params, x):
    """One direction after the other, with nothing hoisted and JAX's own derivatives."""

    def direction(index):
        weights = {name: value[index] for name, value in params.items()}

        def step(state, frame):
            hidden, cell = state
            gates = frame @ weights["input_kernel"] + hidden @ weights["hidden_kernel"]
            i, f, g, o = jnp.split(gates + weights["input_bias"] + weights["hidden_bias"], 4, axis=-1)
            cell = jax.nn.sigmoid(f) * cell + jax.nn.sigmoid(i) * jnp.tanh(g)
            hidden = jax.nn.sigmoid(o) * jnp.tanh(cell)
            return (hidden, cell), hidden

        zeros = jnp.zeros((len(x), UNITS))
        return jax.lax.scan(step, (zeros, zeros), x.swapaxes(0, 1), reverse=index == 1)[1].swapaxes(0, 1)

    return jnp.concatenate([direction(0), direction(1)], axis=-1)


def gradient(lstm, variables, x):
    return jax.value_and_grad(lambda *given: jnp.sin(3 * lstm(*given)).sum(), (0, 1))(variables, x)


def forward_mode(lstm, variables, x):
    return jax.jvp(lstm, (variables, x), jax.tree.map(jnp.cos, (variables, x)))


def hidden_kernel_alone(lstm, variables, x):
    params = variables["params"]

    def loss(kernel):
        return jnp.sum(lstm({"params": {**params, "a": {**params["a"], "hidden_kernel": kernel}}}, x) ** 2)

    return jax.grad(loss)(params["a"]["hidden_kernel"])


def gradient_of_linearized(lstm, variables, x):
    linear = jax.linearize(lambda x: lstm(variables, x), x)[1]
    return jax.grad(lambda change: jnp.sum(linear(change) ** 2))(x)


def rematerialized(lstm, variables, x):
    return gradient(jax.checkpoint(lstm), variables, x)


@pytest.mark.parametrize(
    ("derivative", "platform"),
    [
        *(
            pytest.param(x, None, marks=pytest.mark.slow)
            for x in (forward_mode, hidden_kernel_alone, gradient_of_linearized, rematerialized)
        ),
        *(pytest.param(x, "tpu", marks=pytest.mark.slow) for x in (gradient, gradient_of_linearized)),
        *((gradient, None), (gradient, "plain")),
    ],
)
def test_lstms_equal_the_plain_ones(derivative, platform):
    generator = np.random.default_rng(0)
    x = generator.standard_normal((2, 19, 3), np.float32)
    shapes = jax.eval_shape(TwoLSTMs().init, jax.random.key(0), x)
    variables = jax.tree.map(lambda like: generator.standard_normal(like.shape, np.float32) / 2, shapes)
    run = jax.jit(lambda lstm, *given: derivative(lstm, *given), static_argnums=0)
    with forms_of(platform) if platform else contextlib.nullcontext():
        ours, plain = (jax.tree.leaves(run(lstm, variables, x)) for lstm in (TwoLSTMs().apply, plain_lstms))
    for value, expected in zip(ours, plain, strict=True):
        np.testing.assert_allclose(value, expected, rtol=0, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("train", [True, False])
def test_batch_norm_equals_that_of_flax(train):
    generator = np.random.default_rng(0)
    x = generator.normal(1, 2, (2, 5, 4, 3)).astype("f")
    offset, scale, bias, mean, var = generator.uniform(0.5, 2, (5, 3)).astype("f")

    def derivatives(apply):
        def loss(params, x, offset):
            variables = {"params": params, "batch_stats": {"mean": mean, "var": var}}
            y, moved = apply(variables, x, offset, mutable=["batch_stats"])
            return jnp.sin(y).sum(), (y, moved)

        return jax.jit(jax.grad(loss, (0, 1, 2), has_aux=True))({"scale": scale, "bias": bias}, x, offset)

    flax = nn.BatchNorm(use_running_average=not train, momentum=0.9, epsilon=1e-5)
    theirs = derivatives(
        lambda variables, x, offset, mutable: flax.apply(variables, x + offset, mutable=mutable)
    )

    def apply(variables, x, offset, mutable):
        y, moved = BatchNorm(train).apply(variables, Image.of(x), offset, mutable=mutable)
        return y.unfolded(), moved

    for value, expected in zip(*map(jax.tree.leaves, (derivatives(apply), theirs)), strict=True):
        np.testing.assert_allclose(value, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("rate", [0.25, 0.5, 25 / 256])
def test_dropout_drops_its_share_and_keeps_the_mean(rate):
    x = np.ones((20_000, 7), "f")
    y = np.asarray(jax.jit(Dropout(rate, train=True).apply)({}, x, rngs={"dropout": jax.random.key(0)}))
    np.testing.assert_allclose(np.unique(y), [0, 1 / (1 - rate)], rtol=1e-6)
    np.testing.assert_allclose((y == 0).mean(axis=0), rate, atol=0.015)
    np.testing.assert_allclose(np.corrcoef(y.T), np.eye(7), atol=0.03)
    np.testing.assert_array_equal(Dropout(rate, train=False).apply({}, x), x)


def test_dense_keeps_the_precision_that_it_is_given():
    layer, x = Dense(2, precision="highest"), np.ones((2, 3, 4), "f")
    traced = jax.jit(layer.apply).trace(jax.eval_shape(layer.init, jax.random.key(0), x), x)
    assert all("HIGHEST" in traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "tpu"))
