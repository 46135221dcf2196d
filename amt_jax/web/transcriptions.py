"""The transcriptions that the page is looking at."""

import collections
import contextlib
import dataclasses
import logging
import secrets
import threading
from collections.abc import Iterator, Mapping
from typing import IO, Any

from amt_jax.audio.inputs import AudioFile
from amt_jax.codecs.marks import RULES
from amt_jax.codecs.piano_rolls import PianoRolls
from amt_jax.errors import InputError, unknown
from amt_jax.inference.activations import Activations
from amt_jax.inference.api import load
from amt_jax.inference.pending import Progress
from amt_jax.notation.reading import Reading
from amt_jax.notefiles.reading import read_notes
from amt_jax.notes.editing import played_on
from amt_jax.notes.notes import Notes

_KEPT = 4  # an hour's activations take 200 MB
# A warning's advice for the command, and the same for the page, which has a box for each of these flags.
_ADVICE = {"give --tuning": "set Tuning to", "--tuning": "the Tuning box", "--track": "the Track box"}


class Forgotten(InputError):
    pass


@dataclasses.dataclass
class Transcription:
    """A file's has activations, so that its thresholds can change. The microphone's has only notes."""

    result: Activations | Notes
    reference: Notes | None = None
    _read: tuple[dict[str, Any], Reading] | None = None

    def notes(self, program: str | None = None, **options: Any) -> Notes:
        notes = self.result if isinstance(self.result, Notes) else self.result.notes(**options)
        return played_on(notes, program)

    def reading(self, **decoding: Any) -> Reading:
        """For sheet music. The last is kept, so that a correction repeats only what it must."""
        if not (read := self._read) or read[0] != decoding:
            self._read = read = decoding, Reading(self.notes(**decoding))
        return read[1]

    @property
    def thresholds(self) -> dict[str, float]:
        """Those that matter to its model, at the model's own values."""
        if isinstance(self.result, Notes) or not isinstance(self.result.codec, PianoRolls):
            return {}
        decoding = self.result.decoding
        rolls = RULES[decoding.rule].rolls - {"offset"}
        return {f"{roll}_threshold": getattr(decoding, f"{roll}_threshold") for roll in sorted(rolls)}


class Transcriptions:
    """Keeps the last few used. `models` gives, by the name that the page shows, what `load` takes."""

    def __init__(self, models: Mapping[str, str]) -> None:
        self.models = models
        self._kept: collections.OrderedDict[str, Transcription] = collections.OrderedDict()

    def __getitem__(self, key: str) -> Transcription:
        if key not in self._kept:
            raise Forgotten("the server no longer has this transcription; open the recording again")
        self._kept.move_to_end(key)
        return self._kept[key]

    def keep(self, result: Activations | Notes) -> dict[str, Any]:
        """Returns what the page needs to ask for it."""
        self._kept[key := secrets.token_urlsafe(12)] = transcription = Transcription(result)
        while len(self._kept) > _KEPT:
            self._kept.popitem(last=False)
        return {"id": key, "thresholds": transcription.thresholds}

    def transcribe(
        self, file: AudioFile, model: str, progress: Progress, track: int | None, tuning: float | None
    ) -> dict[str, Any]:
        """The result's `model` is the one that made the notes."""
        if model not in self.models:
            raise unknown("model", model, self.models)
        with _warnings() as warnings:
            transcriber = load(self.models[model], tuning=tuning)
            activations = transcriber.analyse(file, track=track, progress=progress)
        return {
            **self.keep(activations),
            "model": activations.picked or model,
            "seconds": activations.seconds,
            "warnings": [_for_the_page(warning) for warning in warnings],
            "hasBends": "bend" in activations.rolls,
            "hasTracks": track is not None or any("--track" in warning.msg for warning in warnings),
        }


def read_labels(file: IO[bytes]) -> tuple[Notes, list[str]]:
    """A note file's notes, and the warnings about it."""
    with _warnings() as warnings:
        return read_notes(file, lengths="sounding"), [warning.getMessage() for warning in warnings]


def _for_the_page(warning: logging.LogRecord) -> str:
    text = warning.msg
    for flag, field in _ADVICE.items():
        text = text.replace(flag, field)
    return text % warning.args if warning.args else text


@contextlib.contextmanager
def _warnings() -> Iterator[list[logging.LogRecord]]:
    """What this thread's work would tell the command's user."""
    records: list[logging.LogRecord] = []
    thread = threading.get_ident()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                records.append(record)

    logging.getLogger("amt_jax").addHandler(collector := Collector(logging.WARNING))
    try:
        yield records
    finally:
        logging.getLogger("amt_jax").removeHandler(collector)
