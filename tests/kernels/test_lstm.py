import jax
import jax.numpy as jnp
import pytest
from forms import assert_same_as_plain, random

from amt_jax.diagnostics.comparing import TOLERANCES, lstm_gap
from amt_jax.kernels import lstm
from amt_jax.kernels.choice import forms_of


def derivatives(inputs, kernels):
    gradient = jax.value_and_grad(lambda *given: jnp.sin(3 * lstm.recur(*given)).sum(), (0, 1))
    linear = jax.linearize(lambda x: lstm.recur(x, kernels), inputs)[1]
    return gradient(inputs, kernels), jax.grad(lambda change: jnp.sum(linear(change) ** 2))(inputs)  # as VAT


def test_a_gpus_form_equals_the_plain_one():
    inputs, kernels = random((19, 2, 3, 20), (2, 5, 20))
    assert_same_as_plain(derivatives, inputs, kernels / 2, platform="gpu")


def test_a_gpus_scans_are_unrolled_and_leave_the_kernels_gradient_outside():
    inputs, kernels = random((64, 2, 3, 20), (2, 5, 20))
    with forms_of("gpu"):
        program = jax.make_jaxpr(jax.grad(lambda *given: lstm.recur(*given).sum(), (0, 1)))(inputs, kernels)
    scans = [x for x in program.eqns if x.primitive.name == "scan"]
    assert [x.params["unroll"] for x in scans] == [8, 8]
    assert kernels.shape not in [result.aval.shape for x in scans for result in x.outvars]


@pytest.mark.parametrize("error", [0.0, 0.01, float("nan")])
def test_the_doctors_comparison_finds_a_slightly_wrong_gradient(error, monkeypatch):
    real = lstm.shifted  # which only the derivative calls
    monkeypatch.setattr(lstm, "shifted", lambda *given, axis: (1 + error) * real(*given, axis))
    assert (lstm_gap() <= TOLERANCES["LSTM"]) == (error == 0)
