import dataclasses
import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from toys import PITCHES, assert_trees_close, toy_batch, toy_pipeline

from amt_jax.kernels.choice import forms_of
from amt_jax.methods.supervised import Supervised
from amt_jax.methods.vat import VAT, adversarial_direction, authors_probe, random_start, unit_frames
from amt_jax.models.heads import Architecture, usual_heads
from amt_jax.models.images import ImageToImage, normalised_conv3x3
from amt_jax.models.layers import Dense

KEY = jax.random.key(0)
PIPELINE = toy_pipeline()


def logits(variables, features):
    return PIPELINE.apply(variables, features, key=KEY)[0].first["frame"]


def plain_direction(variables, features):
    start = random_start(KEY, features)
    return adversarial_direction(lambda x: (logits(variables, x), {}), features, start, lambda x: x)[:2]


def test_the_direction_raises_the_loss_far_more_than_a_random_one():
    variables, features = PIPELINE.init(KEY), PIPELINE.features(toy_batch()["audio"])
    direction, target = plain_direction(variables, features)

    def loss(change):
        return optax.sigmoid_binary_cross_entropy(logits(variables, features + 0.1 * change), target).mean()

    random = unit_frames(jax.random.normal(jax.random.key(5), features.shape))
    np.testing.assert_allclose(jnp.linalg.norm(direction, axis=-1), 1, rtol=1e-5)
    assert loss(direction) - loss(0) > 4 * (loss(random) - loss(0)) > 0


def test_no_gradient_flows_through_the_target_or_the_direction():
    variables, features = PIPELINE.init(KEY), PIPELINE.features(toy_batch()["audio"])
    direction, target = plain_direction(variables, features)

    def with_both_fixed(variables):
        return optax.sigmoid_binary_cross_entropy(
            logits(variables, features + 0.5 * direction), target
        ).mean()

    def smoothness(variables):
        start = random_start(KEY, features)
        return VAT(epsilon=0.5).smoothness(PIPELINE, variables, features, start, KEY)[0].mean()

    ours = jax.jit(jax.grad(smoothness))(variables)
    assert_trees_close(ours, jax.jit(jax.grad(with_both_fixed))(variables))


def test_vat_adds_the_mean_of_its_two_terms_and_leaves_the_batch_statistics_alone():
    inputs = PIPELINE.init(KEY), toy_batch(), KEY
    supervised = Supervised(PIPELINE, "cross_entropy", {"frame": 1.0})
    plain, before = supervised(*inputs)
    total, after = jax.jit(lambda *x: VAT(3.0).loss(supervised, PIPELINE, *x))(*inputs)
    terms = after.metrics["loss/vat_labelled"] + after.metrics["loss/vat_unlabelled"]
    np.testing.assert_allclose(total, plain + 1.5 * terms, rtol=1e-5)
    assert_trees_close(after.batch_stats, before.batch_stats)


def test_the_authors_probe_turns_from_its_start_and_leaves_out_what_the_clamp_stops():
    variables, features = PIPELINE.init(KEY), PIPELINE.features(toy_batch()["audio"]).round(1)
    start = random_start(KEY, features)
    probe = functools.partial(authors_probe, features, True)
    stopped = jnp.clip(features + 1e-3 * start, 0, 1) != features + 1e-3 * start
    assert stopped.any() and ((probe(start) == 0) == stopped).all()
    direction, *_ = adversarial_direction(lambda x: (logits(variables, x), {}), features, start, probe)
    np.testing.assert_allclose((direction * start).sum(axis=-1), 0, atol=1e-5)


class Normalised(ImageToImage):
    @nn.compact
    def layers(self, x):
        return normalised_conv3x3(1, True, 0, x).map(nn.tanh)


class InTurn(Architecture):
    @property
    def heads(self):
        return usual_heads(self.pitches, "frame")

    @nn.compact
    def __call__(self, features, train):
        return {"frame": Dense(self.pitches)(Normalised()(features))}


class Together(InTurn):
    takes_groups = True


@pytest.mark.parametrize(
    ("devices", "labelled", "forms"), [(1, 2, "plain"), pytest.param(4, 1, "tpu", marks=pytest.mark.slow)]
)
def test_one_pass_for_both_batches_is_the_same_as_one_for_each(devices, labelled, forms):
    """On four devices both batches need filling, and a TPU's forms cut each crop into strips."""
    mesh = jax.sharding.Mesh(jax.devices()[:devices], "data").abstract_mesh
    batch = toy_batch(size=labelled) | {"unlabelled": toy_batch(1, size=6)["unlabelled"] ** 2}
    method = VAT(statistics="all_passes", probe="authors")

    def found(model):
        pipeline = dataclasses.replace(PIPELINE, model=model(PITCHES))

        def loss(variables):
            with jax.sharding.use_abstract_mesh(mesh), forms_of(forms):
                inner = Supervised(pipeline, "cross_entropy", {})
                total, outcome = method.loss(inner, pipeline, variables, batch, KEY)
            return total, (outcome.metrics, outcome.batch_stats)

        everywhere = jax.NamedSharding(jax.sharding.Mesh(jax.devices()[:devices], "data"), jax.P())
        traced = jax.jit(jax.grad(loss, has_aux=True), in_shardings=everywhere)
        variables = pipeline.init(KEY)
        return traced(variables), traced.lower(variables).as_text().count("stablehlo.convolution")

    (together, few), (in_turn, many) = found(Together), found(InTurn)
    assert_trees_close(together, in_turn)
    assert few <= many / 2


class TwoHeads(Architecture):
    @property
    def heads(self):
        return usual_heads(self.pitches, "onset", "frame")

    @nn.compact
    def __call__(self, features, train):
        return {name: Dense(self.pitches, name=name)(features) for name in self.heads}


@pytest.mark.parametrize("frames_only", [False, True])
def test_the_onsets_are_smoothed_unless_only_the_frames_are_asked_for(frames_only):
    pipeline, features = dataclasses.replace(PIPELINE, model=TwoHeads(PITCHES)), PIPELINE.blank(4) + 0.5
    method, start = VAT(frames_only=frames_only), random_start(KEY, features)
    gradient = jax.jit(jax.grad(lambda x: method.smoothness(pipeline, x, features, start, KEY)[0].mean()))
    moved = gradient(pipeline.init(KEY))["params"]["transcriber"]
    assert moved["frame"]["kernel"].any() and moved["onset"]["kernel"].any() != frames_only
