import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from toys import toy_pipeline

from amt_jax import InputError
from amt_jax.configs import load
from amt_jax.configs.loading import resolve
from amt_jax.methods.method import State
from amt_jax.training.build import build
from amt_jax.training.optimizers import Optimizer, inference_variables
from amt_jax.training.parameter_groups import parameter_groups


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


def test_the_cosine_is_optaxs_whatever_else_the_recipe_does():
    recipe = {"learning_rate": 2.0, "warmup_steps": 9, "cooldown": 0.5, "decay_every": 7}
    ours, steps = optimizer(**recipe, cosine=True).schedule(100), jnp.arange(110)
    theirs = optax.warmup_cosine_decay_schedule(0.2, 2.0, 9, 100)
    np.testing.assert_allclose(ours(steps), theirs(steps), atol=1e-6)


@pytest.mark.parametrize("name", ["adam", "sgd", "muon"])
def test_scales_give_each_parameter_the_steps_of_its_own_rate_and_decay(name):
    scales = {
        "learning_rate_scales": "Dense_0/bias:2, Dense_0:0.1",
        "weight_decay_scales": "*_1/kernel:3,*/bias:0",
    }
    config = resolve(
        "onsets_frames", {f"optimizer.{key}": x for key, x in scales.items()} | {"freeze": "Batch*"}
    )
    groups, rng = parameter_groups(config, toy_pipeline()), np.random.default_rng(0)
    params, gradient = (jax.tree.map(lambda _: rng.random((16, 16), "f"), groups.frozen) for _ in range(2))

    def after_two_steps(rate, decay, groups=None):
        descent = optimizer(name=name, learning_rate=rate, weight_decay=decay, clip_norm=0).build(9, groups)
        moved, state = params, descent.init(params)
        for _ in range(2):
            updates, state = descent.update(gradient, state, moved)
            moved = optax.apply_updates(moved, updates)
        return moved["transcriber"]

    ours = after_two_steps(0.1, 0.5, groups)
    for layer, leaf, rate, decay in (
        ("Dense_0", "bias", 0.2, 0),
        ("Dense_0", "kernel", 0.01, 0.5),
        ("Dense_1", "kernel", 0.1, 1.5),
        ("BatchNorm_0", "scale", 0, 0),
    ):
        np.testing.assert_allclose(ours[layer][leaf], after_two_steps(rate, decay)[layer][leaf], atol=1e-6)


@pytest.mark.parametrize(
    ("scales", "words"),
    [(x, "GLOB:FACTOR") for x in ("input", "0.1", "input:-1", "input:nan")] + [("nothing:2", "no parameter")],
)
def test_scales_that_make_no_sense_are_refused(scales, words):
    with pytest.raises(InputError, match=f"optimizer.weight_decay_scales.*{words}"):
        build(resolve("diffroll:smoke", {"optimizer.weight_decay_scales": scales}))


def test_a_discriminator_is_not_given_the_models_scales():
    _, learner = build(resolve("onsets_frames_gan:smoke", {"optimizer.learning_rate_scales": "*/bias:2"}))
    params = {"kernel": jnp.ones(2)}
    assert learner.optimizer.update(params, learner.optimizer.init(params), params)[0]["kernel"][0] < 0
