"""Scores a run's weights on the validation split."""

import dataclasses
import logging
import statistics
from collections.abc import Callable

from ml_collections import ConfigDict

from amt_jax.data.datasets import Split
from amt_jax.errors import unknown
from amt_jax.evaluation.evaluate import evaluate, scorable
from amt_jax.evaluation.metrics import score
from amt_jax.inference.api import settings_of
from amt_jax.inference.transcriber import Transcriber
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.notes.notes import Notes
from amt_jax.training.build import validation_data

_log = logging.getLogger(__name__)


class Validation:
    metric = "validation/score"  # the mean of the scores that choose the best checkpoint

    def __init__(self, config: ConfigDict, pipeline: Pipeline) -> None:
        known = [name for name in score(Notes.empty(), Notes.empty()) if name.endswith(("_f1", "accuracy"))]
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

    def __call__(self, variables: Variables, check: Callable[[], None]) -> dict[str, float]:
        """`check` is called after every block of audio, and may raise to stop."""
        transcriber = Transcriber(self._pipeline, variables, *self._settings)
        scores = {
            f"{split}/{name}": value
            for split, dataset in self._splits.items()
            for name, value in evaluate(transcriber, dataset, seconds=self._seconds, check=check).mean.items()
            if name.endswith(("_f1", "_precision", "_recall", "accuracy"))
        }
        return {
            **scores,
            self.metric: statistics.fmean(scores[f"validation/{name}"] for name in self._criteria),
        }


def _sample(dataset: Split, count: int) -> Split:
    """At most `count` evenly spread recordings with audio and labels; 0 keeps them all."""
    recordings = scorable(dataset)
    stride = -(-len(recordings) // count) if count else 1
    return dataclasses.replace(dataset, recordings=recordings[:: stride or 1])
