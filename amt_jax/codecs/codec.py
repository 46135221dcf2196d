"""A codec is the only thing that knows both notes and a model's arrays."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Int

from amt_jax.codecs.chunks import Chunk, Chunking, Padded
from amt_jax.codecs.events import Decoding, Event
from amt_jax.codecs.rolls import Grid, HostRolls, Target
from amt_jax.notes.editing import cut_at
from amt_jax.notes.notes import Notes

_MOMENT = 1e-6  # seconds; a crop that sets in with a note has that note
_SPANS = "chunk_frames"  # beside the outputs that are kept of each chunk: its first frame, and its end


@dataclasses.dataclass(frozen=True)
class Crop:
    """A training example's labels, changed as its audio was.

    Attributes:
        grid: Its `seconds` are those of a frame.
        frames: How many the crop has.
        played: The recording's notes, or at least those near the crop.
        start: The time among those at which the first frame is centred.
        has_velocities: Whether the labels state any.
        detuning: The semitones by which the audio is sharper than the notes.
        audible: The frames, with their fractions, outside which the audio was silenced.
    """

    grid: Grid
    frames: int
    played: Notes
    start: float = 0.0
    has_velocities: bool = True
    detuning: float = 0.0
    audible: tuple[float, float] = (-math.inf, math.inf)

    @functools.cached_property
    def notes(self) -> Notes:
        """Those that sound in it, timed from its first frame. They may begin before that, and outlast it."""
        first, end = np.multiply(self.audible, self.grid.seconds)
        notes = cut_at(self.played.shifted(-self.start), end)
        is_struck = (notes.onset > first - _MOMENT) & (notes.onset < self.frames * self.grid.seconds)
        return notes[is_struck & (notes.offset > 0)]


class Prediction(NamedTuple):
    """What a model gave for one chunk of a recording.

    Attributes:
        outputs: By name, without the batch's axis. They are zeros for a chunk of digital silence.
        start: The time of the chunk's first frame, in seconds.
        end: The time at which the chunk ends, or the recording does.
        frame_seconds: From one frame to the next.
    """

    outputs: HostRolls
    start: float
    end: float
    frame_seconds: float


@dataclasses.dataclass(frozen=True)
class Codec:
    """Makes a crop's targets from its notes, and events from a chunk's outputs.

    A subclass writes `encode` and `decode`. Its fields are the keys of `config.codec`.
    """

    def encode(self, crop: Crop) -> Mapping[str, np.ndarray | None]:
        """The targets of one crop.

        Returns:
            An array by each head's name, and any others that the model reads. Each has the same shape and
            type for every crop, one with no notes included. None leaves this crop out of that head's loss.
        """
        raise NotImplementedError("a codec needs the method encode(self, crop)")

    def decode(self, predictions: Iterator[Prediction]) -> Iterator[Event]:
        """The events of one recording, in order for each key. A note that never ends is dropped.

        Args:
            predictions: For each chunk in turn. Chunks are as long as crops, and do not overlap.
        """
        raise NotImplementedError("a codec needs the method decode(self, predictions)")

    # The rest is how the package calls it. Piano rolls, whose chunks overlap, do each in their own way.

    def asked_for(self, targets: Mapping[str, Target]) -> Self:
        """The codec for a model whose heads name these rolls."""
        return self

    def blank(self, grid: Grid, frames: int) -> HostRolls:
        """Zeros in the shape of each target."""
        targets = self.encode(Crop(grid, frames, Notes([], [], [], [], release=[], pedal=[], bends=[])))
        narrow = {"f": np.float32, "i": np.int32, "u": np.int32, "b": bool}
        return {name: np.zeros(x.shape, narrow[x.dtype.kind]) for name, x in targets.items() if x is not None}

    def chunking(self, asked: Chunking, crop_frames: int) -> Chunking:
        return Padded(crop_frames, 0, "trim")

    def stitch(self, results: Iterable[tuple[Chunk, HostRolls]], chunking: Chunking) -> Iterator[HostRolls]:
        """A recording's activations, in blocks that join along their first axis."""
        for chunk, outputs in results:
            yield {name: x[None] for name, x in outputs.items()} | {_SPANS: np.array([chunk[1:]])}

    def frames(self, block: HostRolls) -> Int[np.ndarray, " row"]:
        """How many frames each row of a block stands for."""
        return np.diff(block.get(_SPANS, np.zeros((0, 2), int)))[:, 0]

    def events(self, blocks: Iterable[HostRolls], grid: Grid, decoding: Decoding) -> Iterator[Event]:
        def predictions() -> Iterator[Prediction]:
            for block in blocks:
                for row, (start, end) in enumerate(block.get(_SPANS, np.zeros((0, 2))) * grid.seconds):
                    outputs = {name: x[row] for name, x in block.items() if name != _SPANS}
                    yield Prediction(outputs, start, end, grid.seconds)

        return self.decode(predictions())
