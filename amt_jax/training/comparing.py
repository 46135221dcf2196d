"""The same arithmetic on this process's first device and on the CPU, with XLA's own kernels there."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, PyTree

from amt_jax.data.augment import Augmentation
from amt_jax.data.batches import Batches, HostBatch
from amt_jax.host import tricks
from amt_jax.methods.method import Batch, Method, State
from amt_jax.models.pipeline import Pipeline


def front_end_gap(pipeline: Pipeline, batches: Batches) -> float:
    """The features' root mean square difference, as a share of their own."""
    return _gap(pipeline.frontend, _few(batches, 1)["audio"])


def loss_gap(method: Method, state: State, batches: Batches, rows: int) -> float:
    """The difference in one step's loss, as a share of it. Few `rows` keep the CPU's part short."""

    def loss(state: State, batch: Batch) -> Array:
        return method.step(state, batch, jax.random.key(0))[1]["loss"]

    return _gap(loss, state, _few(batches, rows))


def _few(batches: Batches, rows: int) -> HostBatch:
    return dataclasses.replace(batches, size=rows, unlabelled_size=rows, augmentation=Augmentation())(1)


def _gap(function: Callable[..., Array], *inputs: PyTree) -> float:
    def run(device: jax.Device) -> np.ndarray:
        # A new function each time, or JAX would reuse the other side's trace.
        return np.asarray(jax.jit(lambda *x: function(*x))(*jax.device_put(inputs, device)), np.float64)

    ours = run(jax.local_devices()[0])
    with tricks.plain(same_draws=True):
        reference = run(jax.local_devices(backend="cpu")[0])
    return float(np.linalg.norm(ours - reference) / (np.linalg.norm(reference) + 1e-30))
