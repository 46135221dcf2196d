"""Layers two and three of Thickstun's translation-invariant network, each with its ReLU and no bias.

Neighbouring positions see nearly the same filters, so a group of them reads one span, each through a shifted
kernel. Layer three then takes the largest activations as they lie. The tests hold both to direct sums.
"""

from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.audio.frontends.framing import slide
from amt_jax.kernels.products import product

_GROUP = 13  # positions that share one span; 15 groups hold the paper's 193 with little to spare


class Positions(NamedTuple):
    lots: list[Float[Array, "window group region*feature"]]  # one for each place in a group
    used: int


class AlongFrequency(nn.Module):
    """A strided convolution over each region's filters."""

    features: int
    span: int
    stride: int
    kernel_init: nn.initializers.Initializer

    @nn.compact
    def __call__(self, x: Float[Array, "window region filter"]) -> Positions:
        kernel = self.param("kernel", self.kernel_init, (self.span, self.features))
        positions = (x.shape[-1] - self.span) // self.stride + 1
        reach, groups = (_GROUP - 1) * self.stride, -(-positions // _GROUP)
        spans = slide(x, self.span + reach, _GROUP * self.stride, groups).swapaxes(1, 2)
        kernels = [jnp.pad(kernel, ((i, reach - i), (0, 0))) for i in range(0, reach + 1, self.stride)]
        return Positions([nn.relu(product(spans, k)).reshape(len(x), groups, -1) for k in kernels], positions)


class AcrossRegions(nn.Module):
    """At each position, a dense layer over the features of all the regions."""

    features: int
    kernel_init: nn.initializers.Initializer

    @nn.compact
    def __call__(self, x: Positions) -> Float[Array, "window position feature"]:
        kernel = self.param("kernel", self.kernel_init, (x.lots[0].shape[-1], self.features))
        stacked = jnp.stack([product(lot, kernel) for lot in x.lots], axis=2)
        return nn.relu(stacked.reshape(len(stacked), -1, self.features)[:, : x.used])
