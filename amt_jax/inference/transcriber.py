"""A model made ready to transcribe recordings of any length."""

from collections.abc import Callable, Iterator

import jax
import numpy as np

from amt_jax import progress as display
from amt_jax.audio.decode import AudioInput, open_audio
from amt_jax.errors import InputError
from amt_jax.inference.activations import Activations, joined
from amt_jax.inference.chunks import Chunking
from amt_jax.inference.network import ChunkedNetwork
from amt_jax.methods.diffusion import Sampler
from amt_jax.models.system import System, Variables
from amt_jax.notes.decoding import Decoding, Event, decode, events
from amt_jax.notes.notes import Notes
from amt_jax.notes.rolls import HostRolls

Progress = Callable[[float, float | None], object]  # takes the seconds done, and their total if it is known


class Transcriber:
    """Runs a network and decodes its activations. It compiles once, and takes any number of recordings."""

    def __init__(
        self,
        system: System,
        variables: Variables,
        chunking: Chunking,
        decoding: Decoding,
        sampler: Sampler | None = None,
    ) -> None:
        self.system, self.chunking, self.decoding, self.sampler = system, chunking, decoding, sampler
        self._network = ChunkedNetwork(system, variables, chunking, sampler)

    def __call__(
        self,
        source: AudioInput,
        sample_rate: int | None = None,
        *,
        start: float = 0.0,
        end: float | None = None,
        progress: Progress | None = None,
    ) -> Notes:
        """Transcribes a recording, in memory that does not grow with its length.

        Args:
            source: The path of an audio or video file, or an array of samples.
            sample_rate: An array's rate, in Hz.
            start: Where to begin, in seconds.
            end: Where to stop; by default, where the recording does.
            progress: Called now and then with the seconds done and their total, which is None if the file
                states no length. What it raises ends the transcription.

        Returns:
            The notes, timed from the recording's beginning whatever `start` is.
        """
        blocks = self.activations(source, sample_rate, start=start, end=end, progress=progress)
        return decode(blocks, self.system.grid, self.decoding).shifted(start)

    def analyse(
        self,
        source: AudioInput,
        sample_rate: int | None = None,
        *,
        start: float = 0.0,
        end: float | None = None,
        progress: Progress | None = None,
    ) -> Activations:
        """Takes the arguments of a call, and runs the network alone. The result's `notes` decodes it."""
        blocks = self.activations(source, sample_rate, start=start, end=end, progress=progress)
        rolls = joined(blocks, {name: head.width for name, head in self.system.heads.items()})
        return Activations(rolls, self.system.grid, self.decoding, start)

    def events(self, source: AudioInput, sample_rate: int | None = None) -> Iterator[Event]:
        """Each note's beginning and end, as soon as the chunks so far settle it."""
        return events(self.activations(source, sample_rate), self.system.grid, self.decoding)

    def activations(
        self,
        source: AudioInput,
        sample_rate: int | None = None,
        *,
        start: float = 0.0,
        end: float | None = None,
        progress: Progress | None = None,
    ) -> Iterator[HostRolls]:
        """Consecutive blocks of the rolls from `start` on."""
        rate = self.system.frontend.sample_rate
        stream, frames = open_audio(source, rate, sample_rate=sample_rate, start=start, end=end), 0
        with display.task("transcribing", stream.seconds, "s") as advance:
            for rolls in self._network(stream):
                if not all(np.isfinite(roll).all() for roll in rolls.values()):
                    raise InputError(
                        f"{stream.name}: the model's output is not finite; scale the audio to [-1, 1]"
                    )
                frames += len(rolls["frame"])
                advance(len(rolls["frame"]) * self.system.grid.seconds)
                if progress:
                    progress(min(frames * self.system.grid.seconds, stream.seconds or np.inf), stream.seconds)
                yield rolls

    def compile_together(self) -> None:
        """On GPUs, several processes share out the tuning, so one with no recording must compile too."""
        if jax.process_count() > 1:
            self(np.zeros(1, np.float32), self.system.frontend.sample_rate)
