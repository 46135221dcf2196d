"""Hints that keep a sharded step from moving the batch between devices. Without a mesh they do nothing."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.sharding import PartitionSpec
from jaxtyping import Array, PyTree


def gathered(params: PyTree) -> PyTree:
    """Brings sharded weights to the data. Left alone, the compiler may bring the data to the weights."""
    if jax.sharding.get_abstract_mesh().empty:
        return params
    return jax.lax.with_sharding_constraint(params, PartitionSpec())


def per_device(function: Callable[[Array], Array], batch: Array) -> Array:
    """Applies a function to each device's own examples. XLA would gather the whole batch for an FFT."""
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.empty or len(batch) == 1:
        return function(batch)
    spread, rows = PartitionSpec(mesh.axis_names), len(batch)
    padded = jnp.pad(batch, [(0, -rows % mesh.size)] + [(0, 0)] * (batch.ndim - 1))
    return first_rows(jax.shard_map(function, in_specs=spread, out_specs=spread)(padded), rows)


def first_rows(padded: Array, rows: int) -> Array:
    """Drops the rows that were added to fill every device, and leaves the others where they are.

    XLA then pads again by itself, and keeps that padding out of every sum.
    """
    mesh = jax.sharding.get_abstract_mesh()
    if rows == len(padded):
        return padded
    return jax.lax.with_sharding_constraint(padded[:rows], PartitionSpec(mesh.axis_names))
