import jax.numpy as jnp
import optax
import pytest

from amt_jax.configs import load
from amt_jax.methods.method import State
from amt_jax.training.optimizers import Optimizer, inference_variables


def optimizer(**changes):
    return Optimizer(**{**load("onsets_frames").optimizer, **changes})


def test_schedules():
    published = optimizer().schedule(10**6)
    assert [published(step) for step in (0, 9_999, 20_000)] == pytest.approx([6e-4, 6e-4, 6e-4 * 0.98**2])
    stepped = optimizer(learning_rate=9.0, decay_rate=1 / 3, decay_at=(5, 70_000)).schedule(10**6)
    assert [stepped(step) for step in (4, 5, 69_999, 70_000)] == pytest.approx([9, 3, 3, 1])
    shaped = optimizer(learning_rate=1.0, warmup_steps=9, cooldown=0.5).schedule(100)
    assert [shaped(step) for step in (0, 9, 50, 75)] == pytest.approx([0.1, 1, 1, 0.5])


def test_inference_takes_the_averaged_weights():
    descent = optimizer(name="sgd", learning_rate=1.0, momentum=0.0, average=0.9).build(1_000)
    params = jnp.zeros(())
    state = descent.init(params)
    for _ in range(200):
        updates, state = descent.update(-jnp.ones(()), state, params)
        params = optax.apply_updates(params, updates)
    # An average with decay d lags a steady climb by d / (1 - d) steps.
    assert inference_variables(State({"params": params}, state))["params"] == pytest.approx(191, abs=0.01)
