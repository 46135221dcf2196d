"""The transcriptions that the page is looking at."""

import collections
import contextlib
import dataclasses
import logging
import secrets
import threading
from collections.abc import Iterator, Mapping
from typing import Any

from amt_jax.audio.inputs import AudioFile
from amt_jax.errors import InputError, unknown
from amt_jax.inference.activations import Activations
from amt_jax.inference.api import load
from amt_jax.inference.hearing import Progress
from amt_jax.notes.marks import RULES
from amt_jax.notes.notes import Notes

_KEPT = 4  # an hour's activations take 200 MB


@dataclasses.dataclass
class Transcription:
    """A file's has activations, so that its thresholds can change. The microphone's has only notes."""

    result: Activations | Notes
    reference: Notes | None = None

    def notes(self, **thresholds: float) -> Notes:
        return self.result if isinstance(self.result, Notes) else self.result.notes(**thresholds)

    @property
    def thresholds(self) -> dict[str, float]:
        """Those that matter to its model, at the model's own values."""
        if isinstance(self.result, Notes):
            return {}
        decoding = self.result.decoding
        rolls = RULES[decoding.rule].rolls - {"offset"}
        return {f"{roll}_threshold": getattr(decoding, f"{roll}_threshold") for roll in sorted(rolls)}


class Transcriptions:
    """Keeps the latest few. `models` gives, by the name that the page shows, what `load` takes."""

    def __init__(self, models: Mapping[str, str]) -> None:
        self.models = models
        self._kept: collections.OrderedDict[str, Transcription] = collections.OrderedDict()
        self._one_at_a_time = threading.Lock()

    def __getitem__(self, key: str) -> Transcription:
        if key not in self._kept:
            raise InputError("the server no longer has this transcription; open the recording again")
        return self._kept[key]

    def keep(self, result: Activations | Notes) -> dict[str, Any]:
        """Returns what the page needs to ask for it."""
        self._kept[key := secrets.token_urlsafe(12)] = transcription = Transcription(result)
        while len(self._kept) > _KEPT:
            self._kept.popitem(last=False)
        return {"id": key, "thresholds": transcription.thresholds}

    def transcribe(self, file: AudioFile, model: str, progress: Progress) -> dict[str, Any]:
        if model not in self.models:
            raise unknown("model", model, self.models)
        with self._one_at_a_time, _warnings() as warnings:
            activations = load(self.models[model]).analyse(file, progress=progress)
        seconds = len(activations.times) * activations.grid.seconds
        return {**self.keep(activations), "seconds": seconds, "warnings": warnings}


@contextlib.contextmanager
def _warnings() -> Iterator[list[str]]:
    """What this thread's work would tell the command's user."""
    messages: list[str] = []
    thread = threading.get_ident()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                messages.append(record.getMessage())

    logging.getLogger("amt_jax").addHandler(collector := Collector(logging.WARNING))
    try:
        yield messages
    finally:
        logging.getLogger("amt_jax").removeHandler(collector)
