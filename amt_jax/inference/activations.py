"""What the network made of a whole recording, to be decoded any number of times."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float

from amt_jax.audio.tuning import STANDARD
from amt_jax.codecs.codec import Codec
from amt_jax.codecs.events import Decoding, to_notes
from amt_jax.codecs.piano_rolls import PianoRolls
from amt_jax.codecs.rolls import Grid, HostRolls
from amt_jax.host.files import PathLike, atomic_path
from amt_jax.notes.editing import played_on
from amt_jax.notes.notes import Notes

_NPZ_VERSION = 1


@dataclasses.dataclass(frozen=True, eq=False)
class Activations:
    """`rolls` has `[time, width]` for each head; or under a codec of your own, a row for each chunk."""

    rolls: HostRolls
    grid: Grid
    decoding: Decoding
    start: float = 0.0
    program: int | None = None
    picked: str | None = None  # the model, where `auto` picked it
    codec: Codec = dataclasses.field(default_factory=PianoRolls)
    tuning: float = STANDARD  # the hertz of the A above middle C, as it was followed

    @property
    def times(self) -> Float[np.ndarray, " time"]:
        """The seconds into the recording at which each row's first frame is centred."""
        frames = self.codec.frames(self.rolls)
        return self.start + (frames.cumsum() - frames) * self.grid.seconds

    @property
    def seconds(self) -> float:
        """How much of the recording they cover."""
        return float(self.codec.frames(self.rolls).sum() * self.grid.seconds)

    def notes(self, *, program: int | str | None = None, **options: Any) -> Notes:
        """Decodes the rolls, which neither compiles nor runs the network.

        Args:
            program: The notes' instrument, as in `amt_jax.load`; by default, the transcriber's own.
            **options: `onset_threshold`, `frame_threshold`, `shortest_note`, `lowest`, `highest`,
                `monophonic`, `bends`, `instruments` and `parts`, as in `amt_jax.load`. Each defaults to the
                transcriber's own.
        """
        changed = dataclasses.replace(self, decoding=self.decoding.changed(**options))
        return played_on(changed.notes_in([self.rolls]), program)

    def notes_in(self, blocks: Iterable[HostRolls]) -> Notes:
        """Decodes consecutive blocks in place of its own rolls."""
        notes = to_notes(self.codec.events(blocks, self.grid, self.decoding), self.decoding)
        return played_on(notes.shifted(self.start), self.program)

    def save(self, path: PathLike) -> None:
        """Writes an .npz file of the rolls, with the `times` of their rows and the `pitches` of the keys."""
        pitches = self.grid.lowest + np.arange(self.grid.pitches)
        axes = {"times": self.times, "pitches": pitches, "format_version": np.array(_NPZ_VERSION)}
        with atomic_path(path) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **self.rolls, **axes)


def joined(blocks: Iterable[HostRolls]) -> HostRolls:
    """Whole rolls from consecutive blocks. Without any, it is empty."""
    each = list(blocks)
    return {name: np.concatenate([block[name] for block in each]) for name in (each[0] if each else ())}
