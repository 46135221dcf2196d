"""The first stage of transcribing: audio to activations, in chunks of one shape on this process's devices."""

import collections
import itertools
import os
from collections.abc import Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int

from amt_jax.allocator import release_holes
from amt_jax.audio.framing import Audio
from amt_jax.errors import UsageError
from amt_jax.inference.chunks import Chunk, Chunking, Signal
from amt_jax.methods.diffusion import Sampler
from amt_jax.models.layers import Rolls
from amt_jax.models.system import System, Variables
from amt_jax.notes.rolls import HostRolls

_IN_FLIGHT = 2  # batches that the devices work on while the host decodes
_first_process: int | None = None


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


def refuse_forked() -> None:
    """A fork copies none of JAX's threads, so the child of a process that has computed would hang."""
    global _first_process
    _first_process = _first_process or os.getpid()
    if _first_process != os.getpid():
        raise UsageError(
            "this process was forked from one that has loaded a model, and JAX would hang in it; start "
            "workers with multiprocessing.get_context('spawn')"
        )


class ChunkedNetwork:
    """A system with its weights on the devices."""

    def __init__(
        self, system: System, variables: Variables, chunking: Chunking, sampler: Sampler | None
    ) -> None:
        refuse_forked()
        self._system, self._chunking, self._sampler = system, chunking, sampler
        self._mesh = Mesh(np.array(jax.local_devices()), ("data",))
        self._variables = jax.device_put(variables, NamedSharding(self._mesh, PartitionSpec()))

    def __call__(self, blocks: Iterable[Signal]) -> Iterator[HostRolls]:
        """Consecutive blocks of rolls, from consecutive blocks of audio at the front end's rate."""
        refuse_forked()
        return self._chunking.stitch(self._run(self._chunking.cut(blocks, self._system.frontend)))

    def _run(self, chunks: Iterator[Chunk]) -> Iterator[tuple[Chunk, HostRolls]]:
        started: collections.deque[tuple[list[Chunk], Rolls]] = collections.deque()
        while (group := list(itertools.islice(chunks, self._mesh.size))) or started:
            if group:
                started.append((group, self._start(group)))
            if len(started) > _IN_FLIGHT or not group:
                done, rolls = started.popleft()
                release_holes()
                fetched = jax.device_get(rolls)
                for row, chunk in enumerate(done):
                    yield chunk, {name: roll[row] for name, roll in fetched.items()}

    def _start(self, group: list[Chunk]) -> Rolls:
        """One chunk a device, with the last repeated where there are too few."""
        rows = group + group[-1:] * (self._mesh.size - len(group))
        inputs = (
            np.stack([chunk.audio for chunk in rows]),
            np.array([chunk.first for chunk in rows], np.int32),
        )
        with jax.set_mesh(self._mesh):
            placed = jax.device_put(inputs, PartitionSpec("data"))
            return compiled_forward(self._system, self._sampler, self._variables, *placed)
