import jax
import jax.numpy as jnp
import numpy as np
import pytest
from forms import assert_same_as_plain, random
from jax.flatten_util import ravel_pytree

from amt_jax.kernels.folding import Folded, doubled, halved
from amt_jax.models.unet import UNet


@pytest.mark.slow
@pytest.mark.parametrize(("frames", "bins", "train"), [(21, 45, False), (64, 29, True)])
def test_a_folded_u_net_gives_the_plain_outputs_statistics_and_gradients(frames, bins, train):
    model, (x,), rng = UNet(2, train), random((2, frames, bins)), np.random.default_rng(0)
    shapes = jax.eval_shape(model.init, jax.random.key(0), x)
    variables = jax.tree.map(lambda like: rng.normal(0, 0.4, like.shape).astype("f"), shapes)
    stats = jax.tree.map(lambda x: x**2 + 0.5, variables["batch_stats"])

    def everything(params, x):
        def loss(params, x):
            y, moved = model.apply({"params": params, "batch_stats": stats}, x, mutable=["batch_stats"])
            return jnp.sin(y).sum(), (y, ravel_pytree(moved)[0])

        (of_params, of_x), outputs = jax.grad(loss, (0, 1), has_aux=True)(params, x)
        return ravel_pytree(of_params)[0], of_x, outputs

    assert_same_as_plain(everything, variables["params"], x, platform="tpu", tolerance=1e-4)


def test_a_gpu_halves_and_doubles_as_the_plain_form_does():
    def loss(x, down, up):
        y = doubled(halved(Folded.of(x), down), up, Folded.of(x)).unfolded()
        return jnp.sin(y).sum(), y

    given = random((2, 7, 9, 3), (12, 5), (5, 12))
    assert_same_as_plain(jax.grad(loss, (0, 1, 2), has_aux=True), *given, platform="gpu")
