import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from toys import Redraw, assert_trees_close, toy_batch, toy_pipeline

from amt_jax.methods.losses import cross_entropy, mean_squared, squared_at_onsets, summed_squared
from amt_jax.methods.method import Accumulated, Descent, Outcome
from amt_jax.methods.reconstruction import Reconstruction
from amt_jax.methods.supervised import Supervised
from amt_jax.models.onsets_frames import OnsetsFrames

KEY = jax.random.key(0)


def test_known_values_from_the_crops_whose_labels_have_the_target():
    target, known = jnp.array([[[1.0, 0.0]], [[0.0, 0.0]]]), jnp.array([True, False])
    output = jnp.array([[[3.0, 3.0]], [[50.0, 50.0]]])
    assert cross_entropy(jnp.log(output), target, known) == pytest.approx(-np.log(0.75 * 0.25) / 2)
    assert summed_squared(output, target, known) == mean_squared(output, target, known) == 6.5
    assert squared_at_onsets(output, target, known, jnp.ones((2, 1, 2)), 1.0) == pytest.approx(6.5)
    assert cross_entropy(output, target, jnp.array([False, False])) == 0


@pytest.mark.parametrize(("level_weight", "expected"), [(1.0, (0.1**2 + 0.3**2) / 2), (0.0, 0.1**2)])
def test_velocity_counts_at_onsets_and_may_be_excused_its_level(level_weight, expected):
    onsets, target, output = jnp.array([[[[1.0, 1.0, 0.0]]], [[[0.5, 0.5, 0.0]]], [[[0.6, 0.8, 9.0]]]])
    loss = squared_at_onsets(output, target, jnp.array([True]), onsets, level_weight)
    assert loss == pytest.approx(expected, rel=1e-5)


def test_reconstruction_weighs_three_losses_and_shares_the_transcriber():
    pipeline, batch = toy_pipeline(Redraw()), toy_batch()
    variables, features = pipeline.init(KEY), pipeline.features(batch["audio"])

    def by_hand(params):
        def transcribe(x):
            return toy_pipeline().apply({**variables, "params": params}, x, key=KEY)[0].first["frame"]

        first = transcribe(features)
        redrawn = Redraw().apply({"params": params["reconstructor"]}, jax.nn.sigmoid(first), 24, True)
        errors = [
            optax.sigmoid_binary_cross_entropy(x, batch["frame"]).mean() for x in (first, transcribe(redrawn))
        ]
        return 2 * errors[0] + 3 * jnp.mean((redrawn - features) ** 2) + 5 * errors[1]

    def ours(params):
        method = Reconstruction(first_weight=2.0, spectrogram_weight=3.0, second_weight=5.0)
        return method.loss(
            Supervised(pipeline, "cross_entropy", {}), pipeline, {**variables, "params": params}, batch, KEY
        )[0]

    assert_trees_close(*(jax.jit(jax.value_and_grad(f))(variables["params"]) for f in (ours, by_hand)))


@pytest.mark.slow
def test_the_frame_loss_does_not_reach_the_onset_and_offset_stacks():
    model, features = OnsetsFrames(4, channels=2, width=4), jax.random.normal(KEY, (1, 4, 8))

    @jax.jit
    def gradient():
        variables = model.init(KEY, features, False)
        return jax.grad(lambda v: model.apply(v, features, False)["frame"].sum())(variables)["params"]

    reached = {name for name, tree in gradient().items() if any(x.any() for x in jax.tree.leaves(tree))}
    assert reached == {"activation_stack", "activation_head", "frame_lstm", "frame_head"}


def test_accumulating_gives_the_step_of_the_whole_batch():
    pipeline = toy_pipeline()

    def loss(variables, batch, key):
        output = pipeline.apply(variables, pipeline.features(batch["audio"]))[0].first["frame"]
        return jnp.mean((output - batch["frame"]) ** 2), Outcome({}, variables["batch_stats"], {})

    whole = Descent(pipeline, loss, optax.sgd(1.0))
    parts = Accumulated(Descent(pipeline, loss, optax.MultiSteps(optax.sgd(1.0), 2)), 2)
    (a, a_metrics), (b, b_metrics) = (jax.jit(m.step)(m.init(KEY), toy_batch(), KEY) for m in (whole, parts))
    assert_trees_close((a.variables, a_metrics["loss"]), (b.variables, b_metrics["loss"]))
