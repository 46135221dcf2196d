"""Linear interpolation of audio, on the device."""

import functools
import math

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from amt_jax.audio.frontends.framing import slide
from amt_jax.kernels.choice import by_platform

_BLOCK = 32  # samples


def resampled(
    audio: Float[Array, "batch stored"], stride: Float[Array, " batch"], length: int, most: float
) -> Float[Array, "batch length"]:
    """From each row, `length` samples that lie its `stride` apart. No stride is above `most`."""
    plain = functools.partial(_gathered, length=length)
    return by_platform(
        audio, stride, plain=plain, tpu=functools.partial(_by_blocks, length=length, most=most)
    )


def _positions(
    stride: Float[Array, " batch"], length: int
) -> tuple[Int[Array, "batch block"], Float[Array, "batch block sample"]]:
    """Each block's first stored sample, and its own samples' places after that. In one float32, a late
    sample's place would be too coarse."""
    coarse = jnp.round(stride * 256) / 256  # whose multiples are exact
    whole, rest = (x[:, None] * jnp.arange(0, length, _BLOCK) for x in (coarse, stride - coarse))
    first = jnp.floor(whole + rest - 0.5).clip(0)
    return first.astype(int), (whole - first + rest)[..., None] + stride[:, None, None] * jnp.arange(_BLOCK)


def _gathered(audio: Array, stride: Array, length: int) -> Array:
    first, places = _positions(stride, length)
    before = (first[..., None] + jnp.floor(places).astype(int)).reshape(len(audio), -1)
    early, late = (jnp.take_along_axis(audio, before + i, axis=1, mode="clip") for i in (0, 1))
    return (early + (late - early) * (places % 1).reshape(before.shape))[:, :length]


def _by_blocks(audio: Array, stride: Array, length: int, most: float) -> Array:
    """A TPU gathers single values slowly. So a product picks a short window for each block, and each of the
    block's samples weighs all of that window. The blocks lie along the last axis, which fills the lanes."""
    first, places = _positions(stride, length)
    rows, width = -(-audio.shape[1] // _BLOCK), math.ceil(_BLOCK * (1 + most)) + 2
    chosen = first[:, None] // _BLOCK == jnp.arange(rows)[:, None]
    windows = jnp.einsum("brw,brk->bwk", slide(audio, width, _BLOCK, rows), chosen, precision="highest")
    distances = (places + (first % _BLOCK)[..., None]).mT[:, None] - jnp.arange(width)[:, None, None]
    blocks = (jnp.maximum(1 - jnp.abs(distances), 0) * windows[:, :, None]).sum(axis=1)
    return blocks.mT.reshape(len(audio), -1)[:, :length]
