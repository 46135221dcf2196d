"""A method's step, compiled once for a mesh of a data axis and an FSDP axis."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import mesh_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool, Int, PyTree

from amt_jax.data.batches import HostBatch
from amt_jax.errors import UsageError
from amt_jax.host import processes
from amt_jax.methods.method import Batch, Method, Metrics, State

BatchShapes = dict[str, jax.ShapeDtypeStruct]  # of the global batch

AXES = ("data", "fsdp")
HASTY: dict[str, Any] = {"xla_backend_optimization_level": 0}  # for code that runs once or never
IN_FLIGHT = 2  # steps queued on the devices: enough to keep them busy, and few enough to stop promptly

_SMALLEST_SHARDED = 256  # elements; splitting less costs more messages than it saves memory


def make_mesh(devices: Sequence[jax.Device], fsdp: int) -> Mesh:
    """`fsdp` devices share each copy of the state."""
    if len(devices) % fsdp:
        raise UsageError(f"mesh.fsdp is {fsdp}; give a divisor of the number of devices, {len(devices)}")
    shape = (len(devices) // fsdp, fsdp)
    # Only a TPU's links depend on a device's place. Elsewhere the plain order keeps FSDP within a host.
    if devices[0].platform == "tpu":
        return Mesh(mesh_utils.create_device_mesh(shape, devices, allow_split_physical_axes=True), AXES)
    return Mesh(np.array(devices).reshape(shape), AXES)


class Sharded:
    """The state is split along the FSDP axis, and the batch along both. A single row goes to every device."""

    def __init__(self, method: Method, mesh: Mesh, seed: int, batch: BatchShapes) -> None:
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
        self._batch = batch
        self._batch_layout = {
            name: self._rows if x.shape[0] > 1 else self._whole for name, x in batch.items()
        }
        self.like: State = jax.tree.map(self._placed, jax.eval_shape(init))
        layout = jax.tree.map(lambda x: x.sharding, self.like)
        # It runs once, so compiling is its whole cost: minutes for a U-net with the default keys and options.
        self.init = jax.jit(init, out_shardings=layout, compiler_options=HASTY)
        self.step = jax.jit(
            step,
            in_shardings=(layout, self._batch_layout, self._whole),
            out_shardings=(layout, self._whole),
            donate_argnums=0,
        )
        self._any = jax.jit(jnp.any, out_shardings=self._whole)

    def trace(self) -> jax.stages.Traced:
        return self.step.trace(self.like, self._batch, jax.ShapeDtypeStruct((), jnp.int32))

    def compile(self) -> jax.stages.Compiled:
        """The step, once every process has compiled it: a collective would give up on a slow one."""
        return processes.together(lambda: self.trace().lower().compile())

    def _placed(self, x: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        """Splits the first axis that divides evenly, which keeps a shard's memory in one piece."""
        fsdp = self.mesh.shape["fsdp"]
        axes = [axis for axis, size in enumerate(x.shape) if size % fsdp == 0]
        split = axes and fsdp > 1 and math.prod(x.shape) >= _SMALLEST_SHARDED
        spec = PartitionSpec(*[None] * axes[0], "fsdp") if split else PartitionSpec()
        return jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=NamedSharding(self.mesh, spec))

    def put_batch(self, rows: HostBatch) -> Batch:
        """The global batch, from this process's rows of it."""
        return {
            name: jax.make_array_from_process_local_data(sharding, rows[name], self._batch[name].shape)
            for name, sharding in self._batch_layout.items()
        }

    def any_process(self, flag: bool) -> Bool[Array, ""]:
        """Whether any process passed True. Like a step, it runs in the background."""
        flags = np.full(len(self.mesh.local_devices), flag)
        return self._any(jax.make_array_from_process_local_data(self._rows, flags, (self.mesh.size,)))

    def to_host(self, tree: PyTree) -> PyTree:
        return jax.device_get(jax.jit(_same, out_shardings=self._whole)(tree))


def _same(tree: PyTree) -> PyTree:
    return tree
