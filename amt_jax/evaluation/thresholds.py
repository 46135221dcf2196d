"""How the scores change with each threshold, from activations that are computed once."""

import dataclasses
from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from amt_jax.codecs.piano_rolls import PianoRolls
from amt_jax.data.datasets import Split, StoredRecording
from amt_jax.errors import UsageError
from amt_jax.evaluation.evaluate import evaluate
from amt_jax.evaluation.metrics import frame_scores, onset_scores
from amt_jax.evaluation.protocols import Compare, Protocol, Scored, protocol_named
from amt_jax.inference.activations import Activations
from amt_jax.inference.transcriber import Transcriber
from amt_jax.notes.notes import Notes

_CANDIDATES = [step / 20 for step in range(1, 20)]
_MEASURES = ("precision", "recall", "f1")
_SCORES: dict[str, Compare] = {"note": onset_scores, "frame": frame_scores}


@dataclasses.dataclass
class Curve:
    """The mean `note` or `frame` scores at each value of one threshold, while the other stays the model's."""

    scores: str
    threshold: str
    own: float  # the model's value, which is among `values`
    values: list[float]
    sums: Float[np.ndarray, "value 3"]
    recordings: int = 0

    @property
    def means(self) -> dict[str, list[float]]:
        return dict(zip(_MEASURES, (self.sums / self.recordings).T.tolist(), strict=True))

    @property
    def best(self) -> float:
        """The value with the highest F1. Of equals, the nearest to the model's own."""
        f1 = dict(zip(self.values, self.means["f1"], strict=True))
        return max(self.values, key=lambda value: (f1[value], -abs(value - self.own)))


class Sweep:
    """Watches an evaluation, and keeps a curve for notes and one for frames."""

    def __init__(self, rules: Protocol) -> None:
        self._rules = rules
        self.curves: list[Curve] = []

    def __call__(self, recording: StoredRecording, heard: Activations, scored: Scored) -> None:
        self.curves = self.curves or self._begin(heard)
        for threshold in {curve.threshold for curve in self.curves}:
            curves = [curve for curve in self.curves if curve.threshold == threshold]
            for row, value in enumerate(curves[0].values):
                changed = dataclasses.replace(heard, decoding=heard.decoding.changed(**{threshold: value}))
                scores = self._scores(recording.notes(), changed, curves)
                for curve in curves:
                    curve.sums[row] += [scores[f"{curve.scores}_{measure}"] for measure in _MEASURES]
        for curve in self.curves:
            curve.recordings += 1

    def _scores(self, reference: Notes, heard: Activations, curves: list[Curve]) -> dict[str, float]:
        """Where notes are compared as they are, only the kinds of score that the curves need."""
        if not self._rules.compare:
            return self._rules.score(reference, heard).scores
        both = reference.pitched, heard.notes(bends=False).pitched
        return {key: x for curve in curves for key, x in _SCORES[curve.scores](*both).items()}

    def _begin(self, heard: Activations) -> list[Curve]:
        def curve(scores: str, threshold: str) -> Curve:
            values = sorted({*_CANDIDATES, own := getattr(heard.decoding, threshold)})
            return Curve(scores, threshold, own, values, np.zeros((len(values), len(_MEASURES))))

        notes = curve("note", "onset_threshold" if self._rules.reads_onsets(heard) else "frame_threshold")
        curves = [notes] * self._rules.scores_notes + [curve("frame", "frame_threshold")]
        return curves if isinstance(heard.codec, PianoRolls) else []


def best_thresholds(
    transcriber: Transcriber, validation: Split, protocol: str = "default", kept: Collection[str] = ()
) -> dict[str, float]:
    """The threshold that begins notes is chosen by note F1, and one that only holds them by frame F1.

    Those named in `kept` are not searched.
    """
    sweep = Sweep(protocol_named(protocol))

    def watch(recording: StoredRecording, heard: Activations, scored: Scored) -> None:
        sweep(recording, heard, scored)
        if not sweep.curves:
            raise UsageError("this model gives no piano rolls, and so has no thresholds; leave out --tune")
        if all(curve.threshold in kept for curve in sweep.curves):
            raise UsageError(
                "every threshold that this model uses is given, so none is left to tune; omit one"
            )

    evaluate(transcriber, validation, protocol, watch=watch)
    best: dict[str, float] = {}
    for curve in sweep.curves:
        if curve.threshold not in kept:
            best.setdefault(curve.threshold, curve.best)
    return best
