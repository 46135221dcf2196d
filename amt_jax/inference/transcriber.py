"""A model made ready to transcribe recordings of any length."""

import dataclasses
import logging
from collections.abc import Callable, Iterator

import jax
import numpy as np

from amt_jax import progress as display
from amt_jax.audio.decode import AudioInput, AudioStream, open_audio, resampled
from amt_jax.audio.tuning import STANDARD, check_tuning, estimate
from amt_jax.errors import InputError
from amt_jax.inference.activations import Activations, joined
from amt_jax.inference.chunks import Chunking
from amt_jax.inference.network import ChunkedNetwork
from amt_jax.methods.diffusion import Sampler
from amt_jax.models.system import System, Variables
from amt_jax.notes.decoding import Decoding, Event, decode, events
from amt_jax.notes.notes import Notes
from amt_jax.notes.rolls import Grid, HostRolls

Progress = Callable[[float, float | None], object]  # takes the seconds done, and their total if it is known

_log = logging.getLogger(__name__)


class Transcriber:
    """Runs a network and decodes its activations. It compiles once, and takes any number of recordings."""

    def __init__(
        self,
        system: System,
        variables: Variables,
        chunking: Chunking,
        decoding: Decoding,
        sampler: Sampler | None = None,
        tuning: float | str = STANDARD,
    ) -> None:
        check_tuning(tuning)
        self._tuning, self._rate = tuning, system.frontend.sample_rate
        self.system, self.chunking, self.decoding, self.sampler = system, chunking, decoding, sampler
        self._network = ChunkedNetwork(system, variables, chunking, sampler)

    def __call__(
        self,
        source: AudioInput,
        sample_rate: int | None = None,
        *,
        start: float = 0.0,
        end: float | None = None,
        track: int | None = None,
        progress: Progress | None = None,
    ) -> Notes:
        """Transcribes a recording, in memory that does not grow with its length.

        Args:
            source: An audio or video file, as a path, bytes or an open file; or an array of samples.
            sample_rate: An array's rate, in Hz.
            start: Where to begin, in seconds.
            end: Where to stop; by default, where the recording does.
            track: Which of a file's audio tracks, counted from 1; by default, its main one.
            progress: Called now and then with the seconds done and their total, which is None if the file
                states no length. What it raises ends the transcription.

        Returns:
            The notes, timed from the recording's beginning whatever `start` is.
        """
        stream = open_audio(source, self._rate, sample_rate=sample_rate, start=start, end=end, track=track)
        return told_if_empty(
            decode(*self._activations(stream, progress), self.decoding).shifted(start), stream.name
        )

    def analyse(
        self,
        source: AudioInput,
        sample_rate: int | None = None,
        *,
        start: float = 0.0,
        end: float | None = None,
        track: int | None = None,
        progress: Progress | None = None,
    ) -> Activations:
        """Takes the arguments of a call, and runs the network alone. The result's `notes` decodes it."""
        stream = open_audio(source, self._rate, sample_rate=sample_rate, start=start, end=end, track=track)
        blocks, grid = self._activations(stream, progress)
        rolls = joined(blocks, {name: head.width for name, head in self.system.heads.items()})
        return Activations(rolls, grid, self.decoding, start)

    def events(self, source: AudioInput, sample_rate: int | None = None) -> Iterator[Event]:
        """Each note's beginning and end, as soon as the chunks so far settle it."""
        return events(
            *self._activations(open_audio(source, self._rate, sample_rate=sample_rate)), self.decoding
        )

    def _activations(
        self, stream: AudioStream, progress: Progress | None = None
    ) -> tuple[Iterator[HostRolls], Grid]:
        """Consecutive blocks of rolls, and their grid on the recording's own clock.

        A recording at another tuning is played slower or faster, until it is at the standard.
        """
        hertz, audio = (
            estimate(stream, self._rate, stream.name)
            if self._tuning == "auto"
            else (float(self._tuning), iter(stream))
        )
        grid = self.system.grid
        if hertz != STANDARD:
            audio = resampled(audio, self._rate * STANDARD / hertz, self._rate)
            grid = dataclasses.replace(grid, seconds=grid.seconds * STANDARD / hertz)

        def blocks() -> Iterator[HostRolls]:
            frames = 0
            with display.task("transcribing", stream.seconds, "s") as advance:
                for rolls in self._network(audio):
                    if not all(np.isfinite(roll).all() for roll in rolls.values()):
                        raise InputError(
                            f"{stream.name}: the model's output is not finite; scale the audio to [-1, 1]"
                        )
                    frames += len(rolls["frame"])
                    advance(len(rolls["frame"]) * grid.seconds)
                    if progress:
                        progress(min(frames * grid.seconds, stream.seconds or np.inf), stream.seconds)
                    yield rolls

        return blocks(), grid

    def compile_together(self) -> None:
        """On GPUs, several processes share out the tuning, so one with no recording must compile too."""
        if jax.process_count() > 1:
            self.analyse(np.zeros(1, np.float32), self._rate)


def told_if_empty(notes: Notes, name: str) -> Notes:
    if not len(notes):
        _log.warning("%s: no notes were found", name)
    return notes
