"""The first stage of transcribing: audio to activations, in chunks of one shape on this process's devices."""

import collections
import itertools
from collections.abc import Iterator
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int

from amt_jax.allocator import release_holes
from amt_jax.audio.framing import Audio
from amt_jax.errors import UsageError
from amt_jax.inference.chunks import Chunk
from amt_jax.methods.sampling import Sampler
from amt_jax.models.layers import Rolls
from amt_jax.models.system import System, Variables
from amt_jax.notes.rolls import HostRolls
from amt_jax.runtime import refuse_forked

Tag = TypeVar("Tag")

_ACCELERATOR_BATCH = 8
_IN_FLIGHT = 2  # batches that the devices work on while the host decodes


def forward(
    system: System, sampler: Sampler | None, variables: Variables, audio: Audio, first: Int[Array, " batch"]
) -> Rolls:
    """The rolls of chunks that begin at the frames `first`. A chunk of digital silence has no notes."""
    features = system.features(audio)
    if sampler is None:
        rolls = system.result(system.apply(variables, features)[0])
    else:
        rolls = {"frame": sampler(system, variables, features, first)[0]}
    audible = jnp.any(audio != 0, axis=1)[:, None, None]
    return {name: jnp.where(audible, roll, 0) for name, roll in rolls.items()}


# Equal systems share what it compiles, whatever their weights and thresholds.
compiled_forward = jax.jit(forward, static_argnums=(0, 1))


class ChunkedNetwork:
    """A system with its weights on the devices, each of which takes `batch_size` chunks at once."""

    def __init__(
        self, system: System, variables: Variables, sampler: Sampler | None, batch_size: int | None = None
    ) -> None:
        refuse_forked()
        if batch_size is None:
            batch_size = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_BATCH
        if not (isinstance(batch_size, int) and batch_size > 0):
            raise UsageError(f"batch_size is {batch_size!r}; give 1 or more chunks")
        self._system, self._sampler = system, sampler
        self._mesh = Mesh(np.array(jax.local_devices()), ("data",))
        self._rows = batch_size * self._mesh.size
        self._variables = jax.device_put(variables, NamedSharding(self._mesh, PartitionSpec()))

    def __call__(
        self, tagged: Iterator[tuple[Tag, Chunk | None]]
    ) -> Iterator[tuple[Tag, Chunk | None, HostRolls]]:
        """Adds each chunk's rolls. A tag with no chunk keeps its turn, and takes no room in a batch."""
        refuse_forked()
        started: collections.deque[tuple[list[tuple[Tag, Chunk | None]], Rolls]] = collections.deque()
        while (group := self._next_batch(tagged)) or started:
            if group:
                started.append((group, self._start([chunk for _, chunk in group if chunk])))
            if len(started) > _IN_FLIGHT or not group:
                done, rolls = started.popleft()
                release_holes()
                fetched, rows = jax.device_get(rolls), itertools.count()
                for tag, chunk in done:
                    yield tag, chunk, _row(fetched, next(rows)) if chunk else {}

    def _next_batch(self, tagged: Iterator[tuple[Tag, Chunk | None]]) -> list[tuple[Tag, Chunk | None]]:
        group, chunks = [], 0
        while chunks < self._rows and (item := next(tagged, None)):
            group.append(item)
            chunks += item[1] is not None
        return group

    def _start(self, chunks: list[Chunk]) -> Rolls:
        """The last chunk is repeated where there are too few."""
        if not chunks:
            return {}
        rows = chunks + chunks[-1:] * (self._rows - len(chunks))
        inputs = np.stack([x.audio for x in rows]), np.array([x.first for x in rows], np.int32)
        with jax.set_mesh(self._mesh):
            placed = jax.device_put(inputs, PartitionSpec("data"))
            return compiled_forward(self._system, self._sampler, self._variables, *placed)


def _row(rolls: HostRolls, row: int) -> HostRolls:
    return {name: roll[row] for name, roll in rolls.items()}
