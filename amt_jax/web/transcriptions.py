"""Runs the models, and holds their activations so that a threshold can move."""

from collections.abc import Mapping
from typing import Any

from amt_jax.audio.inputs import AudioFile
from amt_jax.codecs.marks import RULES
from amt_jax.codecs.piano_rolls import PianoRolls
from amt_jax.errors import unknown
from amt_jax.inference.activations import Activations
from amt_jax.inference.api import load
from amt_jax.inference.pending import Progress
from amt_jax.web import messages
from amt_jax.web.recent import Recent

_KEPT = 4  # an hour's activations take 200 MB


class Transcriptions(Recent[Activations]):
    """`models` gives, by the name that the page shows, what `load` takes."""

    def __init__(self, models: Mapping[str, str]) -> None:
        super().__init__("transcription", _KEPT)
        self.models = models

    def transcribe(
        self, file: AudioFile, model: str, progress: Progress, track: int | None, tuning: float | None
    ) -> dict[str, Any]:
        """The result's `model` is the one that made the notes, and its `tuning` the one that was followed."""
        if model not in self.models:
            raise unknown("model", model, self.models)
        with messages.collected() as warnings:
            transcriber = load(self.models[model], tuning=tuning)
            activations = transcriber.analyse(file, track=track, progress=progress)
        return {
            "id": self.add(activations),
            "thresholds": thresholds_of(activations),
            "model": activations.picked or model,
            "seconds": activations.seconds,
            "tuning": activations.tuning,
            "warnings": warnings,
            "hasTracks": track is not None or any("Track box" in warning for warning in warnings),
        }


def thresholds_of(activations: Activations) -> dict[str, float]:
    """Those that matter to its model, at the model's own values."""
    if not isinstance(activations.codec, PianoRolls):
        return {}
    decoding = activations.decoding
    rolls = RULES[decoding.rule].rolls - {"offset"}
    return {f"{roll}_threshold": getattr(decoding, f"{roll}_threshold") for roll in sorted(rolls)}
