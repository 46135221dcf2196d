import jax
import numpy as np
import pytest

from amt_jax.configs.loading import resolve
from amt_jax.errors import UsageError
from amt_jax.models.piano import Piano
from amt_jax.models.planes import GatedBlock, paired, unpaired
from amt_jax.training.build import build

RANDOM = np.random.default_rng(0)


def random_weights(module, *inputs):
    shapes = jax.eval_shape(lambda: module.init(jax.random.key(0), *inputs))
    return jax.tree.map(lambda x: RANDOM.normal(0, 0.2, x.shape).astype(np.float32), shapes)


@pytest.mark.parametrize("frames", [1, 6, 7])
def test_pairing_is_undone(frames):
    x = RANDOM.random((3, 2, frames, 4), np.float32)
    assert paired(x).shape == (6, 2, (frames + 1) // 2, 4)
    np.testing.assert_array_equal(unpaired(paired(x))[:, :, :frames], x)


@pytest.mark.slow
@pytest.mark.parametrize("frames", [128, 7])
def test_a_paired_model_transcribes_as_it_trains(frames):
    model = Piano(12, channels=4, dilations=(1, 4), overview=True, pedal=True, paired_channels=6)
    features = RANDOM.random((1, frames, 294), np.float32)
    weights = random_weights(model, features, False)
    trained, tiled = (jax.jit(model.apply, static_argnums=2)(weights, features, x) for x in (True, False))
    for name, head in model.heads.items():
        assert tiled[name].shape == (1, frames, head.width)
        np.testing.assert_allclose(tiled[name], trained[name], atol=1e-3)


def test_a_gated_block_looks_two_dilations_to_either_side():
    block, x = GatedBlock(dilation=3), RANDOM.normal(size=(8, 1, 20, 5)).astype(np.float32)
    weights, changed = random_weights(block, x), x.copy()
    changed[:, :, 10] *= -1
    moved = np.abs(block.apply(weights, changed) - block.apply(weights, x)).max((0, 1, 3))
    assert np.flatnonzero(moved > 1e-6).tolist() == [4, 7, 10, 13, 16]


def test_a_causal_model_cannot_pair_its_frames():
    with pytest.raises(UsageError, match="paired_channels"):
        build(resolve("live:smoke", {"model.paired_channels": 8}))
