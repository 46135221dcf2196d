"""The first stage of transcribing: audio to activations, in chunks of one shape on this process's devices."""

import collections
import itertools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int

from amt_jax.audio.frontends.framing import Audio
from amt_jax.codecs.chunks import Chunk
from amt_jax.codecs.rolls import HostRolls
from amt_jax.errors import UsageError
from amt_jax.host import processes, tricks
from amt_jax.host.allocator import release_holes
from amt_jax.host.processes import refuse_forked
from amt_jax.inference import program_cache
from amt_jax.inference.streaming import carried_rolls
from amt_jax.methods.sampling import Sampler
from amt_jax.models.layers import Rolls
from amt_jax.models.pipeline import Pipeline, Variables

Tag = TypeVar("Tag")

_ACCELERATOR_BATCH = 8
_IN_FLIGHT = 2  # batches that the devices work on while the host decodes
# At this level, a model that carries its state compiles in two thirds of the time, and runs no slower.
_QUICK_TO_COMPILE = {"xla_backend_optimization_level": 1}


def forward(
    pipeline: Pipeline,
    sampler: Sampler | None,
    variables: Variables,
    audio: Audio,
    first: Int[Array, " batch"],
    wanted: Int[Array, ""] | None = None,
) -> Rolls:
    """The rolls of chunks that begin at the frames `first`. A chunk of digital silence has no notes.

    With the number of frames that are `wanted`, the model carries its state through them.
    """
    if wanted is not None:
        rolls = carried_rolls(pipeline, variables, audio, wanted)
    elif sampler is None:
        rolls = pipeline.predict(variables, pipeline.features(audio))
    else:
        rolls = {"frame": sampler(pipeline, variables, pipeline.features(audio), first)[0]}
    audible = jnp.any(audio != 0, axis=1)
    return {name: jnp.where(audible.reshape(-1, *[1] * (x.ndim - 1)), x, 0) for name, x in rolls.items()}


# Equal systems share what it compiles, whatever their weights and thresholds.
compiled_forward = jax.jit(forward, static_argnums=(0, 1))
compiled_carrying = jax.jit(forward, static_argnums=(0, 1), compiler_options=_QUICK_TO_COMPILE)


def check_batch_size(batch_size: int) -> None:
    if not (isinstance(batch_size, int) and batch_size > 0):
        raise UsageError(f"batch_size is {batch_size!r}; give 1 or more chunks")


class ChunkRunner:
    """A pipeline with its weights on the devices, each of which takes `batch_size` chunks at once."""

    def __init__(
        self,
        pipeline: Pipeline,
        variables: Variables,
        sampler: Sampler | None,
        batch_size: int | None = None,
        carrying: bool = False,
    ) -> None:
        refuse_forked()
        devices = processes.local_devices()
        self._on_cpu = devices[0].platform == "cpu"
        if batch_size is None:
            batch_size = 1 if self._on_cpu else _ACCELERATOR_BATCH
        check_batch_size(batch_size)
        self._pipeline, self._sampler, self._carrying = pipeline, sampler, carrying
        self._mesh = Mesh(np.array(devices), ("data",))
        self._launching = threading.Lock()  # so that only one thread compiles
        self._rows = batch_size * self._mesh.size
        self._variables = jax.device_put(variables, NamedSharding(self._mesh, PartitionSpec()))

    def __call__(
        self, tagged: Iterator[tuple[Tag, Chunk | None]]
    ) -> Iterator[tuple[Tag, Chunk | None, HostRolls]]:
        """Adds each chunk's rolls. A tag with no chunk keeps its turn, and takes no room in a batch."""
        refuse_forked()
        started: collections.deque[tuple[list[tuple[Tag, Chunk | None]], Callable[[], Rolls]]]
        started = collections.deque()
        with ThreadPoolExecutor(_IN_FLIGHT) as threads:
            while (group := self._next_batch(tagged)) or started:
                if group:
                    started.append((group, self._start([chunk for _, chunk in group if chunk], threads)))
                if len(started) > _IN_FLIGHT or not group:
                    done, result = started.popleft()
                    release_holes()
                    fetched, rows = jax.device_get(result()), itertools.count()
                    for tag, chunk in done:
                        yield tag, chunk, _row(fetched, next(rows)) if chunk else {}

    def _next_batch(self, tagged: Iterator[tuple[Tag, Chunk | None]]) -> list[tuple[Tag, Chunk | None]]:
        group, chunks = [], 0
        while chunks < self._rows and (item := next(tagged, None)):
            group.append(item)
            chunks += item[1] is not None
        return group

    def _start(self, chunks: list[Chunk], threads: ThreadPoolExecutor) -> Callable[[], Rolls]:
        """A CPU runs batches side by side only if they come from different threads.

        A sampler gets none: threads are waited for at the end, so Ctrl-C would take minutes.
        """
        if self._on_cpu and tricks.allowed() and self._sampler is None:
            return threads.submit(lambda: jax.block_until_ready(self._launch(chunks))).result
        rolls = self._launch(chunks)
        return lambda: rolls

    def _launch(self, chunks: list[Chunk]) -> Rolls:
        if not chunks:
            return {}
        with self._launching, jax.set_mesh(self._mesh):
            inputs = self._variables, *self._placed(chunks)
            static = self._pipeline, self._sampler
            if program_cache.suits(self._pipeline):
                options = _QUICK_TO_COMPILE if self._carrying else {}
                return program_cache.cached_program(forward, static, inputs, options)(*inputs)
            return (compiled_carrying if self._carrying else compiled_forward)(*static, *inputs)

    def _placed(self, chunks: list[Chunk]) -> tuple[Audio, Int[Array, " batch"], Int[Array, ""] | None]:
        """The last chunk is repeated where there are too few."""
        rows = chunks + chunks[-1:] * (self._rows - len(chunks))
        inputs = np.stack([x.audio for x in rows]), np.array([x.first for x in rows], np.int32)
        wanted = np.int32(max(x.stop - x.first for x in rows)) if self._carrying else None
        return *jax.device_put(inputs, PartitionSpec("data")), jax.device_put(wanted, PartitionSpec())


def _row(rolls: HostRolls, row: int) -> HostRolls:
    return {name: roll[row] for name, roll in rolls.items()}
