"""One recording on its way through the network, in which it may share batches with its neighbours."""

import dataclasses
import logging
from collections.abc import Callable, Iterator

import numpy as np

from amt_jax.audio.decode import AudioStream
from amt_jax.codecs.events import Event, NoSuchPart
from amt_jax.codecs.rolls import HostRolls
from amt_jax.errors import InputError, NotFinite, UsageError
from amt_jax.host import progress as display
from amt_jax.inference.activations import Activations, joined
from amt_jax.notes.notes import Notes

Progress = Callable[[float, float | None], object]  # takes the seconds done, and their total if it is known

_log = logging.getLogger(__name__)


@dataclasses.dataclass(eq=False)
class PendingTranscription:
    """Its rolls pass by once, and only its notes are kept. Each method raises whatever went wrong."""

    empty: Activations  # all but the rolls; its grid is on the recording's own clock
    stream: AudioStream | None = None
    blocks: Iterator[HostRolls] = dataclasses.field(default_factory=lambda: iter(()))
    error: Exception | None = None
    _notes: Notes | None = None
    _activations: Activations | None = None
    _begun: bool = False

    def notes(self, progress: Progress | None = None) -> Notes:
        self._decode(progress)
        assert self._notes is not None
        if self.stream and not len(self._notes):
            _log.warning("%s: no notes were found", self.stream.name)
        return self._notes

    def activations(self, progress: Progress | None = None) -> Activations:
        """They grow with the recording, so they are kept only if they are the first thing asked for."""
        if self._activations is None:
            rolls = joined(self._checked(progress)) or self.empty.rolls
            self._activations = dataclasses.replace(self.empty, rolls=rolls)
        return self._activations

    def events(self) -> Iterator[Event]:
        return self.empty.codec.events(self._checked(None), self.empty.grid, self.empty.decoding)

    def finish(self) -> None:
        """Before the next recording takes the network. Notes that nobody has asked for yet wait here."""
        if not self._begun:
            try:
                self._decode(None)
            except (InputError, OSError) as error:
                self.error = error

    def _decode(self, progress: Progress | None) -> None:
        try:
            if self._notes is None and self._activations is not None:
                self._notes = self._activations.notes()
            elif self._notes is None:
                self._notes = self.empty.notes_in(self._checked(progress))
        except NoSuchPart as error:
            self.error = InputError(f"{self.stream and self.stream.name}: {error}")
            raise self.error from None

    def _checked(self, progress: Progress | None) -> Iterator[HostRolls]:
        if self._begun:
            raise self.error or UsageError(
                "this recording's activations have passed by; ask for them before its notes, and before the "
                "next recording"
            )
        self._begun = True
        if stream := self.stream:
            done = 0.0
            with display.task("transcribing", stream.seconds, "s") as advance:
                for rolls in self.blocks:
                    if not all(np.isfinite(roll).all() for roll in rolls.values()):
                        cure = "scale the audio to [-1, 1]"
                        self.error = NotFinite(f"{stream.name}: the model's output is not finite; {cure}")
                        break
                    advance(seconds := self.empty.codec.frames(rolls).sum() * self.empty.grid.seconds)
                    done += seconds
                    if progress:
                        progress(min(done, stream.seconds or np.inf), stream.seconds)
                    yield rolls
        if self.error:
            raise self.error
