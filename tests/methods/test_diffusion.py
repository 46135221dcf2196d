import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from toys import PITCHES, Raw, toy_batch

from amt_jax.audio.frontends.mel import Mel
from amt_jax.codecs.rolls import Grid
from amt_jax.methods.diffusion import Denoising
from amt_jax.methods.sampling import MASKED, SIGNAL_POWER, Sampler, frame_noise, guided_denoiser
from amt_jax.models.diffroll import DiffRoll
from amt_jax.models.pipeline import Pipeline

KEY = jax.random.key(0)
PIPELINE = Pipeline(Raw(), DiffRoll(PITCHES, 8, 1, 3), Grid(0.032, pitches=PITCHES))


@functools.cache
def variables():
    """Random throughout, since a fresh model's output is zero."""
    rng = np.random.default_rng(0)
    return jax.tree.map(lambda x: rng.normal(0, 0.3, x.shape).astype("f"), jax.eval_shape(PIPELINE.init, KEY))


@pytest.mark.parametrize("kind", ["ddpm", "ddim"])
@pytest.mark.parametrize("steps", [200, 5])
def test_a_perfect_denoiser_leads_to_the_true_roll_through_the_training_distribution(kind, steps):
    truth = (np.random.default_rng(0).random((1, 300, 88)) < 0.5).astype("f")
    drawn = frame_noise(KEY, jnp.zeros(1, int), 300, 88)

    def noise(step):
        first = SIGNAL_POWER[-1] ** 0.5 * truth + (1 - SIGNAL_POWER[-1]) ** 0.5 * drawn(step)
        return jnp.where(step == 200, first, drawn(step))

    sample, path = Sampler(kind, steps).run(lambda noisy, step: truth, noise)
    np.testing.assert_allclose(sample, truth, atol=1e-6)
    powers = SIGNAL_POWER[np.linspace(199, 0, steps).round().astype(int)[1:]]
    rest = np.asarray(path[:-1, 0]) - powers[:, None, None] ** 0.5 * truth
    np.testing.assert_allclose(rest.std(axis=(1, 2)), (1 - powers) ** 0.5, rtol=0.03)
    np.testing.assert_allclose(rest.mean(axis=(1, 2)), 0, atol=0.03)


def test_guidance_extrapolates_from_the_unconditional_pass_and_at_minus_one_ignores_the_audio():
    features, other = (PIPELINE.features(toy_batch(seed)["audio"]) for seed in (0, 1))

    def denoise(features, guidance):
        run = jax.jit(lambda x: guided_denoiser(PIPELINE, variables(), x, guidance)(toy_batch()["frame"], 7))
        return run(features)

    heard, deaf = denoise(features, 0.0), denoise(jnp.full_like(features, MASKED), 0.0)
    assert np.abs(heard - deaf).max() > 0.01
    np.testing.assert_allclose(denoise(features, 0.5), 1.5 * heard - 0.5 * deaf, atol=1e-5)
    np.testing.assert_allclose(denoise(other, -1.0), deaf, atol=1e-5)


@pytest.mark.parametrize(
    ("dropout", "has_audio", "listens"), [(0, True, True), (1, True, False), (0, False, False)]
)
def test_training_hides_the_spectrogram_on_dropout_and_for_unpaired_rolls(dropout, has_audio, listens):
    loss = jax.jit(functools.partial(Denoising(float(dropout)).loss, None, PIPELINE))
    batch = {**toy_batch(), "has_audio": np.full(4, has_audio)}
    value, outcome = loss(variables(), batch, KEY)
    assert (loss(variables(), {**batch, "audio": batch["unlabelled"]}, KEY)[0] != value) == listens
    np.testing.assert_allclose(value, np.mean((outcome.rolls["frame"] - batch["frame"]) ** 2), rtol=1e-5)


def test_overlapping_chunks_get_the_same_noise():
    noise = frame_noise(KEY, jnp.array([0, 6]), 10, 3)(4)
    np.testing.assert_array_equal(noise[0, 6:], noise[1, :4])


def test_the_convolutions_start_kaiming_normal():
    params = jax.jit(DiffRoll(88, 64, 1, kaiming=True).init)(jax.random.key(0), np.zeros((1, 4, 229)), False)
    layer = params["params"]["layers_0"]
    for name, fan_in in (("conv", 9 * 64), ("condition", 229), ("output", 64)):
        assert layer[name]["kernel"].var() == pytest.approx(2 / fan_in, rel=0.05)
    assert not params["params"]["output"]["kernel"].any()


@pytest.mark.parametrize("train", [False, True])
@pytest.mark.parametrize(("twin", "step", "mean"), [("paper", 0, 0), ("released", 199, 0.5)])
def test_the_twins_inputs(twin, step, mean, train):
    class Shown(DiffRoll):
        def conditions(self, features):
            return []

        def denoise(self, noisy, step, conditions):
            return noisy, step

    def inputs(key):
        return Shown(88, twin=twin).apply({}, np.zeros((2, 50, 3), "f"), train, rngs={"dropout": key})[
            "frame"
        ]

    (roll, steps), (other, _) = inputs(KEY), inputs(jax.random.key(1))
    assert steps.tolist() == [step, step] and roll.mean() == pytest.approx(mean, abs=0.02)
    assert 0 <= roll.min() <= roll.max() <= 2 * mean and (roll != other).any() == (
        train and twin == "released"
    )


def test_the_released_twin_reads_the_same_spectrogram_unscaled():
    audio = np.random.default_rng(0).normal(0, 0.1, (2, 4_096)).astype("f") * np.array([[0], [1]], "f")
    (silence, levels), (_, scaled) = (jax.jit(Mel(style="diffroll", scaled=x))(audio) for x in (False, True))
    np.testing.assert_allclose(silence, np.log(1e-6), rtol=1e-6)
    np.testing.assert_allclose(np.corrcoef(levels.ravel(), scaled.ravel()), 1, rtol=1e-6)


class Echo(DiffRoll):
    """Predicts the spectrogram's first bins as the clean roll."""

    def conditions(self, features):
        return [features[..., :PITCHES]]

    def denoise(self, noisy, step, conditions):
        return conditions[0]


@pytest.mark.parametrize(("signed", "silent"), [(False, 0), (True, -1)])
def test_signed_rolls_are_learned_as_minus_one_and_one_and_come_out_as_zero_and_one(signed, silent):
    pipeline, batch = dataclasses.replace(PIPELINE, model=Echo(PITCHES, signed=signed)), toy_batch()
    truth, nothing = batch["frame"], {"params": {}}
    features = np.tile(np.where(truth, 1, silent).astype("f"), 4)
    loss, outcome = Denoising(0.0).loss(
        None, pipeline, nothing, {**batch, "audio": features.reshape(4, -1)}, KEY
    )
    sample, path = Sampler(steps=2, guidance=0.0)(pipeline, nothing, features, jnp.zeros(4, int))
    assert loss == 0
    for roll in (outcome.rolls["frame"], sample, path[-1], pipeline.predict(nothing, features)["frame"]):
        np.testing.assert_allclose(roll, truth, atol=1e-6)
