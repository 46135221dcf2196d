import jax
import numpy as np
import pytest
from forms import assert_same_as_plain, random

from amt_jax.kernels import products
from amt_jax.kernels.choice import by_platform


@pytest.mark.parametrize("frames", [192, 50])
def test_tiles_give_the_result_of_one_pass(frames):
    assert_same_as_plain(
        lambda x: products.frame_by_frame(lambda y: y.sum(0).cumsum(-1)[..., 1:], x),
        *random((3, 2, frames, 5)),
    )


@pytest.mark.parametrize(
    ("function", "shapes"),
    [
        (products.mean_square, [(6, 2, 7, 5)]),
        (products.product, [(2, 7, 5), (5, 3)]),
        (products.mix_channels, [(3, 6), (6, 2, 7, 5)]),
        (products.mix_keys, [(6, 2, 7, 5), (6, 5, 5)]),
    ],
)
def test_a_product_and_its_gradient_are_the_plain_ones(function, shapes):
    def both(*inputs):
        y, pull_back = jax.vjp(function, *inputs)
        return y, pull_back(y)

    assert_same_as_plain(both, *random(*shapes))


@pytest.mark.parametrize(
    ("by", "expected"), [(1, [2, 3, 0]), (-2, [0, 0, 1]), (5, [0, 0, 0]), (-5, [0, 0, 0])]
)
def test_shifted(by, expected):
    np.testing.assert_array_equal(products.shifted(np.int32([[1, 2, 3]]), by, axis=1), [expected])


@pytest.mark.parametrize(
    ("platform", "switch", "chosen"),
    [("cpu", "0", "sine"), ("tpu", "0", "cosine"), ("cuda", "0", "tanh"), ("cpu", "1", "tanh")],
)
def test_the_form_is_that_of_the_platform_compiled_for(platform, switch, chosen, monkeypatch):
    monkeypatch.setenv("AMT_PLAIN", switch)
    function = jax.jit(lambda x: by_platform(x, plain=jax.lax.tanh, cpu=jax.lax.sin, tpu=jax.lax.cos))
    text = function.trace(1.0).lower(lowering_platforms=(platform,)).as_text()
    assert [name for name in ("sine", "cosine", "tanh") if f"stablehlo.{name}" in text] == [chosen]
