import jax
import numpy as np
import pytest

from amt_jax.methods.white_noise import WhiteNoise


def test_the_noise_is_white_and_follows_each_crops_level_and_the_steps_key():
    audio = np.sin(np.arange(20_000, dtype="f")) * np.array([[0], [0.01], [1]], "f")

    def added(seed):
        seen, _ = WhiteNoise(0.2).loss(
            lambda _, batch, key: (batch["audio"], None), None, {}, {"audio": audio}, jax.random.key(seed)
        )
        return np.asarray(seen) - audio

    noise = added(0)
    assert noise.std(axis=1) == pytest.approx(0.2 * audio.std(axis=1), rel=0.03)
    others = [np.roll(noise[2], 1), noise[1], added(1)[2]]
    assert np.abs(np.corrcoef(noise[2], others)[0, 1:]).max() < 0.03
