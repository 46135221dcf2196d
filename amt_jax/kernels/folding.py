"""Images in the layout that suits a TPU, and the exact forms of layers on those.

A TPU pads the channels to 128 lanes and the batch to 8 rows. So neighbouring columns are folded into the
channels, and time is cut into strips that join the batch. With neither, these are the plain layers.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from amt_jax.kernels.choice import by_platform
from amt_jax.kernels.convolution import Kernel, convolve
from amt_jax.kernels.products import product, shifted

Channels = Float[Array, " channel"]
Matrix = Float[Array, "input output"]

_LAYOUT = ("NHWC", "HWIO", "NHWC")
_ROWS, _FOLD = 8, 8  # the fold fills the lanes with 16 channels


@dataclasses.dataclass(frozen=True)
class Folded:
    """A group holds `fold` columns, each with all its channels. Columns past `width` may hold anything."""

    values: Float[Array, "batch*strips height group fold*channel"]
    width: int
    fold: int = 1
    strips: int = 1

    @classmethod
    def of(
        cls, image: Float[Array, "batch height width channel"], fold: int = 1, strips: int = 1
    ) -> "Folded":
        batch, height, width, channels = image.shape
        padded = jnp.pad(image, ((0, 0), (0, 0), (0, -width % fold), (0, 0)))
        return cls(padded.reshape(batch * strips, height // strips, -1, fold * channels), width, fold, strips)

    def unfolded(self) -> Float[Array, "batch height width channel"]:
        rows, height, *_ = self.values.shape
        return self.values.reshape(rows // self.strips, height * self.strips, -1, self.channels)[
            :, :, : self.width
        ]

    @property
    def channels(self) -> int:
        return self.values.shape[-1] // self.fold

    def map(self, function: Callable[[Array], Array]) -> "Folded":
        """For a function of single values, or one that keeps the groups and the fold."""
        return dataclasses.replace(self, values=function(self.values))

    def cleared(self) -> Array:
        """The values, with zeros past the width."""
        columns = np.arange(self.values.shape[2] * self.fold).reshape(-1, self.fold)
        if columns.size == self.width:
            return self.values
        return jnp.where(columns.repeat(self.channels, axis=1) < self.width, self.values, 0)

    def __add__(self, other: "Folded | Channels") -> "Folded":
        return self.map(
            lambda x: x + (other.values if isinstance(other, Folded) else jnp.tile(other, self.fold))
        )

    def __mul__(self, other: Channels) -> "Folded":
        return self.map(lambda x: x * jnp.tile(other, self.fold))


def for_a_tpu(image: Float[Array, "batch height width channel"], halvings: int) -> Folded:
    """Folds an image. It is cut into strips only if each can be halved `halvings` times."""
    batch, height, *_ = image.shape
    wanted = _ROWS // -(-batch // max(jax.sharding.get_abstract_mesh().size, 1))
    strips = (
        math.gcd(2 ** max(wanted.bit_length() - 1, 0), height >> halvings) if height % 2**halvings == 0 else 1
    )
    return Folded.of(image, _FOLD, strips)


def convolved(images: Sequence[Folded], kernel: Kernel) -> Folded:
    """A 3x3 convolution over the channels of all the images."""
    first = images[0]
    convolution = convolve if first.strips == 1 else functools.partial(_across_strips, strips=first.strips)
    if first.fold == 1:
        return first.map(lambda _: convolution(jnp.concatenate([x.cleared() for x in images], -1), kernel))
    # Putting the channels together column by column would move every value, so each image has its own kernel.
    kernels = jnp.split(kernel, np.cumsum([x.channels for x in images[:-1]], dtype=int), axis=2)
    parts = [convolution(x.cleared(), _banded(k, x.fold)) for x, k in zip(images, kernels, strict=True)]
    return first.map(lambda _: functools.reduce(jnp.add, parts))


def mixed(image: Folded, kernel: Matrix) -> Folded:
    """A dense layer on each pixel."""
    return image.map(lambda x: product(x, _side_by_side(kernel, image.fold)))


def halved(image: Folded, kernel: Float[Array, "row*column*channel output"]) -> Folded:
    """A 2x2 convolution of stride 2. It halves the fold, if there is one, and so keeps the groups."""
    batch, height, width, fold = len(image.values), image.values.shape[1] // 2, image.width // 2, image.fold
    if fold == 1:
        rows = image.values[:, : 2 * height, : 2 * width].reshape(batch, height, 2, width, -1)
        tiles = by_platform(
            rows,
            plain=lambda x: jnp.concatenate(jnp.unstack(x, axis=2), axis=-1),
            # JAX 0.11's GPU compiler fuses a concatenation into the gradient's product, and cannot tile that.
            gpu=lambda x: x.swapaxes(2, 3).reshape(batch, height, width, -1),
        )
        return Folded(product(tiles, kernel), width, 1, image.strips)
    rows = jnp.stack([_side_by_side(row, fold // 2) for row in jnp.split(kernel, 2)])[:, None]
    values = jax.lax.conv_general_dilated(image.values, rows, (2, 1), "VALID", dimension_numbers=_LAYOUT)
    return Folded(values, width, fold // 2, image.strips)


def doubled(image: Folded, kernel: Float[Array, "channel row*column*output"], like: Folded) -> Folded:
    """The transpose of `halved`, to the size that it came from. An odd row or column that is left is zero."""
    (batch, height, *_), (_, rows, groups, _) = image.values.shape, like.values.shape
    if like.fold == 1:
        tiles = by_platform(
            product(image.cleared(), kernel),
            plain=lambda x: jnp.stack(jnp.split(x, 2, axis=-1), axis=2),
            gpu=lambda x: x.reshape(*x.shape[:3], 2, -1).swapaxes(2, 3),
        )
        values = tiles.reshape(batch, 2 * height, -1, kernel.shape[1] // 4)
        values = jnp.pad(values, ((0, 0), (0, rows % 2), (0, groups - values.shape[2]), (0, 0)))
    else:
        taps = jnp.stack([_side_by_side(row, image.fold) for row in jnp.split(kernel, 2, axis=1)])[::-1, None]
        padding = [(1, 1 + rows % 2), (0, 0)]
        values = jax.lax.conv_general_dilated(image.cleared(), taps, (1, 1), padding, (2, 1), None, _LAYOUT)
    return like.map(lambda _: values)


def moments(image: Folded) -> tuple[Channels, Channels]:
    """Each channel's mean and variance, in float32."""
    values = image.cleared().astype(jnp.float32)
    count = values.shape[0] * values.shape[1] * image.width
    mean, square = (
        x.sum((0, 1, 2)).reshape(image.fold, -1).sum(0) / count for x in (values, values * values)
    )
    return mean, jnp.maximum(square - mean**2, 0)


