from unittest import mock

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from amt_jax.models.layers import BatchNorm, Dropout, shifted
from amt_jax.models.lstm import BiLSTM

UNITS = 5


def plain_lstm(variables, x):
    """One direction after the other, with nothing hoisted and JAX's own derivatives."""

    def direction(index):
        weights = {name: value[index] for name, value in variables["params"].items()}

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
    def loss(kernel):
        return jnp.sum(lstm({"params": {**variables["params"], "hidden_kernel": kernel}}, x) ** 2)

    return jax.grad(loss)(variables["params"]["hidden_kernel"])


def gradient_of_linearized(lstm, variables, x):
    linear = jax.linearize(lambda x: lstm(variables, x), x)[1]
    return jax.grad(lambda change: jnp.sum(linear(change) ** 2))(x)


def rematerialized(lstm, variables, x):
    return gradient(jax.checkpoint(lstm), variables, x)


@pytest.mark.parametrize(
    "derivative", [gradient, forward_mode, hidden_kernel_alone, gradient_of_linearized, rematerialized]
)
def test_lstm_equals_the_plain_one(derivative):
    generator = np.random.default_rng(0)
    x = generator.standard_normal((2, 7, 3), np.float32)
    shapes = jax.eval_shape(BiLSTM(UNITS).init, jax.random.key(0), x)
    variables = jax.tree.map(lambda like: generator.standard_normal(like.shape, np.float32) / 2, shapes)
    run = jax.jit(derivative, static_argnums=0)
    ours, plain = (jax.tree.leaves(run(lstm, variables, x)) for lstm in (BiLSTM(UNITS).apply, plain_lstm))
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
    for value, expected in zip(
        *map(jax.tree.leaves, (derivatives(BatchNorm(train).apply), theirs)), strict=True
    ):
        np.testing.assert_allclose(value, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("rate", [0.25, 0.5, 25 / 256])
@pytest.mark.parametrize("plain", ["0", "1"])
def test_dropout_drops_its_share_and_keeps_the_mean(rate, plain, monkeypatch):
    monkeypatch.setenv("AMT_PLAIN", plain)
    x = np.ones((20_000, 7), "f")
    y = np.asarray(jax.jit(Dropout(rate, train=True).apply)({}, x, rngs={"dropout": jax.random.key(0)}))
    np.testing.assert_allclose(np.unique(y), [0, 1 / (1 - rate)], rtol=1e-6)
    np.testing.assert_allclose((y == 0).mean(axis=0), rate, atol=0.015)
    np.testing.assert_allclose(np.corrcoef(y.T), np.eye(7), atol=0.03)
    np.testing.assert_array_equal(Dropout(rate, train=False).apply({}, x), x)


@pytest.mark.parametrize(
    ("by", "expected"), [(1, [2, 3, 0]), (-2, [0, 0, 1]), (5, [0, 0, 0]), (-5, [0, 0, 0])]
)
def test_shifted(by, expected):
    np.testing.assert_array_equal(shifted(jnp.array([[1, 2, 3]]), by, axis=1), [expected])


def test_an_accelerator_and_the_switch_get_the_plain_forms(monkeypatch):
    x = np.ones((2, 7, 3), "f")
    variables = BiLSTM(UNITS).init(jax.random.key(0), x)

    def program():
        def run(x):
            return Dropout(0.5, True).apply({}, BiLSTM(UNITS).apply(variables, x), rngs=jax.random.key(0))

        return str(jax.make_jaxpr(run)(x))

    tuned = program()
    with mock.patch.object(jax, "default_backend", return_value="tpu"):
        on_a_tpu = program()
    monkeypatch.setenv("AMT_PLAIN", "1")
    assert "custom_jvp_call" in tuned and "bernoulli" not in tuned
    assert "custom_jvp_call" not in on_a_tpu and "bernoulli" in on_a_tpu and program() == on_a_tpu
    np.testing.assert_allclose(BiLSTM(UNITS).apply(variables, x), plain_lstm(variables, x), atol=1e-6)
