"""Cuts a stream of audio into overlapping chunks of one shape, and joins their rolls into one stream."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.audio.sources import Signal
from amt_jax.errors import UsageError, unknown
from amt_jax.notes.rolls import HostRolls

STEADY = 0.94  # half a decibel


class Chunk(NamedTuple):
    audio: Signal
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

    def cut(self, blocks: Iterable[Signal], frontend: Frontend) -> Iterator[Chunk]:
        hop, size, stride = frontend.hop_length, frontend.samples(self.frames), self.frames - self.overlap
        blocks = iter(blocks)
        opening = next(blocks, np.zeros(0, np.float32))
        # A causal model must do as it would live, where the opening is not known yet.
        held = _before(
            opening[: 0 if frontend.is_causal else None],
            frontend.lead + self.margin * hop,
            frontend.sample_rate,
        )
        held_from = first = -self.margin
        samples = 0
        for block in itertools.chain([opening], blocks):
            held, samples = np.concatenate([held, block]), samples + len(block)
            while len(held) > (first - held_from) * hop + size:
                held, held_from = held[(first - held_from) * hop :], first
                yield Chunk(held[:size], first, first + self.frames)
                first += stride
        total = -(-samples // hop)
        last = self._last_start(total)
        for start in [*range(first, last, stride), last] if total else []:
            audio = held[(start - held_from) * hop :][:size]
            yield Chunk(np.pad(audio, (0, size - len(audio))), start, min(start + self.frames, total))

    def _last_start(self, total: int) -> int:
        """The last chunk ends where the audio does, because padding would upset a scaling by the chunk."""
        last = max(total + self.margin - self.frames, -self.margin)
        # A model that takes frames in pairs must pair them alike in every chunk.
        return last + last % 2 if self.margin else last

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


def _before(opening: Signal, length: int, rate: int) -> Signal:
    """What stands for the time before a recording: silence, unless it opens on a steady background.

    Hum that set in after silence would sound like a struck key. A tenth of a second holds whole periods of
    any mains, so it repeats without a click.
    """
    tenth = rate // 10
    if len(opening) >= 3 * tenth:
        levels = opening[: 3 * tenth].reshape(3, -1).std(axis=1)
        if levels.min() > STEADY * levels.max():
            return np.pad(opening[:tenth], (length, 0), mode="wrap")[:length]
    return np.zeros(length, np.float32)
