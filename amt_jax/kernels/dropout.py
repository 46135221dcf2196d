"""Dropout's mask, from no more random bits than it needs. Every platform draws the same one."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

LEVELS = 256


def kept(key: PRNGKeyArray, level: int, shape: tuple[int, ...]) -> Bool[Array, "batch time *rest"]:
    """False with a chance of `level / LEVELS`."""
    unit = math.gcd(level, LEVELS)
    bits = (LEVELS // unit).bit_length() - 1
    # Each random word covers several frames, and not several channels, so the channels stay contiguous.
    batch, frames, *rest = shape
    shifts = jnp.arange(32 // bits, dtype=jnp.uint32).reshape(-1, *[1] * len(rest)) * bits
    words = jax.random.bits(key, (batch, -(-frames // len(shifts)), 1, *rest))
    return (words >> shifts & (1 << bits) - 1).reshape(batch, -1, *rest)[:, :frames] >= level // unit
