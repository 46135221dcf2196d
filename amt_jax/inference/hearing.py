"""One recording on its way through the network, in which it may share batches with its neighbours."""

import dataclasses
import logging
from collections.abc import Callable, Iterator

import numpy as np

from amt_jax.audio.decode import AudioStream
from amt_jax.errors import InputError
from amt_jax.host import progress as display
from amt_jax.inference.activations import Activations, joined
from amt_jax.notes.decoding import Decoding, Event, decode, events
from amt_jax.notes.notes import Notes
from amt_jax.notes.rolls import Grid, HostRolls

Progress = Callable[[float, float | None], object]  # takes the seconds done, and their total if it is known

_log = logging.getLogger(__name__)


@dataclasses.dataclass(eq=False)
class Hearing:
    """Call one method, once, before the next recording is asked for. It raises whatever went wrong."""

    grid: Grid  # on the recording's own clock
    decoding: Decoding
    widths: dict[str, int]
    start: float
    stream: AudioStream | None = None
    blocks: Iterator[HostRolls] = dataclasses.field(default_factory=lambda: iter(()))
    error: Exception | None = None

    def notes(self, progress: Progress | None = None) -> Notes:
        notes = decode(self._checked(progress), self.grid, self.decoding).shifted(self.start)
        return told_if_empty(notes, self.stream.name if self.stream else "")

    def activations(self, progress: Progress | None = None) -> Activations:
        return Activations(joined(self._checked(progress), self.widths), self.grid, self.decoding, self.start)

    def events(self) -> Iterator[Event]:
        return events(self._checked(None), self.grid, self.decoding)

    def _checked(self, progress: Progress | None) -> Iterator[HostRolls]:
        if stream := self.stream:
            frames = 0
            with display.task("transcribing", stream.seconds, "s") as advance:
                for rolls in self.blocks:
                    if not all(np.isfinite(roll).all() for roll in rolls.values()):
                        raise InputError(
                            f"{stream.name}: the model's output is not finite; scale the audio to [-1, 1]"
                        )
                    frames += len(rolls["frame"])
                    advance(len(rolls["frame"]) * self.grid.seconds)
                    if progress:
                        progress(min(frames * self.grid.seconds, stream.seconds or np.inf), stream.seconds)
                    yield rolls
        if self.error:
            raise self.error


def told_if_empty(notes: Notes, name: str) -> Notes:
    if not len(notes):
        _log.warning("%s: no notes were found", name)
    return notes
