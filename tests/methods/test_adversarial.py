import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from toys import assert_trees_close, toy_batch, toy_pipeline

from amt_jax.configs.loading import resolve
from amt_jax.methods.adversarial import Adversarial, Contest, mix_rolls
from amt_jax.methods.method import Descent
from amt_jax.methods.supervised import Supervised
from amt_jax.training.build import build
from amt_jax.training.sharding import HASTY

KEY = jax.random.key(1)


class Judge(nn.Module):
    @nn.compact
    def __call__(self, rolls, train):
        return 5 * nn.Dense(1)(rolls["frame"]).mean(axis=(1, 2))


@pytest.mark.parametrize(
    ("criterion", "distance"),
    [
        ("non_saturating", lambda x, y: -y * jax.nn.log_sigmoid(x) - (1 - y) * jax.nn.log_sigmoid(-x)),
        ("least_squares", lambda x, y: (x - y) ** 2),
    ],
)
def test_each_side_descends_its_own_loss_alone_and_the_discriminator_moves_first(criterion, distance):
    pipeline, batch = toy_pipeline(), toy_batch()
    task = Supervised(pipeline, "cross_entropy", {"frame": 1.0})
    rules = Adversarial(criterion, mixup=0.3, task_weight=7.0)
    method = Contest(rules, Descent(pipeline, task, optax.sgd(0.1)), Judge(), optax.sgd(0.5))
    state = jax.jit(method.init)(KEY)

    def losses(generator, discriminator):
        loss, outcome = task({**state.variables, "params": generator}, batch, KEY)
        mixed, truth = mix_rolls(jax.random.split(KEY, 4)[1], batch, outcome.rolls, 0.3)
        score = Judge().apply({"params": discriminator}, mixed, True)
        return 7 * loss + distance(score, 1 - truth).mean(), distance(score, truth).mean()

    @jax.jit
    def by_hand(generator, discriminator):
        gradient = jax.grad(lambda d: losses(generator, d)[1])(discriminator)
        discriminator = optax.tree.add_scale(discriminator, -0.5, gradient)
        gradient = jax.grad(lambda g: losses(g, discriminator)[0])(generator)
        return optax.tree.add_scale(generator, -0.1, gradient), discriminator

    moved, _ = jax.jit(method.step)(state, batch, KEY)
    expected = by_hand(state.variables["params"], state.extra["params"])
    assert_trees_close((moved.variables["params"], moved.extra["params"]), expected)


@pytest.mark.parametrize(("alpha", "variance"), [(0.0, 0.25), (0.3, 0.25 / 1.6)])
def test_mixup_draws_from_the_beta_distribution_or_tosses_a_coin(alpha, variance):
    real, fake = {"frame": jnp.ones((4_000, 1, 1))}, {"frame": jnp.full((4_000, 1, 1), 0.2)}
    mixed, truth = mix_rolls(KEY, real, fake, alpha)
    np.testing.assert_allclose(mixed["frame"].ravel(), 0.2 + 0.8 * truth, atol=1e-6)
    assert (truth.mean(), truth.var()) == pytest.approx((0.5, variance), abs=0.02)


@pytest.mark.parametrize(
    ("alpha", "lean", "mean"),
    [(0.0, "real", 1), (0.0, "fake", 0), (0.3, "real", 1.3 / 1.6), (0.3, "fake", 0.3 / 1.6)],
)
def test_the_authors_passes_lean_to_one_side(alpha, lean, mean):
    rolls = {"frame": jnp.ones((4_000, 1, 1))}
    assert mix_rolls(KEY, rolls, rolls, alpha, lean)[1].mean() == pytest.approx(mean, abs=0.02)


def test_the_papers_discriminator_starts_as_pytorchs_layers_do():
    config = resolve("onsets_frames_gan:smoke", {"initial_weights": "authors", "adversarial.channels": 16})
    init = jax.jit(lambda key: build(config)[1].init(key).extra["params"]["conv3"], compiler_options=HASTY)
    for weights in init(jax.random.key(0, impl="unsafe_rbg")).values():
        assert abs(weights).max() == pytest.approx((3 * 3 * 64) ** -0.5, rel=0.05)
