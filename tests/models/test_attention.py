import jax
import numpy as np
import pytest
from scipy.special import softmax

from amt_jax.models.attention import LocalAttention


@pytest.mark.parametrize(("frames", "window"), [(1, 31), (32, 31), (70, 31), (13, 5)])
def test_equals_an_unfolded_window(frames, window):
    generator = np.random.default_rng(0)
    x = generator.standard_normal((2, frames, 6), np.float32)
    layer = LocalAttention(width=12, heads=4, window=window)
    shapes = jax.eval_shape(layer.init, jax.random.key(0), x)["params"]
    params = jax.tree.map(lambda like: generator.standard_normal(like.shape, np.float32) / 2, shapes)

    padded = np.pad(x.astype(np.float64), ((0, 0), (window // 2, window // 2), (0, 0)))
    unfolded = np.stack([padded[:, i : i + frames] for i in range(window)], axis=2)
    query = (x @ params["query"]["kernel"]).reshape(2, frames, 4, 3)
    keys = (unfolded @ params["key"]["kernel"] + params["position"].T).reshape(2, frames, window, 4, 3)
    values = (unfolded @ params["value"]["kernel"]).reshape(keys.shape)
    weights = softmax(np.einsum("bthc,btwhc->bthw", query, keys), axis=-1)
    expected = np.einsum("bthw,btwhc->bthc", weights, values).reshape(2, frames, 12)

    np.testing.assert_allclose(jax.jit(layer.apply)({"params": params}, x), expected, atol=1e-5)
