"""Scores a run's weights on the validation split of one dataset, or of several."""

import dataclasses
import logging
import statistics
from collections.abc import Callable, Mapping

import numpy as np
from jaxtyping import UInt8
from ml_collections import ConfigDict

from amt_jax.codecs.rolls import Labels
from amt_jax.data.batches import BatchAt
from amt_jax.data.datasets import Split
from amt_jax.errors import InputError, unknown
from amt_jax.evaluation.evaluate import analyse, evaluate, scorable
from amt_jax.evaluation.metrics import score
from amt_jax.inference.api import settings_of
from amt_jax.inference.transcriber import Transcriber
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.notes.notes import Notes
from amt_jax.notes.parts import Part
from amt_jax.training.build import Mixture, validation_batches, validation_data

Picture = UInt8[np.ndarray, "pitch time 3"]
Scores = dict[str, float]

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
        whole = validation_data(config, "validation")
        for dataset in (x for x, _ in whole if len(whole) > 1 and not scorable(x)):
            raise InputError(
                f"config.data.validation: {dataset.name} has no validation recording with audio and labels; "
                "leave it out"
            )
        self._splits = {"validation": _sampled(whole, settings.recordings)}
        if not self:
            _log.warning("the data has no validation audio, so the latest weights count as the best")
        elif settings.training_recordings:
            self._splits["training"] = _sampled(
                validation_data(config, "train"), settings.training_recordings
            )
        self._loss_batches = settings.loss_batches
        self._batches = {
            dataset.name: validation_batches(config, pipeline, dataset)
            for dataset, _ in (_sampled(whole, 0) if self._loss_batches else ())
        }
        self._pipeline, self._settings = pipeline, settings_of(config.to_dict())
        self._seconds = settings.seconds or None

    def __bool__(self) -> bool:
        return bool(self._splits["validation"])

    def __call__(
        self, variables: Variables, loss: Callable[[BatchAt, int], float], check: Callable[[], None]
    ) -> tuple[Scores, Picture]:
        """The scores, and a picture.

        `loss` gives the mean loss of so many batches. `check` is called after every block of audio, and may
        raise to stop.
        """
        transcriber = Transcriber(self._pipeline, variables, *self._settings)

        def scored(split: str, dataset: Split) -> Scores:
            means = evaluate(transcriber, dataset, seconds=self._seconds, check=check).mean
            kept = {x: means[x] for x in means if x.endswith(("_f1", "_precision", "_recall", "accuracy"))}
            if split == "validation" and self._loss_batches:
                kept["loss"] = loss(self._batches[dataset.name], self._loss_batches)
            return kept

        scores = {
            f"{split}/{name}": value
            for split, mixture in self._splits.items()
            for name, value in _joined({x.name: (scored(split, x), weight) for x, weight in mixture}).items()
        }
        for name in (name for name in self._criteria if f"validation/{name}" not in scores):
            raise InputError(
                f"config.validation.metric: the labels have no parts to give {name}; use note_f1"
            )
        scores[self.metric] = statistics.fmean(scores[f"validation/{name}"] for name in self._criteria)
        return scores, self._picture(transcriber)

    def _picture(self, transcriber: Transcriber) -> Picture:
        """The frames of a recording's opening: blue where only labelled, orange where only heard."""
        split, _ = self._splits["validation"][0]
        first = split.recordings[0]
        heard = analyse(transcriber, split, first, end=min(self._seconds or _SHOWN_SECONDS, _SHOWN_SECONDS))
        frames = round(heard.seconds / heard.grid.seconds)
        labelled, decoded = (
            Labels(notes, heard.grid, frames).frame for notes in (first.notes(), heard.notes())
        )
        predicted = heard.rolls["frame"].clip(0, 1) if self._pipeline.gives_rolls else decoded
        shades = (1 - labelled[..., None] * _BLUE_INK) * (1 - predicted[..., None] * _ORANGE_INK)
        return (255 * shades).astype(np.uint8).transpose(1, 0, 2)[::-1].repeat(3, axis=0)


def _joined(by_dataset: Mapping[str, tuple[Scores, float]]) -> Scores:
    """Each score's weighted mean over the datasets that have it. Of several datasets, also each one's own."""
    if len(by_dataset) == 1:
        return next(iter(by_dataset.values()))[0]
    joined = {}
    for name in dict.fromkeys(name for scores, _ in by_dataset.values() for name in scores):
        having = {x: (scores[name], weight) for x, (scores, weight) in by_dataset.items() if name in scores}
        joined[name] = statistics.fmean(*zip(*having.values(), strict=True))
        joined |= {f"{dataset}/{name}": value for dataset, (value, _) in having.items()}
    return joined


def _sampled(mixture: Mixture, count: int) -> Mixture:
    """Keeps at most `count` evenly spread recordings of each dataset, or all for 0. Drops empty datasets."""
    sampled = []
    for dataset, weight in mixture:
        if recordings := scorable(dataset):
            stride = -(-len(recordings) // count) if count else 1
            sampled.append((dataclasses.replace(dataset, recordings=recordings[::stride]), weight))
    return sampled
