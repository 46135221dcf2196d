"""Trains and scores a table's rows, and keeps the scores beside each run."""

import dataclasses
import json
import logging
import statistics
import time

import jax

from amt_jax.data.datasets import LABELS, Split, open_dataset, whole_fingerprint
from amt_jax.errors import InUse
from amt_jax.evaluation.evaluate import evaluate, select
from amt_jax.evaluation.report import Report
from amt_jax.experiments.jobs import Job, Setting, digest
from amt_jax.experiments.table import Row, Table
from amt_jax.host import processes
from amt_jax.host.buckets import anywhere
from amt_jax.host.files import write_text
from amt_jax.inference.api import transcriber_of
from amt_jax.models.pipeline import count_parameters
from amt_jax.storage.stored import StoredModel, read_model
from amt_jax.training.logbook import read_lines
from amt_jax.training.loop import train

_PATIENCE_SECONDS = 30
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Result:
    """One seed of one row."""

    row: Row
    job: Job
    test_set: Split
    fingerprints: dict[str, str]
    report: Report
    parameters: int
    training_seconds: float  # the steps alone, at their median speed

    def model(self) -> StoredModel:
        return _as_scored(read_model(self.job.workdir), self.row)


Results = dict[str, list[Result]]  # by row


class Runner:
    def __init__(self, table: Table, setting: Setting) -> None:
        self._table, self._setting = table, setting
        self._trained: set[str] = set()

    def train(self, job: Job) -> None:
        """Brings a job and its earlier stages to their last step, or waits while another process does."""
        for stage in job.stages():
            while stage.name not in self._trained:
                _log.info("training %s", stage.workdir)
                try:
                    train(stage.config(), stage.workdir)
                    self._trained.add(stage.name)
                except InUse:
                    _log.info("waiting for the process that is training it")
                    time.sleep(_PATIENCE_SECONDS)
                jax.clear_caches()  # a table's compiled steps would add up

    def result(self, row: Row, job: Job) -> Result:
        data = job.config(staged=False).data
        names = [name for stage in reversed(job.stages()) for name in stage.datasets()]
        test_set = select(
            open_dataset(
                self._table.scored_on.get(names[0], names[0]), "test", data.dir, pedal=LABELS[data.labels]
            ),
            self._setting.only,
        )
        fingerprints = {name: whole_fingerprint(name, data.dir) for name in names}
        scored = [recording.name for recording in test_set.recordings]
        choices = {**row.sampler, **({} if row.second_pass is None else {"second_pass": row.second_pass})}
        key = digest([self._table.protocol, choices, fingerprints, scored])
        path = anywhere(job.workdir) / "scores" / f"{key}.json"

        if not processes.on_first(path.exists):
            self.train(job)
            model = _as_scored(read_model(job.workdir), row)
            _log.info("scoring %s", row.label)
            report = evaluate(transcriber_of(model), test_set, self._table.protocol)
            saved = {
                **report.to_json(),
                "parameters": count_parameters(model.variables),
                "training_seconds": sum(map(_training_seconds, job.stages())),
            }
            processes.on_first(lambda: write_text(path, json.dumps(saved)))
        saved = processes.on_first(lambda: json.loads(path.read_text()))
        costs = saved["parameters"], saved["training_seconds"]
        return Result(row, job, test_set, fingerprints, Report.from_json(saved), *costs)


def _as_scored(model: StoredModel, row: Row) -> StoredModel:
    """With the row's own sampler and pass."""
    config, pipeline = {**model.config, "sampler": {**model.config["sampler"], **row.sampler}}, model.pipeline
    if row.second_pass is not None:
        pipeline = dataclasses.replace(pipeline, score_second_pass=row.second_pass)
    return StoredModel(config, pipeline, model.variables)


def _training_seconds(job: Job) -> float:
    lines = [line for line in read_lines(job.workdir) if "steps_per_second" in line]
    return lines[-1]["step"] / statistics.median(line["steps_per_second"] for line in lines) if lines else 0.0
