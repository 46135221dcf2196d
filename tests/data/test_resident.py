import pickle

import jax
import numpy as np
import pytest
from forms import assert_same_as_plain, random

from amt_jax import research
from amt_jax.configs.loading import resolve
from amt_jax.data.augment import Augmentation
from amt_jax.data.batches import Share, _Draw
from amt_jax.kernels.resampling import resampled
from amt_jax.training.build import build, build_batches

SHIFTED = {"augment.pitch_shift": 5, "augment.detune": 0.1, "augment.interpolation": "linear"}


def test_interpolation_is_numpys_and_a_tpus_form_is_the_plain_one():
    (audio,), strides = random((4, 23_000)), np.float32([1, 0.3628, 1.0001, 1.3425])
    expected = [
        np.interp(np.arange(16_384) * np.float64(x), np.arange(23_000), y)
        for x, y in zip(strides, audio, strict=True)
    ]
    np.testing.assert_allclose(
        jax.jit(resampled, static_argnums=(2, 3))(audio, strides, 16_384, 1.35), expected, atol=3e-4
    )
    assert_same_as_plain(
        lambda *x: resampled(*x, 16_384, 1.35), audio, strides, platform="tpu", tolerance=1e-4
    )


def test_a_resident_crop_has_the_audio_and_labels_of_one_that_is_read():
    config = resolve("invariant:smoke", {**SHIFTED, "batch_size": 40, "data.frames": 3})
    batches, _ = build_batches(config, build(config)[0])
    raw, ours, usual = batches(1), next(research.batches(config)), batches.usual
    assert ours["frame"].any() and len(set(np.rint(12 * np.log2(raw["stride"])))) > 8
    recordings = [
        (x, np.rint(x.audio() * 2**15).astype(np.int16).tobytes()) for x, _ in usual.labelled.recordings
    ]
    for row, stored in enumerate(raw["stored"]):
        opening, speed = stored[:5_000].tobytes(), float(raw["stride"][row]) * 44_100 / 16_000
        if not stored[:20].any():
            continue  # silence cannot be found again
        recording, start = next((x, whole.index(opening) // 2) for x, whole in recordings if opening in whole)
        crop = _Draw(
            recording, 16_000, start, round(12 * np.log2(speed)), speed, False, np.random.default_rng()
        )
        np.testing.assert_allclose(ours["audio"][row], usual._audio([crop])[0], atol=1e-4)
        targets = usual.codec.encode(usual._labels(crop, (-np.inf, np.inf)))
        np.testing.assert_array_equal(ours["frame"][row], targets["frame"])

    part = pickle.loads(pickle.dumps(batches))(1, Share((1,), 4))
    assert all(np.array_equal(part[name], x[10:20]) for name, x in raw.items())


@pytest.mark.parametrize(
    "more", [{"augment.noise": 0.5}, {"augment.pitch_shift": 1}, {"data.resident": False}]
)
def test_what_such_batches_cannot_do_is_done_as_ever(more):
    config = resolve("invariant:smoke", more)
    batches, _ = build_batches(config, build(config)[0])
    assert "audio" in batches(1) and batches.augmentation == Augmentation(**config.augment)
