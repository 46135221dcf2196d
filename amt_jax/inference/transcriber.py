"""A model made ready to transcribe recordings of any length."""

import collections
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int

from amt_jax import progress
from amt_jax.allocator import release_holes
from amt_jax.audio.decode import open_audio
from amt_jax.audio.framing import Audio
from amt_jax.errors import InputError, UsageError
from amt_jax.files import PathLike
from amt_jax.inference.chunks import Chunk, Chunking, Signal
from amt_jax.methods.diffusion import Sampler
from amt_jax.models.layers import Rolls
from amt_jax.models.system import System, Variables
from amt_jax.notes.decoding import Decoding, decode
from amt_jax.notes.notes import Notes
from amt_jax.notes.rolls import HostRolls
from amt_jax.storage.stored import Model

Source = PathLike | np.ndarray
Forward = Callable[[Variables, Audio, Int[Array, " batch"]], Rolls]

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


def _sampler(model: Model, changes: dict[str, Any]) -> Sampler | None:
    if model.config["diffusion"]["enabled"]:
        return Sampler(**{**model.config["sampler"], **changes})
    if changes:
        raise UsageError(f"{' and '.join(changes)} apply only to a diffusion model; leave that out")
    return None


class Transcriber:
    """Compiles once, for one shape of chunk, and is then called on any number of recordings.

    An option left at `None` keeps the model's own setting. `steps` and `guidance` are a diffusion sampler's.
    """

    def __init__(
        self,
        model: Model,
        *,
        onset_threshold: float | None = None,
        frame_threshold: float | None = None,
        shortest_note: float | None = None,
        steps: int | None = None,
        guidance: float | None = None,
    ) -> None:
        changes = _given(
            onset_threshold=onset_threshold, frame_threshold=frame_threshold, shortest_note=shortest_note
        )
        self.system = model.system
        self.decoding = Decoding(**{**model.config["decoding"], **changes})
        self._chunking = Chunking(**model.config["chunks"])
        self._mesh = Mesh(np.array(jax.local_devices()), ("data",))
        self.sampler = _sampler(model, _given(steps=steps, guidance=guidance))
        self._forward: Forward = jax.jit(functools.partial(forward, model.system, self.sampler))
        self.use(model.variables)

    def use(self, variables: Variables) -> None:
        """Takes other weights of the same shapes, without compiling again."""
        self._variables = jax.device_put(variables, NamedSharding(self._mesh, PartitionSpec()))

    def compile_together(self) -> None:
        """On GPUs, several processes share out the tuning, so one with no recording must compile too."""
        if jax.process_count() > 1:
            self(np.zeros(1, np.float32), self.system.frontend.sample_rate)

    def __call__(
        self, source: Source, sample_rate: int | None = None, *, start: float = 0.0, end: float | None = None
    ) -> Notes:
        """The notes of a file, or of an array at `sample_rate`, timed from the recording's beginning."""
        return self.decode(self.activations(source, sample_rate, start=start, end=end)).shifted(start)

    def activations(
        self, source: Source, sample_rate: int | None = None, *, start: float = 0.0, end: float | None = None
    ) -> Iterator[HostRolls]:
        """Consecutive blocks of the rolls from `start` on."""
        frontend = self.system.frontend
        stream = open_audio(source, frontend.sample_rate, sample_rate=sample_rate, start=start, end=end)
        with progress.task("transcribing", stream.seconds, "s") as advance:
            for rolls in self._chunking.stitch(self._run(self._chunking.cut(stream, frontend))):
                if not all(np.isfinite(roll).all() for roll in rolls.values()):
                    name = "the array" if isinstance(source, np.ndarray) else source
                    raise InputError(f"{name}: the model's output is not finite; scale the audio to [-1, 1]")
                advance(len(rolls["frame"]) * self.system.grid.seconds)
                yield rolls

    def decode(self, blocks: Iterable[HostRolls]) -> Notes:
        return decode(blocks, self.system.grid, self.decoding)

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
        audio: list[Signal] = [chunk.audio for chunk in rows]
        inputs = np.stack(audio), np.array([chunk.first for chunk in rows], np.int32)
        with jax.set_mesh(self._mesh):
            return self._forward(self._variables, *jax.device_put(inputs, PartitionSpec("data")))


def joined(blocks: Iterable[HostRolls], pitches: int) -> HostRolls:
    """Whole rolls from consecutive blocks."""
    parts = list(blocks) or [{"frame": np.zeros((0, pitches), np.float32)}]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _given(**options: float | None) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
