"""The function behind the `evaluate` command."""

import contextlib
import dataclasses
import logging
from collections.abc import Sequence
from typing import Any

from amt_jax.data.datasets import open_dataset
from amt_jax.errors import InputError
from amt_jax.evaluation.error_report.writer import ErrorReport
from amt_jax.evaluation.evaluate import evaluate, scorable, select
from amt_jax.evaluation.protocols import protocol_named
from amt_jax.evaluation.public_names import model_name, public_names
from amt_jax.evaluation.report import Report
from amt_jax.evaluation.thresholds import best_thresholds
from amt_jax.host.files import PathLike
from amt_jax.inference.api import load_one
from amt_jax.notes.notes import Lengths

_log = logging.getLogger(__name__)


def evaluate_model(
    model: PathLike,
    dataset: str,
    split: str = "test",
    data_dir: PathLike | None = None,
    *,
    only: str | Sequence[str] = (),
    protocol: str = "default",
    key_release: bool = False,
    tune: bool = False,
    report: PathLike | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Report:
    """Scores a model on a prepared dataset.

    Args:
        model: A bundled model's name, a workdir or an exported file.
        dataset: The dataset's name.
        split: `train`, `validation`, `test` or `all`.
        data_dir: Where it was prepared; by default, where TFDS keeps datasets.
        only: Globs of the names of the recordings to score; by default, all.
        protocol: The name of the rules to score by.
        key_release: Whether the true notes end at key release, and not when the pedal lets them.
        tune: Whether to score with the thresholds that do best on the whole validation split. One that is
            among the `options` stays as it is given.
        report: A folder for a page that shows the model's errors, and for its notes.
        overwrite: Whether those may replace files that are not an earlier report's.
        **options: Those of `amt_jax.load`.
    """
    rules = protocol_named(protocol)
    lengths: Lengths | None = "key_release" if key_release else None
    transcriber = load_one(model, **options)
    whole = open_dataset(dataset, split, data_dir, lengths=lengths)
    recordings = select(whole, [only] if isinstance(only, str) else only)
    public = public_names([each.name for each in whole.recordings])
    names = {each.name: public[each.name] for each in recordings.recordings}
    with ErrorReport(report, rules, names, overwrite) if report else contextlib.nullcontext() as errors:
        tuned, remark = {}, ""
        if tune:
            validation = open_dataset(dataset, "validation", data_dir, lengths=lengths)
            if not scorable(validation):
                raise InputError(
                    f"{dataset}: it has no validation recording with audio and labels to tune on; "
                    "prepare it with some, or set the thresholds yourself"
                )
            if seen := len(names.keys() & {each.name for each in validation.recordings}):
                remark = f", thresholds tuned on {seen} of the scored recordings"
                _log.warning(
                    "the thresholds are tuned on recordings that are scored too, which flatters them"
                )
            given = [name for name, value in options.items() if value is not None]
            tuned = best_thresholds(transcriber, select(validation), protocol, given)
            transcriber.decoding = transcriber.decoding.changed(**tuned)
        scores = evaluate(transcriber, recordings, protocol, watch=errors).renamed(names)
        scores = dataclasses.replace(scores, tuned=tuned, protocol=scores.protocol + remark)
        if errors:
            errors.write(f"{model_name(model)} on {dataset}, {split}", scores)
    return scores
