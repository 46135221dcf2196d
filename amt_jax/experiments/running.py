"""Trains and scores a table's rows. Scores are kept beside each run, for as long as the code is the same."""

import dataclasses
import functools
import json
import logging
import statistics
import time
from importlib import metadata

import jax

from amt_jax.data.datasets import LABELS, Split, open_dataset, whole_fingerprint
from amt_jax.errors import InUse, UsageError, unknown
from amt_jax.evaluation.evaluate import evaluate, select
from amt_jax.evaluation.note_files import evaluate_files, find_files, protocol_for_notes
from amt_jax.evaluation.protocols import protocol_named
from amt_jax.evaluation.report import Report
from amt_jax.experiments.jobs import Job, Setting, digest
from amt_jax.experiments.table import Row, Table
from amt_jax.host import code, processes
from amt_jax.host.buckets import anywhere
from amt_jax.host.files import write_text
from amt_jax.inference.api import load_one, transcriber_of
from amt_jax.models.pipeline import count_parameters
from amt_jax.storage.stored import StoredModel, read_config, read_model
from amt_jax.storage.workdir import CHECKPOINTS, steps, trained_by
from amt_jax.training import preemption
from amt_jax.training.build import own_components, training_code
from amt_jax.training.logbook import read_lines
from amt_jax.training.loop import train
from amt_jax.training.sharding import Sharded

_PATIENCE_SECONDS = 30
_SCORING_CODE = ("evaluation", "inference", "methods", "models", "kernels", "audio", "codecs", "notes")
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Result:
    """One seed of one row. A row that trains nothing has no job."""

    row: Row
    job: Job | None
    test_set: Split
    fingerprints: dict[str, str]
    report: Report
    parameters: int | None = None
    training_seconds: float | None = None  # the steps alone, at their median speed
    checkpoint: str = "best"
    scored_by: str = ""  # a digest of that code
    is_outdated: bool = False  # whether other code than today's trained it, or its earlier stage

    @property
    def workdir(self) -> str:
        return self.job.workdir if self.job else self.row.model

    def model(self) -> StoredModel:
        return _as_scored(read_model(f"{self.workdir}@{self.checkpoint}"), self.row)


Results = dict[str, list[Result]]  # by row


