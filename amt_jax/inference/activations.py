"""What the network made of a whole recording, to be decoded any number of times."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float

from amt_jax.host.files import PathLike, atomic_path
from amt_jax.notes.decoding import Decoding, decode
from amt_jax.notes.notes import Notes, played_on
from amt_jax.notes.rolls import Grid, HostRolls

_NPZ_VERSION = 1


@dataclasses.dataclass(frozen=True, eq=False)
class Activations:
    """`rolls` has an array shaped `[time, width]` for each of the model's heads."""

    rolls: HostRolls
    grid: Grid
    decoding: Decoding
    start: float = 0.0
    program: int | None = None
    picked: str | None = None  # the model, where `auto` picked it

    @property
    def times(self) -> Float[np.ndarray, " time"]:
        """The seconds into the recording at which each row is centred."""
        return self.start + np.arange(len(self.rolls["frame"])) * self.grid.seconds

    def notes(self, *, program: int | str | None = None, **options: Any) -> Notes:
        """Decodes the rolls, which neither compiles nor runs the network.

        Args:
            program: The notes' instrument, as in `amt_jax.load`; by default, the transcriber's own.
            **options: `onset_threshold`, `frame_threshold`, `shortest_note`, `lowest`, `highest`,
                `monophonic` and `bends`, as in `amt_jax.load`. Each defaults to the transcriber's own.
        """
        notes = decode([self.rolls], self.grid, self.decoding.changed(**options)).shifted(self.start)
        return played_on(notes, self.program if program is None else program)

    def save(self, path: PathLike) -> None:
        """Writes an .npz file of the rolls, with the `times` of their rows and the `pitches` of the keys."""
        pitches = self.grid.lowest + np.arange(self.grid.pitches)
        axes = {"times": self.times, "pitches": pitches, "format_version": np.array(_NPZ_VERSION)}
        with atomic_path(path) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **self.rolls, **axes)


def joined(blocks: Iterable[HostRolls], widths: dict[str, int]) -> HostRolls:
    """Whole rolls from consecutive blocks, of which there may be none."""
    parts = list(blocks) or [{name: np.zeros((0, width), np.float32) for name, width in widths.items()}]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