def _across_strips(x: Array, kernel: Kernel, strips: int) -> Array:
    """Each strip borrows a row from the one above, and one from the one below."""
    y = x.reshape(-1, strips, *x.shape[1:])
    wider = jnp.concatenate([shifted(y[:, :, -1:], -1, axis=1), y, shifted(y[:, :, :1], 1, axis=1)], axis=2)
    wider = wider.reshape(len(x), -1, *x.shape[2:])
    return jax.lax.conv_general_dilated(wider, kernel, (1, 1), [(0, 0), (1, 1)], dimension_numbers=_LAYOUT)


def _side_by_side(kernel: Matrix, fold: int) -> Matrix:
    return jnp.kron(np.eye(fold, dtype=kernel.dtype), kernel) if fold > 1 else kernel


def _banded(kernel: Kernel, fold: int) -> Kernel:
    """The same weights, from the columns of a group and of its two neighbours to those of the group."""
    tall, _, channels, outputs = kernel.shape
    tap, source, target = np.ogrid[:3, : 3 * fold, :fold]
    chosen = (source - fold - target + 1 == tap).astype(kernel.dtype)
    banded = jnp.einsum("htco,tsg->hscgo", kernel, chosen, precision="highest")
    return banded.reshape(tall, 3, fold * channels, fold * outputs)
