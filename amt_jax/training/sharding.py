"""A method's step, compiled once for a mesh of a data axis and an FSDP axis."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import mesh_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, PyTree
from ml_collections import ConfigDict

from amt_jax.data.batches import HostBatch
from amt_jax.errors import UsageError
from amt_jax.methods.method import Batch, Method, Metrics, State
from amt_jax.models.system import System
from amt_jax.notes.rolls import ROLL_NAMES
from amt_jax.training.build import unlabelled_size

AXES = ("data", "fsdp")
HASTY: dict[str, Any] = {"xla_backend_optimization_level": 0}  # for code that runs once or never

_SMALLEST_SHARDED = 256  # elements; splitting less costs more messages than it saves memory


def make_mesh(config: ConfigDict, devices: Sequence[jax.Device]) -> Mesh:
    count, fsdp = len(devices), config.mesh.fsdp
    if count % fsdp:
        raise UsageError(f"config.mesh.fsdp is {fsdp}; give a divisor of the number of devices, {count}")
    for key, size in (("batch_size", config.batch_size), ("vat.batch_size", unlabelled_size(config))):
        if size % (parts := count * config.accumulate):
            raise UsageError(f"config.{key} is {size}; give a multiple of {parts} (devices times accumulate)")
    # Only a TPU's links depend on a device's place. Elsewhere the plain order keeps FSDP within a host.
    arrange = mesh_utils.create_device_mesh if devices[0].platform == "tpu" else _in_order
    return Mesh(arrange((count // fsdp, fsdp), devices), AXES)


def _in_order(shape: tuple[int, int], devices: Sequence[jax.Device]) -> np.ndarray:
    return np.array(devices).reshape(shape)


class Sharded:
    """The state is split along the FSDP axis, and the batch along both."""

    def __init__(self, method: Method, mesh: Mesh, seed: int) -> None:
        def init() -> State:
            return method.init(jax.random.key(seed, impl="unsafe_rbg"))

        def step(state: State, batch: Batch, number: Int[Array, ""]) -> tuple[State, Metrics]:
            with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
                return method.step(state, batch, jax.random.fold_in(jax.random.key(seed), number))

        self.mesh = mesh
        self._rows, self._whole = (
            NamedSharding(mesh, PartitionSpec(AXES)),
            NamedSharding(mesh, PartitionSpec()),
        )
        self.like: State = jax.tree.map(self._placed, jax.eval_shape(init))
        layout = jax.tree.map(lambda x: x.sharding, self.like)
        # It runs once, so compiling is its whole cost: minutes for a U-net with the default keys and options.
        self.init = jax.jit(init, out_shardings=layout, compiler_options=HASTY)
        self.step = jax.jit(
            step,
            in_shardings=(layout, self._rows, self._whole),
            out_shardings=(layout, self._whole),
            donate_argnums=0,
        )

    def _placed(self, x: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        """Splits the first axis that divides evenly, which keeps a shard's memory in one piece."""
        fsdp = self.mesh.shape["fsdp"]
        axes = [axis for axis, size in enumerate(x.shape) if size % fsdp == 0]
        split = axes and fsdp > 1 and math.prod(x.shape) >= _SMALLEST_SHARDED
        spec = PartitionSpec(*[None] * axes[0], "fsdp") if split else PartitionSpec()
        return jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=NamedSharding(self.mesh, spec))

    def put_batch(self, rows: HostBatch) -> Batch:
        """The global batch, from this process's rows of it."""

        def put(x: np.ndarray) -> Array:
            shape = (len(x) * jax.process_count(), *x.shape[1:])
            return jax.make_array_from_process_local_data(self._rows, x, shape)

        return {name: put(x) for name, x in rows.items()}

    def to_host(self, tree: PyTree) -> PyTree:
        return jax.device_get(jax.jit(_same, out_shardings=self._whole)(tree))


def _same(tree: PyTree) -> PyTree:
    return tree


def batch_shapes(config: ConfigDict, system: System) -> dict[str, jax.ShapeDtypeStruct]:
    """A batch to trace a step with, where there is no data."""
    size, frames = config.batch_size, config.data.frames
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(ROLL_NAMES, (size, frames, system.grid.pitches))
    shapes["audio"] = (size, system.frontend.samples(frames))
    if config.vat.enabled:
        shapes["unlabelled"] = (unlabelled_size(config), system.frontend.samples(frames))
    floats = {name: jax.ShapeDtypeStruct(shape, jnp.float32) for name, shape in shapes.items()}
    return {**floats, "has_audio": jax.ShapeDtypeStruct((size,), bool)}
