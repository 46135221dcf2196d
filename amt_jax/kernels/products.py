"""Matrix products and sums, in the shapes that suit each platform."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from amt_jax.kernels.choice import by_platform

_TILE_FRAMES = 64


def product(
    x: Float[Array, "*batch input"], kernel: Float[Array, "input output"], precision: lax.PrecisionLike = None
) -> Float[Array, "*batch output"]:
    """`x @ kernel`. The examples' axis must come first."""
    plain = functools.partial(jnp.matmul, precision=precision)

    def on_flat_rows(x: Array, kernel: Array) -> Array:
        """With several batch axes, XLA transposes an operand for the gradient."""
        return plain(x.reshape(-1, x.shape[-1]), kernel).reshape(*x.shape[:-1], kernel.shape[1])

    return by_platform(x, kernel, plain=plain, cpu=on_flat_rows) if x.ndim > 2 else plain(x, kernel)


def mix_channels(
    kernel: Float[Array, "output channel"], x: Float[Array, "channel *rest"]
) -> Float[Array, "output *rest"]:
    def on_flat_columns(kernel: Array, x: Array) -> Array:
        return (kernel @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])

    return by_platform(kernel, x, plain=functools.partial(jnp.tensordot, axes=1), cpu=on_flat_columns)


def mix_keys(
    x: Float[Array, "channel batch time key"], matrices: Float[Array, "channel key key"]
) -> Float[Array, "channel batch time key"]:
    def on_flat_rows(x: Array, matrices: Array) -> Array:
        return (x.reshape(len(x), -1, x.shape[-1]) @ matrices).reshape(x.shape)

    return by_platform(x, matrices, plain=functools.partial(jnp.einsum, "cbtk,ckl->cbtl"), cpu=on_flat_rows)


def mean_square(x: Float[Array, "channel *rest"]) -> Float[Array, "*rest"]:
    """Over the channels. On a CPU, a product is twice as fast as a sum along the first axis."""

    def plain(x: Array) -> Array:
        return jnp.square(x).mean(axis=0)

    def as_product(x: Array) -> Array:
        return mix_channels(jnp.full((1, len(x)), 1 / len(x)), jnp.square(x))[0]

    return by_platform(x, plain=plain, cpu=as_product) if x.dtype == jnp.float32 else plain(x)


def frame_by_frame(function: Callable[[Array], Array], x: Float[Array, "*batch time width"]) -> Array:
    """Applies a function of single frames. A CPU takes a few at a time, so that it works in the cache."""
    frames = x.shape[-2]

    def in_tiles(x: Array) -> Array:
        def tile(first: Array) -> Array:
            return function(lax.dynamic_slice_in_dim(x, first, _TILE_FRAMES, axis=-2))

        def fill(number: Array, y: Array) -> Array:
            first = number * _TILE_FRAMES
            return lax.dynamic_update_slice_in_dim(y, tile(first), first, axis=-2)

        *batch, _, width = jax.eval_shape(tile, 0).shape
        return lax.fori_loop(0, frames // _TILE_FRAMES, fill, jnp.zeros((*batch, frames, width), x.dtype))

    return function(x) if frames % _TILE_FRAMES else by_platform(x, plain=function, cpu=in_tiles)


def shifted(x: Array, by: int, axis: int) -> Array:
    """`result[i] = x[i + by]` along an axis, and zero beyond its ends."""
    edges = [(-by, by, 0) if i == axis else (0, 0, 0) for i in range(x.ndim)]
    return lax.pad(x, jnp.zeros((), x.dtype), edges)
