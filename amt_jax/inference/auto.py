"""The transcriber that picks a bundled model for each recording."""

import dataclasses
import functools
import itertools
import logging
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np
from jaxtyping import Bool

from amt_jax.audio import partials
from amt_jax.audio.decode import AudioStream
from amt_jax.audio.opening import Opening
from amt_jax.audio.sources import Signal
from amt_jax.errors import InputError
from amt_jax.host import processes, progress
from amt_jax.inference.classifier import PASSAGE, is_speech, judge, model_for
from amt_jax.inference.pending import PendingTranscription
from amt_jax.inference.transcriber import BaseTranscriber, Opened, Transcriber
from amt_jax.storage.bundled import CHOICES

_IN_MEMORY = 2**25  # bytes, which are nine minutes
_log = logging.getLogger(__name__)


class AutoTranscriber(BaseTranscriber):
    """`make` gives a bundled model's transcriber by name. It is asked only for those that are needed.

    With `only`, every recording goes to that model.
    """

    def __init__(self, make: Callable[[str], Transcriber], only: str | None = None) -> None:
        self._make, self._rate, self._only = functools.cache(make), partials.RATE, only

    def each_opened(self, recordings: Iterable[Opened], start: float) -> Iterator[PendingTranscription]:
        picked = (_with_model(recording, self._only) for recording in recordings)
        for model, run in itertools.groupby(picked, lambda pair: pair[0]):
            for pending in self._make(model).each_opened((recording for _, recording in run), start):
                pending.empty = dataclasses.replace(pending.empty, picked=model)
                yield pending

    def compile_together(self) -> None:
        if processes.count() > 1:
            for model in [self._only] if self._only else CHOICES:
                self._make(model).compile_together()


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Replay(AudioStream):
    """A stream's samples from a file, so that it is decoded, and its faults are told, only once."""

    samples: IO[bytes]
    silenced: Bool[np.ndarray, " passage"]

    def __iter__(self) -> Iterator[Signal]:
        self.samples.seek(0)
        for silenced in self.silenced:
            passage = np.frombuffer(self.samples.read(4 * PASSAGE), np.float32)
            yield np.zeros_like(passage) if silenced else passage


def _with_model(recording: Opened, only: str | None) -> tuple[str, Opened]:
    if not isinstance(recording, Opening):
        return CHOICES[0], recording
    samples = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115, as the replay outlives this call
    try:
        shares = judge(_copied(recording, samples))
    except (InputError, OSError) as error:
        samples.close()
        return CHOICES[0], error
    model = only or model_for(shares)
    # The first model passes over speech by itself, and so still hears a piano behind it.
    silenced = is_speech(shares) & (model != CHOICES[0])
    _log.info("%s: using the model %s", recording.name, model)
    if seconds := silenced.sum() * PASSAGE // recording.rate:
        _log.info("%s: passing over %d s of speech", recording.name, seconds)
    replay = _Replay(**vars(recording.stream), samples=samples, silenced=silenced)
    weakref.finalize(replay, samples.close)
    return model, Opening(replay)


def _copied(recording: Opening, file: IO[bytes]) -> Iterator[Signal]:
    with progress.task("picking a model", recording.stream.seconds, "s") as advance:
        for block in recording.whole():
            file.write(block.tobytes())
            advance(len(block) / recording.rate)
            yield block
