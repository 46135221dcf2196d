"""A recording on its way into a dataset: where it comes from, and what is stored of it."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Int16

from amt_jax.audio.decode import open_audio
from amt_jax.audio.sources import Signal
from amt_jax.data.store import FULL_SCALE, PIECE_SAMPLES
from amt_jax.notes.annotation import Annotation
from amt_jax.notes.notes import Notes
from amt_jax.notes.reading import read_file


@dataclasses.dataclass(frozen=True)
class Piece:
    """A stretch of audio: `samples * gain / FULL_SCALE`."""

    samples: Int16[np.ndarray, " samples"]
    gain: float


@dataclasses.dataclass(frozen=True)
class Content:
    pieces: list[Piece]
    labels: Annotation | None

    @property
    def notes(self) -> dict[bool, Notes]:
        """By whether the sustain pedal extends them."""
        return self.labels.versions if self.labels else {}

    @property
    def samples(self) -> int:
        return sum(len(piece.samples) for piece in self.pieces)

    @property
    def last_offset(self) -> float:
        return max((notes.end for notes in self.notes.values()), default=0.0)


@dataclasses.dataclass(frozen=True)
class Item:
    name: str
    split: str
    load: Callable[[int], Content]  # takes the sample rate; runs in another process, so it must pickle
    group: str = ""


@dataclasses.dataclass(frozen=True)
class Files:
    """Loads a recording from an audio file, a note file, or both."""

    audio: Path | None
    labels: Path | None
    table_lengths: str | None = None

    def __call__(self, sample_rate: int) -> Content:
        labels = read_file(self.labels, self.table_lengths) if self.labels else None
        return Content(list(cut(open_audio(self.audio, sample_rate))) if self.audio else [], labels)


def cut(blocks: Iterable[Signal]) -> Iterator[Piece]:
    """Regroups blocks of any length into pieces of `PIECE_SAMPLES`; the last may be shorter."""
    pending = np.zeros(0, np.float32)
    for block in blocks:
        pending = np.concatenate([pending, block])
        while len(pending) >= PIECE_SAMPLES:
            yield _quantise(pending[:PIECE_SAMPLES])
            pending = pending[PIECE_SAMPLES:]
    if len(pending):
        yield _quantise(pending)


def _quantise(audio: Signal) -> Piece:
    # Float files and resampling can pass full scale: such a piece is turned down instead of clipped.
    gain = max(1.0, float(audio.max()) * FULL_SCALE / (FULL_SCALE - 1), -float(audio.min()))
    return Piece(np.rint(audio * (FULL_SCALE / gain)).astype(np.int16), gain)
