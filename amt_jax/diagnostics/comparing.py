"""Compares results on this process's first device with those of XLA's plain kernels on the CPU."""

import copy
import threading
from collections.abc import Callable

import jax
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, PyTree
from ml_collections import ConfigDict

from amt_jax.kernels.choice import forms_of
from amt_jax.kernels.lstm import Gates, Kernels, recur
from amt_jax.methods.method import Batch, State
from amt_jax.models.pipeline import Pipeline
from amt_jax.training.build import build
from amt_jax.training.sharding import HASTY

# Accelerators multiply in fewer bits, so most limits are loose. The LSTM is compared at full precision.
TOLERANCES = {"front end": 1e-2, "LSTM": 1e-3, "loss": 5e-2, "gradient": 0.25}
_NOISE = 0.02  # for weights that all start alike
_FRAMES, _UNITS = 21, 32  # some whole iterations of an unrolled scan, and a remainder
_one_at_a_time = threading.Lock()  # JAX 0.11 hangs when a CPU runs many FFTs at once


def front_end_gap(pipeline: Pipeline, batch: Batch) -> float:
    """The relative root mean square difference of the features."""
    return _gaps(lambda audio: [pipeline.frontend(audio)], batch["audio"][:1])[0]


def lstm_gap() -> float:
    """The largest relative difference in an LSTM's output, gradients and forward derivative."""

    def derivatives(inputs: Gates, kernels: Kernels) -> list[Array]:
        with jax.default_matmul_precision("highest"):
            hidden, pull_back = jax.vjp(recur, inputs, kernels)
            return [hidden, *pull_back(hidden), jax.jvp(recur, (inputs, kernels), (inputs, kernels))[1]]

    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((_FRAMES, 2, 3, 4 * _UNITS), np.float32)
    kernels = rng.standard_normal((2, _UNITS, 4 * _UNITS), np.float32) / _UNITS**0.5
    return float(np.max(_gaps(derivatives, inputs, kernels)))


def step_gaps(config: ConfigDict, batch: Batch) -> list[float]:
    """The relative differences in one step's loss and gradient. One row keeps the CPU's work short."""
    probe = copy.deepcopy(config)
    probe.accumulate = 1
    probe.optimizer.update(name="sgd", clip_norm=0.0, weight_decay=0.0)  # whose state is then the gradient
    _, learner = build(probe)

    def loss_and_gradient(state: State, batch: Batch) -> list[Array]:
        state, metrics = learner.step(state, batch, jax.random.key(0))
        return [metrics["loss"], ravel_pytree(optax.tree.get(state.optimizer, "trace"))[0]]

    init = jax.jit(lambda: learner.init(jax.random.key(0, impl="unsafe_rbg")), compiler_options=HASTY)
    state, rng = jax.device_get(init()), np.random.default_rng(0)
    # An output layer of zeros, such as DiffRoll's, would hide all that comes before it.
    params = jax.tree.map(
        lambda x: x if np.ptp(x) else x + rng.normal(0, _NOISE, x.shape).astype(x.dtype),
        state.variables["params"],
    )
    state = state._replace(variables={**state.variables, "params": params})
    return _gaps(loss_and_gradient, state, {name: x[:1] for name, x in batch.items()})


def _gaps(function: Callable[..., list[Array]], *inputs: PyTree) -> list[float]:
    def run(device: jax.Device) -> list[np.ndarray]:
        # A new function each time, or JAX would reuse the other side's trace.
        with jax.set_mesh(Mesh(np.array([device]), "one")):
            placed = jax.device_put(inputs, PartitionSpec())
            compiled = jax.jit(lambda *x: function(*x)).lower(*placed).compile()
            with _one_at_a_time:
                return [np.asarray(x, np.float64) for x in compiled(*placed)]

    ours = run(jax.local_devices()[0])
    with forms_of("plain"):
        reference = run(jax.local_devices(backend="cpu")[0])
    return [
        float(np.linalg.norm(a - b) / (np.linalg.norm(b) + 1e-30))
        for a, b in zip(ours, reference, strict=True)
    ]
