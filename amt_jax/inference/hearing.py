"""One recording on its way through the network, in which it may share batches with its neighbours."""

import dataclasses
import logging
from collections.abc import Callable, Iterator

import numpy as np

from amt_jax.audio.decode import AudioStream
from amt_jax.errors import InputError, NotFinite, UsageError
from amt_jax.host import progress as display
from amt_jax.inference.activations import Activations, joined
from amt_jax.notes.decoding import Decoding, Event, decode, events
from amt_jax.notes.notes import Notes, played_on
from amt_jax.notes.rolls import Grid, HostRolls

Progress = Callable[[float, float | None], object]  # takes the seconds done, and their total if it is known

_log = logging.getLogger(__name__)


@dataclasses.dataclass(eq=False)
class Hearing:
    """Its rolls pass by once, and only its notes are kept. Each method raises whatever went wrong."""

    grid: Grid  # on the recording's own clock
    decoding: Decoding
    widths: dict[str, int]
    start: float
    program: int | None = None
    picked: str | None = None  # the model, where `auto` picked it
    stream: AudioStream | None = None
    blocks: Iterator[HostRolls] = dataclasses.field(default_factory=lambda: iter(()))
    error: Exception | None = None
    _notes: Notes | None = None
    _activations: Activations | None = None
    _begun: bool = False

    def notes(self, progress: Progress | None = None) -> Notes:
        self._decode(progress)
        assert self._notes is not None
        return told_if_empty(self._notes, self.stream.name if self.stream else "")

    def activations(self, progress: Progress | None = None) -> Activations:
        """They grow with the recording, so they are kept only if they are the first thing asked for."""
        if self._activations is None:
            rolls = joined(self._checked(progress), self.widths)
            self._activations = Activations(
                rolls, self.grid, self.decoding, self.start, self.program, self.picked
            )
        return self._activations

    def events(self) -> Iterator[Event]:
        return events(self._checked(None), self.grid, self.decoding)

    def finish(self) -> None:
        """Before the next recording takes the network. Notes that nobody has asked for yet wait here."""
        if not self._begun:
            try:
                self._decode(None)
            except (InputError, OSError) as error:
                self.error = error

    def _decode(self, progress: Progress | None) -> None:
        if self._notes is None and self._activations is not None:
            self._notes = self._activations.notes()
        elif self._notes is None:
            notes = decode(self._checked(progress), self.grid, self.decoding)
            self._notes = played_on(notes.shifted(self.start), self.program)

    def _checked(self, progress: Progress | None) -> Iterator[HostRolls]:
        if self._begun:
            raise self.error or UsageError(
                "this recording's activations have passed by; ask for them before its notes, and before the "
                "next recording"
            )
        self._begun = True
        if stream := self.stream:
            frames = 0
            with display.task("transcribing", stream.seconds, "s") as advance:
                for rolls in self.blocks:
                    if not all(np.isfinite(roll).all() for roll in rolls.values()):
                        cure = "scale the audio to [-1, 1]"
                        self.error = NotFinite(f"{stream.name}: the model's output is not finite; {cure}")
                        break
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
