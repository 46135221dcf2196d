"""A recording on its way into a dataset: where it comes from, and what is stored of it."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from jaxtyping import Int16
from numpy.typing import ArrayLike

from amt_jax import registry
from amt_jax.audio.decode import open_audio
from amt_jax.audio.sources import Signal, regrouped
from amt_jax.data.store import FULL_SCALE, PIECE_SAMPLES, SPLITS
from amt_jax.errors import InputError, UsageError, naming
from amt_jax.host.files import PathLike
from amt_jax.notefiles.annotation import Annotation, annotation_of
from amt_jax.notefiles.reading import read_file
from amt_jax.notes.notes import Lengths, Notes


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
    def notes(self) -> dict[Lengths, Notes]:
        return self.labels.versions if self.labels else {}

    @property
    def samples(self) -> int:
        return sum(len(piece.samples) for piece in self.pieces)

    @property
    def last_offset(self) -> float:
        return max((notes.end for notes in self.notes.values()), default=0.0)


@dataclasses.dataclass(frozen=True)
class Recording:
    """One recording of a `Dataset`: audio, notes, or both.

    Either may also be a function of no arguments that returns it. That is called when the recording's turn
    comes, so a large dataset need not fit in memory. A `functools.partial` of a module's function runs on
    every core, and a lambda on one.

    Attributes:
        name: What reports call it, and what `evaluate --only` matches. No two may be the same.
        split: `"train"`, `"validation"` or `"test"`.
        audio: The path of any audio or video file, or an array `[samples]` at the dataset's `sample_rate`.
            Notes without audio serve as unpaired rolls.
        notes: The path of a note file, or `Notes`, with times from the start of the audio. Audio without
            notes serves as unlabelled data.
    """

    name: str
    split: str
    audio: PathLike | ArrayLike | Callable[[], PathLike | ArrayLike] | None = None
    notes: PathLike | Notes | Callable[[], PathLike | Notes | Annotation] | None = None
    group: str = dataclasses.field(default="", kw_only=True, repr=False)  # what published subsets choose by

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name):
            raise UsageError(f"a recording is named {self.name!r}; give some text")
        if self.split not in SPLITS:
            raise UsageError(f"{self.name}: its split is {self.split!r}; give train, validation or test")

    def load(self, sample_rate: int, table_lengths: str | None = None) -> Content:
        with explaining(self.name):
            audio = self.audio() if callable(self.audio) else self.audio
            notes = self.notes() if callable(self.notes) else self.notes
        if audio is None and notes is None:
            raise InputError(f"{self.name}: it has neither audio nor notes; give one")
        labels = None if notes is None else self._labels(notes, table_lengths)
        if isinstance(audio, str | os.PathLike):
            return Content(list(cut(open_audio(audio, sample_rate))), labels)
        if audio is None:
            return Content([], labels)
        with naming(self.name):
            return Content(list(cut(open_audio(audio, sample_rate, sample_rate=sample_rate))), labels)

    def _labels(self, notes: object, table_lengths: str | None) -> Annotation:
        if isinstance(notes, str | os.PathLike):
            return read_file(notes, table_lengths)
        if isinstance(notes, Annotation):
            return notes
        if not isinstance(notes, Notes):
            raise InputError(f"{self.name}: its notes are a {type(notes).__name__}; give Notes or a path")
        if (notes.onset < 0).any():
            raise InputError(f"{self.name}: a note begins at {notes.onset[0]:g} s; shift it to 0 or later")
        return annotation_of(notes)


@dataclasses.dataclass(frozen=True)
class Generated(Recording):
    """One whose sound and labels are made together."""

    make: Callable[[int], Content] = dataclasses.field(kw_only=True)  # takes the sample rate

    def load(self, sample_rate: int, table_lengths: str | None = None) -> Content:
        return self.make(sample_rate)


@contextlib.contextmanager
def explaining(subject: str) -> Iterator[None]:
    """Turns an error in a user's code into one line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{registry.failure(subject, error)}; mend that, for {subject}") from error


def cut(blocks: Iterable[Signal]) -> Iterator[Piece]:
    """Regroups blocks of any length into pieces of `PIECE_SAMPLES`; the last may be shorter."""
    return map(_quantise, regrouped(blocks, PIECE_SAMPLES))


def _quantise(audio: Signal) -> Piece:
    # Float files and resampling can pass full scale: such a piece is turned down instead of clipped.
    gain = max(1.0, float(audio.max()) * FULL_SCALE / (FULL_SCALE - 1), -float(audio.min()))
    return Piece(np.rint(audio * (FULL_SCALE / gain)).astype(np.int16), gain)
