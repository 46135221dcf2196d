"""How a recording's chunks overlap, and how their rolls are joined into one stream."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from amt_jax.codecs.rolls import HostRolls
from amt_jax.errors import UsageError, unknown

TOGETHER = 8  # a model may take so many frames as one, so each chunk must begin at a multiple of it


class Chunk(NamedTuple):
    audio: Float[np.ndarray, " samples"]
    first: int  # the recording's frame at which it begins
    stop: int  # the frame at which it ends, or the recording does


@dataclasses.dataclass(frozen=True)
class Chunking:
    """`hamming` blends the chunks. `trim` drops half the overlap at either end of each, which gives the very
    result of one pass over the whole when the model sees no further than that."""

    frames: int = 640
    overlap: int = 320
    join: Literal["hamming", "trim"] = "hamming"

    def __post_init__(self) -> None:
        if self.join not in ("hamming", "trim"):
            raise unknown("chunks.join", self.join, ("hamming", "trim"))
        if not 0 <= self.overlap < self.frames:
            raise UsageError(f"chunks.overlap is {self.overlap}; give 0 to {self.frames - 1} frames")

    @property
    def margin(self) -> int:
        return self.overlap // 2 if self.join == "trim" else 0

    def last_start(self, total: int) -> int:
        """The last chunk ends where the audio does, because padding would upset a scaling by the chunk."""
        last = max(total + self.margin - self.frames, -self.margin)
        return last + -last % TOGETHER if self.margin else last

    def stitch(self, results: Iterable[tuple[Chunk, HostRolls]]) -> Iterator[HostRolls]:
        """Consecutive blocks of the recording's rolls, each as soon as no later chunk can touch it."""
        shape = np.hamming(self.frames) if self.join == "hamming" else np.ones(self.frames - 2 * self.margin)
        window = np.pad(shape, self.margin).astype(np.float32)[:, None]
        sums: HostRolls = {}
        weights, previous = np.zeros_like(window), None

        def finished(chunk: Chunk, stop: int) -> HostRolls:
            rows = slice(max(0, -chunk.first), stop - chunk.first)
            return {name: total[rows] / weights[rows] for name, total in sums.items()}

        for chunk, rolls in results:
            if previous is not None:
                yield finished(previous, chunk.first)
                later = ((0, chunk.first - previous.first), (0, 0))
                sums = {name: np.pad(total, later)[-self.frames :] for name, total in sums.items()}
                weights = np.pad(weights, later)[-self.frames :]
            sums = {name: sums.get(name, 0) + window * roll for name, roll in rolls.items()}
            weights, previous = weights + window, chunk
        if previous is not None:
            yield finished(previous, previous.stop)


class Padded(Chunking):
    """The last chunk is filled with silence, and overlaps no more than the others."""

    def last_start(self, total: int) -> int:
        stride = self.frames - self.overlap
        return (total - 1) // stride * stride - self.margin