class Runner:
    def __init__(self, table: Table, setting: Setting, by_row: dict[str, list[Job]]) -> None:
        self._table, self._setting, self._by_row = table, setting, by_row
        self._trained: set[str] = set()
        self._steps: dict[tuple[jax.Device, ...], tuple[str, jax.stages.Compiled]] = {}  # each group's latest

    def check(self) -> None:
        """Finds before any training what would fail after it."""
        rows = {row.label: row for row in self._table.rows if row.is_scored}
        protocol_named(self._table.protocol)
        for row in rows.values():
            if row.model:
                read_config(row.model)
            elif row.notes:
                protocol_for_notes(self._table.protocol)
                find_files(row.notes, self._names(row))
            if row.against and self._names(row) != self._names(rows[row.against]):
                raise UsageError(
                    f"the rows {row.label!r} and {row.against!r} are scored on other recordings, so no "
                    "paired test can be made; give the table a dataset="
                )

    def finish(self, job: Job) -> None:
        """Trains a job, and scores the rows that it serves."""
        rows = [row for row in self._table.rows if job in self._by_row.get(row.label, ())]
        for row in rows:
            self._trained_result(row, job)
        if not rows and not processes.on_first(lambda: _has_ended(job)):  # a first stage has no row
            self._train(job)

    def results(self) -> Results:
        return {
            row.label: [self._trained_result(row, job) for job in self._by_row[row.label]]
            if row.run
            else [self._given_result(row)]
            for row in self._table.rows
            if row.is_scored
        }

    def _train(self, job: Job) -> None:
        """Brings a job and its earlier stages to their last step, or waits while another process does."""
        for stage in job.stages():
            # The processes of a group must agree, and each may have trained it with others or not at all.
            while not all(processes.gather(functools.partial(self._trained.__contains__, stage.name))):
                _log.info("training %s", stage.workdir)
                try:
                    train(stage.config(), stage.workdir, compiled=functools.partial(self._step, stage))
                    self._trained.add(stage.name)
                except InUse:
                    _log.info("waiting for the process that is training it")
                    time.sleep(_PATIENCE_SECONDS)
                    processes.gather(preemption.check)
                if processes.devices() == jax.devices():  # or else other trainings are using them
                    jax.clear_caches()  # a table's compiled steps would add up

    def _step(self, job: Job, sharded: Sharded) -> jax.stages.Compiled:
        """A row's seeds share one. JAX's cache would miss, since only a cluster's first process writes it."""
        group = tuple(processes.devices())
        recipe = digest({**job.config().to_dict(), "seed": 0, "init_from": ""})
        if group not in self._steps or self._steps[group][0] != recipe:
            self._steps[group] = recipe, sharded.compile()
        return self._steps[group][1]

    def _trained_result(self, row: Row, job: Job) -> Result:
        table, config, test_set = self._table, job.config(staged=False), self._test_set(job)
        names = [*(name for stage in reversed(job.stages()) for name in stage.datasets()), table.dataset]
        fingerprints = {name: whole_fingerprint(name, config.data.dir) for name in names if name}
        scored_by = (
            f"{code.digest(_SCORING_CODE, own_components(config))}, mir_eval {metadata.version('mir_eval')}"
        )
        scored = [recording.name for recording in test_set.recordings]
        choices = [table.protocol, table.checkpoint, dict(row.sampler), row.second_pass]
        path = anywhere(job.workdir) / "scores" / f"{digest([choices, fingerprints, scored, scored_by])}.json"

        if not processes.on_first(path.exists):
            self._train(job)
            model = _as_scored(
                processes.together(lambda: read_model(f"{job.workdir}@{table.checkpoint}")), row
            )
            _log.info("scoring %s", row.label)
            report = evaluate(transcriber_of(model), test_set, table.protocol, check=preemption.check)
            saved = {
                **report.to_json(),
                "parameters": count_parameters(model.variables),
                "training_seconds": sum(map(_training_seconds, job.stages())),
                "scored_by": scored_by,
            }
            processes.on_first(lambda: write_text(path, json.dumps(saved)))
        saved = processes.on_first(lambda: json.loads(path.read_text()))
        outdated = any(trained_by(x.workdir) != [training_code(x.config(staged=False))] for x in job.stages())
        costs = saved["parameters"], saved["training_seconds"]
        report = self._checked(Report.from_json(saved))
        return Result(row, job, test_set, fingerprints, report, *costs, table.checkpoint, scored_by, outdated)

    def _given_result(self, row: Row) -> Result:
        test_set, protocol, parameters = self._test_set(None), self._table.protocol, None
        _log.info("scoring %s", row.label)
        if row.notes:
            report = processes.together(lambda: evaluate_files(row.notes, test_set, protocol))
        else:
            model = _as_scored(read_model(row.model), row)
            changed = row.sampler or row.second_pass is not None
            report = evaluate(transcriber_of(model) if changed else load_one(row.model), test_set, protocol)
            parameters = count_parameters(model.variables)
        fingerprints = {test_set.name: test_set.fingerprint}
        return Result(row, None, test_set, fingerprints, self._checked(report), parameters)

    def _checked(self, report: Report) -> Report:
        for metric in self._table.columns.values():
            if not all(metric in scores for scores in report.recordings.values()):
                raise unknown("score in the table's columns:", metric, report.mean.keys() - {metric})
        return report

    def _names(self, row: Row) -> list[str]:
        job = self._by_row[row.label][0] if row.run else None
        return [recording.name for recording in self._test_set(job).recordings]

    def _test_set(self, job: Job | None) -> Split:
        """A row with no job of its own follows the first that has one."""
        table, name = self._table, self._table.dataset
        data_dir, lengths = self._setting.overrides.get("data.dir"), None
        if job := job or next((jobs[0] for jobs in self._by_row.values()), None):
            data, trained_on = job.config(staged=False).data, job.datasets()[0]
            name, data_dir, lengths = (
                name or table.scored_on.get(trained_on, trained_on),
                data.dir,
                LABELS[data.labels],
            )
        elif not name:
            raise UsageError(f"the table {table.name} trains nothing, so it needs a dataset= to score on")
        return select(open_dataset(name, "test", data_dir, lengths=lengths), self._setting.only)


def _has_ended(job: Job) -> bool:
    return job.config(staged=False).steps in steps(job.workdir, CHECKPOINTS)


def _as_scored(model: StoredModel, row: Row) -> StoredModel:
    """With the row's own sampler and pass."""
    config, pipeline = {**model.config, "sampler": {**model.config["sampler"], **row.sampler}}, model.pipeline
    if row.second_pass is not None:
        pipeline = dataclasses.replace(pipeline, score_second_pass=row.second_pass)
    return StoredModel(config, pipeline, model.variables)


def _training_seconds(job: Job) -> float:
    lines = [line for line in read_lines(job.workdir) if "steps_per_second" in line]
    return lines[-1]["step"] / statistics.median(line["steps_per_second"] for line in lines) if lines else 0.0
