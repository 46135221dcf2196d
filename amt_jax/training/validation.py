"""Scores a run's weights on the validation split."""

import dataclasses
import logging
import statistics

from ml_collections import ConfigDict

from amt_jax.errors import unknown
from amt_jax.evaluation.evaluate import evaluate, scorable
from amt_jax.evaluation.metrics import score
from amt_jax.inference.stored import Model
from amt_jax.inference.transcriber import Transcriber
from amt_jax.models.system import System, Variables
from amt_jax.notes.notes import Notes
from amt_jax.training.build import validation_data

_log = logging.getLogger(__name__)


class Validation:
    metric = "validation/score"  # the mean of the scores that choose the best checkpoint

    def __init__(self, config: ConfigDict, system: System) -> None:
        known = [name for name in score(Notes.empty(), Notes.empty()) if name.endswith(("_f1", "accuracy"))]
        self._criteria = config.validation.metric.split(",")
        for name in set(self._criteria) - set(known):
            raise unknown("validation.metric", name, known)
        dataset = validation_data(config)
        recordings = scorable(dataset)
        if not recordings:
            _log.warning("%s has no validation audio, so the latest weights count as the best", dataset.name)
        stride = -(-len(recordings) // config.validation.recordings) if config.validation.recordings else 1
        self._dataset = dataclasses.replace(dataset, recordings=recordings[:: stride or 1])
        self._transcriber = Transcriber(Model(config.to_dict(), system, {}))
        self._seconds = config.validation.seconds or None

    def __bool__(self) -> bool:
        return bool(self._dataset.recordings)

    def __call__(self, variables: Variables) -> dict[str, float]:
        self._transcriber.use(variables)
        mean = evaluate(self._transcriber, self._dataset, seconds=self._seconds).mean
        shown = ("_f1", "_precision", "_recall", "accuracy")
        scores = {f"validation/{name}": value for name, value in mean.items() if name.endswith(shown)}
        return {**scores, self.metric: statistics.fmean(mean[name] for name in self._criteria)}
