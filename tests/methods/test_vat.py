import jax
import jax.numpy as jnp
import numpy as np
import optax
from toys import assert_trees_close, toy_batch, toy_pipeline

from amt_jax.methods.supervised import Supervised
from amt_jax.methods.vat import VAT, adversarial_direction, unit_frames

KEY = jax.random.key(0)
PIPELINE = toy_pipeline()


def logits(variables, features):
    return PIPELINE.apply(variables, features, key=KEY)[0].first["frame"]


def test_the_direction_raises_the_loss_far_more_than_a_random_one():
    variables, features = PIPELINE.init(KEY), PIPELINE.features(toy_batch()["audio"])
    direction, target = adversarial_direction(lambda x: logits(variables, x), features, KEY)

    def loss(change):
        return optax.sigmoid_binary_cross_entropy(logits(variables, features + 0.1 * change), target).mean()

    random = unit_frames(jax.random.normal(jax.random.key(5), features.shape))
    np.testing.assert_allclose(jnp.linalg.norm(direction, axis=-1), 1, rtol=1e-5)
    assert loss(direction) - loss(0) > 4 * (loss(random) - loss(0)) > 0


def test_no_gradient_flows_through_the_target_or_the_direction():
    variables, features = PIPELINE.init(KEY), PIPELINE.features(toy_batch()["audio"])
    probe_key = jax.random.fold_in(KEY, 1)
    direction, target = adversarial_direction(lambda x: logits(variables, x), features, probe_key)

    def with_both_fixed(variables):
        return optax.sigmoid_binary_cross_entropy(
            logits(variables, features + 0.5 * direction), target
        ).mean()

    ours = jax.jit(jax.grad(lambda v: VAT(epsilon=0.5).smoothness(PIPELINE, v, features, KEY)[0]))(variables)
    assert_trees_close(ours, jax.jit(jax.grad(with_both_fixed))(variables))


def test_vat_adds_the_mean_of_its_two_terms_and_leaves_the_batch_statistics_alone():
    inputs = PIPELINE.init(KEY), toy_batch(), KEY
    supervised = Supervised(PIPELINE, "cross_entropy", {"frame": 1.0})
    plain, before = supervised(*inputs)
    total, after = jax.jit(lambda *x: VAT(3.0).loss(supervised, PIPELINE, *x))(*inputs)
    terms = after.metrics["loss/vat_labelled"] + after.metrics["loss/vat_unlabelled"]
    np.testing.assert_allclose(total, plain + 1.5 * terms, rtol=1e-5)
    assert_trees_close(after.batch_stats, before.batch_stats)
