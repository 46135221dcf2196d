"""Thickstun's networks against direct sums; his code gives no reference output."""

import functools

import jax
import numpy as np
import pytest
from reference_files import pipeline_of

from amt_jax.audio.frontends.regions import Regions
from amt_jax.errors import UsageError
from amt_jax.models.invariant import Invariant

NARROW = {"pitches": 5, "learned_filters": 21, "hidden": 7, "span": 8, "layer2": 3, "layer3": 4}


def relu(x):
    return np.maximum(x, 0)


def direct(layers, weights, x):
    """One window's output from its `[region, filter]` features or its samples."""
    if x.ndim == 1:
        regions = np.stack([x[512 * i : 512 * i + 4096] for i in range(25)])
        x = np.log(1 + relu(regions @ weights["filterbank"]))
    if layers == "three":
        x = relu(x.ravel() @ weights["hidden"])
    if layers == "invariant":
        # [region, channel, position]
        second = relu(np.array([[np.correlate(row, taps)[::2] for taps in weights["layer2"].T] for row in x]))
        x = relu(np.einsum("rcp,rcf->pf", second, weights["layer3"].reshape(25, 3, 4)))
    return x.ravel() @ weights["output"]


@pytest.mark.parametrize("layers", ["two", "three", "invariant"])
@pytest.mark.parametrize("window", [(25, 21), (16_384,)], ids=["fixed", "learned"])
def test_network_equals_direct_sums(layers, window):
    generator = np.random.default_rng(0)
    features = generator.standard_normal((2, 3, *window), np.float32)
    model = Invariant(layers=layers, **NARROW)
    shapes = jax.eval_shape(functools.partial(model.init, train=False), jax.random.key(0), features)
    variables = jax.tree.map(lambda like: generator.standard_normal(like.shape, np.float32), shapes)
    weights = {name: layer["kernel"].astype(np.float64) for name, layer in variables["params"].items()}

    ours = jax.jit(functools.partial(model.apply, train=False))(variables, features)["frame"]
    expected = np.array([[direct(layers, weights, x) for x in crop] for crop in features])
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-5 * np.abs(expected).max())


def test_weights_at_the_papers_size():
    params = jax.eval_shape(pipeline_of(Regions(), Invariant(128)).init, jax.random.key(0))["params"]
    assert jax.tree.map(lambda leaf: leaf.shape, params["transcriber"]) == {
        "layer2": {"kernel": (128, 128)},
        "layer3": {"kernel": (25 * 128, 256)},
        "output": {"kernel": (193 * 256, 128)},
    }


def test_unknown_layers_are_refused():
    with pytest.raises(UsageError, match="did you mean 'three'"):
        Invariant(5, layers="tree").init(jax.random.key(0), np.zeros((1, 1, 25, 4), "f"), train=False)
