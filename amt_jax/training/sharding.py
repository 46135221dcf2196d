"""A learner's step, compiled once for a mesh of a data axis and an FSDP axis."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import mesh_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool, Int, PyTree

from amt_jax.data.batches import HostBatch, Share
from amt_jax.errors import UsageError
from amt_jax.host import processes
from amt_jax.kernels.parallel import first_rows
from amt_jax.methods.method import Batch, Learner, Metrics, State

BatchShapes = dict[str, jax.ShapeDtypeStruct]  # of the global batch

AXES = ("data", "fsdp")
HASTY: dict[str, Any] = {"xla_backend_optimization_level": 0}  # for code that runs once or never
IN_FLIGHT = 2  # steps queued on the devices: enough to keep them busy, and few enough to stop promptly

_KEY = "key of the seed"
_SMALLEST_SHARDED = 256  # elements; splitting less costs more messages than it saves memory
_SMALLEST_SPREAD = 2**18  # of an optimizer's array, for every device to update a part of it


def make_mesh(devices: Sequence[jax.Device], fsdp: int) -> Mesh:
    """`fsdp` devices share each copy of the weights."""
    if len(devices) % fsdp:
        raise UsageError(f"mesh.fsdp is {fsdp}; give a divisor of the number of devices, {len(devices)}")
    shape = (len(devices) // fsdp, fsdp)
    # Only a TPU's links depend on a device's place. Elsewhere the plain order keeps FSDP within a host.
    if devices[0].platform == "tpu":
        with contextlib.suppress(AssertionError, NotImplementedError, ValueError):  # not a cuboid of chips
            return Mesh(mesh_utils.create_device_mesh(shape, devices, allow_split_physical_axes=True), AXES)
    return Mesh(np.array(devices).reshape(shape), AXES)


class Sharded:
    """The batch is split along both axes, and so are the optimizer's large arrays; the rest along FSDP's.

    A batch arrives with enough rows added to fill every device, and the step drops those before anything else
    sees them. A single row goes to every device. The seed's key arrives with the batch, so that one compiled
    step serves every seed.
    """

    def __init__(
        self, learner: Learner, mesh: Mesh, seed: int, batch: BatchShapes, deterministic: bool = False
    ) -> None:
        def init() -> State:
            return learner.init(jax.random.key(seed, impl="unsafe_rbg"))

        def step(state: State, padded: Batch, number: Int[Array, ""]) -> tuple[State, Metrics]:
            with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
                rows = {name: first_rows(padded[name], len(batch[name])) for name in sorted(batch)}
                key = jax.random.wrap_key_data(padded[_KEY][0])
                return learner.step(state, rows, jax.random.fold_in(key, number))

        self.mesh = mesh
        self._rows, self._whole = (
            NamedSharding(mesh, PartitionSpec(AXES)),
            NamedSharding(mesh, PartitionSpec()),
        )
        self._key = np.asarray(jax.random.key_data(jax.random.key(seed)))[None]
        key_like = jax.ShapeDtypeStruct(self._key.shape, self._key.dtype)
        self.batch_like = jax.tree.map(self._filling, {**batch, _KEY: key_like})
        shapes = jax.eval_shape(init)
        self.like: State = jax.tree.map(self._placed, shapes)._replace(
            optimizer=jax.tree.map(self._spread, shapes.optimizer)
        )
        layout, batch_layout = jax.tree.map(lambda x: x.sharding, (self.like, self.batch_like))
        # It runs once, so compiling is its whole cost: minutes for a U-net with the default keys and options.
        self.init = jax.jit(init, out_shardings=layout, compiler_options=HASTY)
        self.step = jax.jit(
            step,
            in_shardings=(layout, batch_layout, self._whole),
            out_shardings=(layout, self._whole),
            donate_argnums=0,
            compiler_options={"xla_gpu_deterministic_ops": True} if deterministic else None,
        )
        self._any = jax.jit(jnp.any, out_shardings=self._whole)

    def trace(self) -> jax.stages.Traced:
        return self.step.trace(self.like, self.batch_like, jax.ShapeDtypeStruct((), jnp.int32))

    def compile(self) -> jax.stages.Compiled:
        """The step, once every process has compiled it: a collective would give up on a slow one."""
        return processes.together(lambda: self.trace().lower().compile())

    def loss(self, step: jax.stages.Compiled, state: State, batch: Batch, number: int = 0) -> float:
        """The loss that step `number` would log. The step donates its state, so it is given a copy."""
        return float(step(jax.tree.map(jnp.copy, state), batch, np.int32(number))[1]["loss"])

    def _filling(self, x: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        if len(x) == 1:
            return jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=self._whole)
        return jax.ShapeDtypeStruct(
            (len(x) + -len(x) % self.mesh.size, *x.shape[1:]), x.dtype, sharding=self._rows
        )

    def _placed(self, x: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        return self._split(x, ("fsdp",) if x.size >= _SMALLEST_SHARDED else ())

    def _spread(self, x: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        evenly = x.size >= _SMALLEST_SPREAD and any(size % self.mesh.size == 0 for size in x.shape)
        return self._split(x, AXES[::-1]) if evenly and self.mesh.shape["data"] > 1 else self._placed(x)

    def _split(self, x: jax.ShapeDtypeStruct, names: tuple[str, ...]) -> jax.ShapeDtypeStruct:
        """Splits the first axis that divides evenly, which keeps a shard's memory in one piece."""
        parts = math.prod(self.mesh.shape[name] for name in names)
        axes = [axis for axis, size in enumerate(x.shape) if size % parts == 0]
        spec = PartitionSpec(*[None] * axes[0], names) if axes and parts > 1 else PartitionSpec()
        return jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=NamedSharding(self.mesh, spec))

    @property
    def share(self) -> Share:
        """The parts of a batch that this process's devices take."""
        local = self.mesh.local_devices
        return Share(
            tuple(i for i, device in enumerate(self.mesh.devices.flat) if device in local), self.mesh.size
        )

    def put_batch(self, rows: HostBatch) -> Batch:
        """The global batch, from this process's `share` of it."""
        rows = {**rows, _KEY: self._key}
        return {
            name: jax.make_array_from_process_local_data(like.sharding, rows[name], like.shape)
            for name, like in self.batch_like.items()
        }

    def any_process(self, flag: bool) -> Bool[Array, ""]:
        """Whether any process passed True. Like a step, it runs in the background."""
        flags = np.full(len(self.mesh.local_devices), flag)
        return self._any(jax.make_array_from_process_local_data(self._rows, flags, (self.mesh.size,)))

    def to_host(self, tree: PyTree) -> PyTree:
        return jax.device_get(jax.jit(_same, out_shardings=self._whole)(tree))


def _same(tree: PyTree) -> PyTree:
    return tree
