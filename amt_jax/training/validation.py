"""Scores a run's weights on the validation split."""

import dataclasses
import logging
import statistics
from collections.abc import Callable

import numpy as np
from jaxtyping import UInt8
from ml_collections import ConfigDict

from amt_jax.codecs.rolls import Labels
from amt_jax.data.datasets import Split
from amt_jax.errors import InputError, unknown
from amt_jax.evaluation.evaluate import analyse, evaluate, scorable
from amt_jax.evaluation.metrics import score
from amt_jax.inference.api import settings_of
from amt_jax.inference.transcriber import Transcriber
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.notes.notes import Notes
from amt_jax.notes.parts import Part
from amt_jax.training.build import validation_data

Picture = UInt8[np.ndarray, "pitch time 3"]

_SHOWN_SECONDS = 20.0
_BLUE_INK, _ORANGE_INK = np.array([0.9, 0.5, 0.1]), np.array([0.05, 0.5, 0.9])  # together, nearly black
_log = logging.getLogger(__name__)


class Validation:
    metric = "validation/score"  # the mean of the scores that choose the best checkpoint

    def __init__(self, config: ConfigDict, pipeline: Pipeline) -> None:
        band = Notes([0, 0], [1, 1], [60, 38], [64, 64], part=[0, 1], parts=[Part(""), Part("", drums=True)])
        known = [name for name in score(band, band) if name.endswith(("_f1", "accuracy"))]
        settings = config.validation
        self._criteria = settings.metric.split(",")
        for name in set(self._criteria) - set(known):
            raise unknown("validation.metric", name, known)
        self._splits = {"validation": _sample(validation_data(config, "validation"), settings.recordings)}
        if not self:
            _log.warning("the data has no validation audio, so the latest weights count as the best")
        elif settings.training_recordings:
            self._splits["training"] = _sample(validation_data(config, "train"), settings.training_recordings)
        self._pipeline, self._settings = pipeline, settings_of(config.to_dict())
        self._seconds = settings.seconds or None

    def __bool__(self) -> bool:
        return bool(self._splits["validation"].recordings)

    def __call__(self, variables: Variables, check: Callable[[], None]) -> tuple[dict[str, float], Picture]:
        """The scores, and a picture. `check` is called after every block of audio, and may raise to stop."""
        transcriber = Transcriber(self._pipeline, variables, *self._settings)
        scores = {
            f"{split}/{name}": value
            for split, dataset in self._splits.items()
            for name, value in evaluate(transcriber, dataset, seconds=self._seconds, check=check).mean.items()
            if name.endswith(("_f1", "_precision", "_recall", "accuracy"))
        }
        for name in (name for name in self._criteria if f"validation/{name}" not in scores):
            raise InputError(
                f"config.validation.metric: the labels have no parts to give {name}; use note_f1"
            )
        scores[self.metric] = statistics.fmean(scores[f"validation/{name}"] for name in self._criteria)
        return scores, self._picture(transcriber)

    def _picture(self, transcriber: Transcriber) -> Picture:
        """The frames of a recording's opening: blue where only labelled, orange where only heard."""
        split = self._splits["validation"]
        first = split.recordings[0]
        heard = analyse(transcriber, split, first, end=min(self._seconds or _SHOWN_SECONDS, _SHOWN_SECONDS))
        frames = round(heard.seconds / heard.grid.seconds)
        labelled, decoded = (
            Labels(notes, heard.grid, frames).frame for notes in (first.notes(), heard.notes())
        )
        predicted = heard.rolls["frame"].clip(0, 1) if self._pipeline.gives_rolls else decoded
        shades = (1 - labelled[..., None] * _BLUE_INK) * (1 - predicted[..., None] * _ORANGE_INK)
        return (255 * shades).astype(np.uint8).transpose(1, 0, 2)[::-1].repeat(3, axis=0)


def _sample(dataset: Split, count: int) -> Split:
    """At most `count` evenly spread recordings with audio and labels; 0 keeps them all."""
    recordings = scorable(dataset)
    stride = -(-len(recordings) // count) if count else 1
    return dataclasses.replace(dataset, recordings=recordings[:: stride or 1])
