"""Layers that the models share. Each computes in the type of its inputs and parameters."""

import functools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.kernels import dropout
from amt_jax.kernels.convolution import Image, convolve
from amt_jax.kernels.products import product

Roll = Float[Array, "batch time width"]
Rolls = dict[str, Roll]
Sequence = Float[Array, "batch time channel"]

# Few keys sound at once. Starting from that saves the steps in which a model learns only to keep quiet.
rare_bias = nn.initializers.constant(-3.0)
lecun = nn.initializers.lecun_normal()  # Flax's own initial weights, of variance 1 / fan-in
kaiming = nn.initializers.variance_scaling(2.0, "fan_in", "normal")


def _last_with_first(x: Array, kernel: Array, _: Any, precision: jax.lax.PrecisionLike = None) -> Array:
    return product(x, kernel, precision)


Dense = functools.partial(nn.Dense, dot_general=_last_with_first)


class Conv(nn.Module):
    features: int
    size: tuple[int, int] = (3, 3)
    stride: int = 1
    dilation: int = 1
    kernel_init: nn.initializers.Initializer = lecun

    @nn.compact
    def __call__(self, x: Image) -> Image:
        kernel = self.param("kernel", self.kernel_init, (*self.size, x.shape[-1], self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return convolve(x, kernel, self.stride, self.dilation) + bias


class Dropout(nn.Module):
    """`rate` is in steps of 1/256."""

    rate: float
    train: bool

    @nn.compact
    def __call__(self, x: Float[Array, "batch time *rest"]) -> Float[Array, "batch time *rest"]:
        level = round(self.rate * dropout.LEVELS)
        if not self.train or level == 0:
            return x
        kept = dropout.kept(self.make_rng("dropout"), level, x.shape)
        return jnp.where(kept, x * (dropout.LEVELS / (dropout.LEVELS - level)), 0)
