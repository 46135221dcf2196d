"""Hints that keep a sharded step from moving the batch between devices. Without a mesh they do nothing."""

from collections.abc import Callable

import jax
from jax.sharding import PartitionSpec
from jaxtyping import Array, PyTree


def gathered(params: PyTree) -> PyTree:
    """Brings sharded weights to the data. Left alone, the compiler may bring the data to the weights."""
    if jax.sharding.get_abstract_mesh().empty:
        return params
    return jax.lax.with_sharding_constraint(params, PartitionSpec())


def per_device(function: Callable[[Array], Array], batch: Array) -> Array:
    """Applies a function of single examples where each lies. XLA would gather the batch for an FFT."""
    mesh = jax.sharding.get_abstract_mesh()
    if mesh.empty or len(batch) % mesh.size:
        return function(batch)
    spread = PartitionSpec(mesh.axis_names)
    return jax.shard_map(function, in_specs=spread, out_specs=spread)(batch)
