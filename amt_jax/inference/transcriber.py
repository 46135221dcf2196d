"""A model made ready to transcribe recordings of any length."""

import abc
import dataclasses
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from amt_jax.audio.decode import AudioInput, open_audio, resampled
from amt_jax.audio.opening import Opening
from amt_jax.audio.sources import Signal
from amt_jax.audio.tuning import STANDARD, check_tuning, estimate
from amt_jax.codecs.chunks import Chunk, Chunking
from amt_jax.codecs.events import Decoding, Event
from amt_jax.codecs.rolls import Grid
from amt_jax.errors import InputError
from amt_jax.host import processes, tricks
from amt_jax.inference.activations import Activations
from amt_jax.inference.chunk_size import chunking_for
from amt_jax.inference.chunks import cut
from amt_jax.inference.pending import PendingTranscription, Progress
from amt_jax.inference.runner import ChunkRunner
from amt_jax.inference.streaming import LongChunks
from amt_jax.methods.sampling import Sampler
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.notes.general_midi import parse_program
from amt_jax.notes.notes import Notes

Opened = Opening | InputError | OSError  # a recording, or why it cannot be read


class BaseTranscriber(abc.ABC):
    """The ways to ask for notes, whether one model hears every recording or each has its own."""

    _rate: int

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
        return next(self.each([source], sample_rate, start=start, end=end, track=track)).notes(progress)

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
        return next(self.each([source], sample_rate, start=start, end=end, track=track)).activations(progress)

    def events(self, source: AudioInput, sample_rate: int | None = None) -> Iterator[Event]:
        """Each note's beginning and end, as soon as the chunks so far settle it."""
        return next(self.each([source], sample_rate)).events()

    def each(
        self,
        sources: Iterable[AudioInput],
        sample_rate: int | None = None,
        *,
        start: float = 0.0,
        end: float | None = None,
        track: int | None = None,
    ) -> Iterator[PendingTranscription]:
        """Takes the arguments of a call for many recordings, whose chunks then share batches.

        Returns:
            For each recording in turn, an object whose `notes()` gives its notes, or raises its error.
            It may be asked at any time, and more than once.
        """

        def opened(source: AudioInput) -> Opened:
            try:
                stream = open_audio(
                    source, self._rate, sample_rate=sample_rate, start=start, end=end, track=track
                )
            except (InputError, OSError) as error:
                return error
            return Opening(dataclasses.replace(stream, declips=True))

        return self.each_opened(map(opened, sources), start)

    @abc.abstractmethod
    def each_opened(self, recordings: Iterable[Opened], start: float) -> Iterator[PendingTranscription]: ...

    @abc.abstractmethod
    def compile_together(self) -> None: ...


class Transcriber(BaseTranscriber):
    """Runs a network and decodes its activations. It compiles once, and takes any number of recordings."""

    def __init__(
        self,
        pipeline: Pipeline,
        variables: Variables,
        chunking: Chunking,
        decoding: Decoding,
        sampler: Sampler | None = None,
        tuning: float | str = STANDARD,
        batch_size: int | None = None,
        program: int | str | None = None,
    ) -> None:
        check_tuning(tuning)
        self._program = None if program is None else parse_program(program)
        self._tuning, self._rate = tuning, pipeline.frontend.sample_rate
        self.pipeline, self.chunking, self.decoding, self.sampler = pipeline, chunking, decoding, sampler
        on_cpu = tricks.allowed() and processes.local_devices()[0].platform == "cpu"
        self._chunks = chunking_for(pipeline, chunking, on_cpu)
        self._runner = ChunkRunner(
            pipeline, variables, sampler, batch_size, isinstance(self._chunks, LongChunks)
        )

    def each_opened(self, recordings: Iterable[Opened], start: float) -> Iterator[PendingTranscription]:
        codec, grid = self.pipeline.codec, self.pipeline.grid
        nothing = {name: np.zeros((0, head.width), np.float32) for name, head in self.pipeline.heads.items()}
        empty = Activations(nothing, grid, self.decoding, start, self._program, codec=codec)

        def chunks() -> Iterator[tuple[PendingTranscription, Chunk | None]]:
            for recording in recordings:
                pending = PendingTranscription(empty)
                try:
                    if not isinstance(recording, Opening):
                        raise recording
                    hertz = estimate(recording) if self._tuning == "auto" else float(self._tuning)
                    audio, tuned = self._at_standard_tuning(recording, hertz)
                    pending.stream = recording.stream
                    pending.empty = dataclasses.replace(empty, grid=tuned, tuning=hertz)
                    yield from ((pending, x) for x in cut(self._chunks, audio, self.pipeline.frontend))
                except (InputError, OSError) as error:
                    pending.error = error
                yield pending, None  # so that one with no chunks has its turn too

        for pending, results in itertools.groupby(self._runner(chunks()), lambda result: result[0]):
            pending.blocks = codec.stitch(((chunk, x) for _, chunk, x in results if chunk), self._chunks)
            yield pending
            pending.finish()

    def _at_standard_tuning(self, opening: Opening, hertz: float) -> tuple[Iterator[Signal], Grid]:
        """The audio, played slower or faster where it must be, and a grid on the recording's own clock."""
        audio, grid = opening.whole(), self.pipeline.grid
        if hertz == STANDARD:
            return audio, grid
        slower = dataclasses.replace(grid, seconds=grid.seconds * STANDARD / hertz)
        return resampled(audio, self._rate * STANDARD / hertz, self._rate), slower

    def compile_together(self) -> None:
        """On GPUs, several processes share out the tuning, so one with no recording must compile too."""
        if processes.count() > 1:
            self.analyse(np.zeros(1, np.float32), self._rate)
