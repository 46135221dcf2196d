import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from forms import assert_same_as_plain, random
from jax.sharding import NamedSharding, PartitionSpec

from amt_jax.kernels import convolution


def loss(x, kernel):
    return jnp.sin(convolution.convolve(x, kernel) / 4).sum()


def test_convolution_is_centred_cross_correlation():
    x, kernel = random((1, 6, 8, 2), (3, 3, 2, 4))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(x[0], ((1, 1), (1, 1), (0, 0))), (3, 3), (0, 1))
    expected = np.einsum("hwcij,ijco->hwo", windows[::2, ::2], kernel)
    np.testing.assert_allclose(convolution.convolve(x, kernel, stride=2)[0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("image", "kernel", "stride", "dilation"),
    [
        ((2, 9, 7, 1), (3, 3, 1, 4), 1, 1),
        ((2, 10, 7, 3), (3, 3, 3, 4), 2, 1),
        ((1, 2, 3, 3), (5, 5, 3, 1), 1, 1),
        ((2, 7, 6, 3), (3, 3, 3, 1), 1, 2),
        ((2, 12, 1, 4), (9, 1, 4, 6), 1, 4),
        ((2, 11, 2, 4), (9, 1, 4, 6), 1, 1),  # the last tile of three is short
        ((2, 12, 1, 4), (5, 1, 4, 6), 1, 2),
        ((2, 37, 120, 32), (3, 3, 32, 2), 1, 1),  # several chunks, the last one short
        ((2, 11, 9, 2), (3, 5, 2, 3), 1, 2),
    ],
)
def test_values_and_both_modes_of_derivative(image, kernel, stride, dilation):
    convolve = functools.partial(convolution.convolve, stride=stride, dilation=dilation)

    def everything(x, kernel, dx, dkernel):
        y, pull_back = jax.vjp(convolve, x, kernel)
        return y, pull_back(jnp.sin(y)), jax.jvp(convolve, (x, kernel), (dx, dkernel))

    assert_same_as_plain(everything, *random(image, kernel, image, kernel))


def curvature(x, kernel):
    return jax.jvp(lambda x: jax.grad(loss)(x, kernel), (x,), (jnp.cos(x),))


def gradient_of_linearized(x, kernel):
    linear = jax.linearize(lambda x: convolution.convolve(x, kernel), x)[1]
    return jax.grad(lambda change: jnp.sum(linear(change) ** 2))(x)


def gradient_through_scan(x, kernel):
    return jax.grad(lambda k: jax.lax.map(lambda one: loss(one[None], k), x).sum())(kernel)


@pytest.mark.parametrize(
    "function",
    [
        jax.grad(loss, 0),
        jax.grad(loss, 1),
        curvature,
        gradient_of_linearized,
        gradient_through_scan,
        lambda x, kernel: jax.grad(jax.checkpoint(lambda x, k: loss(x, k)), (0, 1))(x, kernel),
    ],
    ids=["input", "kernel", "curvature", "linearized", "scan", "remat"],
)
def test_under_transformations(function):
    assert_same_as_plain(function, *random((2, 6, 5, 3), (3, 3, 3, 4)))


def test_bfloat16():
    arguments = [x.astype(jnp.bfloat16) for x in random((2, 6, 5, 3), (3, 3, 3, 4))]
    assert_same_as_plain(jax.grad(loss, (0, 1)), *arguments, tolerance=2**-7)


def test_sharded_batch():
    x, kernel = random((2 * jax.device_count(), 6, 5, 3), (3, 3, 3, 4))
    mesh = jax.sharding.Mesh(jax.devices(), "batch")
    x = jax.device_put(x, NamedSharding(mesh, PartitionSpec("batch")))
    with jax.set_mesh(mesh):
        assert_same_as_plain(jax.grad(loss, (0, 1)), x, kernel)


@pytest.mark.parametrize("platform", ["cpu", "cuda", "tpu"])
@pytest.mark.parametrize("wide", [3, 1])
def test_only_a_cpu_gets_matrix_products(platform, wide):
    export = jax.export.export(jax.jit(jax.grad(loss, 1)), platforms=[platform])
    lowered = export(*random((2, 37, 120, 32), (3, wide, 32, 2))).mlir_module()
    assert ("stablehlo.dot_general" in lowered) == (platform == "cpu")
