"""Trains and scores a table's rows. Scores are kept beside each run, for as long as the code is the same."""

import functools
import json
import logging
import statistics
import time
from importlib import metadata

import jax

from amt_jax.data.batches import parse_mixture
from amt_jax.data.datasets import LABELS, Split, open_dataset, whole_fingerprint
from amt_jax.errors import InputError, InUse, NotFinite, UsageError, unknown
from amt_jax.evaluation.evaluate import evaluate, scorable, select
from amt_jax.evaluation.note_files import evaluate_files, find_files, protocol_for_notes
from amt_jax.evaluation.protocols import protocol_named
from amt_jax.evaluation.report import Report
from amt_jax.experiments.jobs import Job, Setting, digest
from amt_jax.experiments.results import Findings, Result, Results, as_scored, choose
from amt_jax.experiments.table import Row, Table
from amt_jax.host import code, processes
from amt_jax.host.buckets import anywhere
from amt_jax.host.files import write_text
from amt_jax.inference.api import load_one, transcriber_of
from amt_jax.models.pipeline import count_parameters
from amt_jax.storage.stored import read_model, require_trained_code
from amt_jax.storage.workdir import CHECKPOINTS, steps, trained_by
from amt_jax.training import preemption
from amt_jax.training.build import own_components, training_code
from amt_jax.training.divergence import Diverged
from amt_jax.training.logbook import read_lines
from amt_jax.training.loop import train
from amt_jax.training.sharding import Sharded

_PATIENCE_SECONDS = 30
_DIVERGED = "diverged.txt"  # marks a run's folder, so that it is not trained again
_SCORING_CODE = ("evaluation", "inference", "methods", "models", "kernels", "audio", "codecs", "notes")
_log = logging.getLogger(__name__)


class Runner:
    def __init__(self, table: Table, setting: Setting, by_row: dict[str, list[Job]]) -> None:
        self._table, self._setting, self._by_row = table, setting, by_row
        self._trained: set[str] = set()
        self._steps: dict[tuple[jax.Device, ...], tuple[str, jax.stages.Compiled]] = {}  # each group's latest

    def check(self) -> None:
        """Finds before any training what would fail after it."""
        rows, split = {row.label: row for row in self._table.rows if row.is_scored}, self._setting.split
        protocol_named(self._table.protocol)
        for row in rows.values():
            names = {x: self._names(row, x) for x in (split, self._first_split(row))}
            if row.model:
                require_trained_code(row.model)
            elif row.notes:
                protocol_for_notes(self._table.protocol)
                for each in names.values():
                    find_files(row.notes, each)
            rival = next(x.label for x in rows.values() if x.sweep == row.sweep) if row.sweep else ""
            for other, among in ((row.against, split), (rival, self._first_split(row))):
                if other and names[among] != self._names(rows[other], among):
                    raise UsageError(
                        f"the rows {row.label!r} and {other!r} are scored on different recordings, so they "
                        "cannot be compared; give the table a dataset="
                    )

    def finish(self, job: Job) -> None:
        """Trains a job, and scores the rows that it serves."""
        served = [(row, x) for row in self._table.rows for x in self._by_row.get(row.label, ()) if x == job]
        for row, its_job in served:
            self._trained_result(row, its_job, self._first_split(row))
        if not served and not processes.on_first(lambda: _has_ended(job)):  # a first stage has no row
            self._train(job)

    def findings(self) -> Findings:
        """A row fails with any of its seeds, since the mean of the others would flatter it."""
        failed = {}

        def scored(rows: list[Row], split: str) -> Results:
            results = {}
            for row in rows:
                try:
                    seeds = [self._trained_result(row, job, split) for job in self._by_row.get(row.label, ())]
                    results[row.label] = seeds or [self._given_result(row, split)]
                except NotFinite as error:
                    failed[row.label] = str(error)
            return results

        rows, split = [row for row in self._table.rows if row.is_scored], self._setting.split
        candidates = scored([row for row in rows if row.sweep], "validation")
        chosen = choose(self._table, candidates)
        if split == "validation":
            results = candidates | scored([row for row in rows if not row.sweep], split)
        else:
            results = scored([row for row in rows if not row.sweep or row.label in chosen.values()], split)
        return Findings(results, failed, candidates, chosen)

    def _first_split(self, row: Row) -> str:
        return "validation" if row.sweep else self._setting.split

    def _train(self, job: Job) -> None:
        """Brings a job and its earlier stages to their last step, or waits while another process does."""
        for stage in job.stages():
            # The processes of a group must agree, and each may have trained it with others or not at all.
            while not all(processes.gather(functools.partial(self._trained.__contains__, stage.name))):
                self._attempt(stage)

    def _attempt(self, job: Job) -> None:
        mark = anywhere(job.workdir) / _DIVERGED
        if what := processes.on_first(lambda: mark.exists() and mark.read_text().strip()):
            raise NotFinite(f"runs/{job.name} diverged, as {what}")
        _log.info("training %s", job.workdir)
        try:
            train(job.config(), job.workdir, compiled=functools.partial(self._step, job))
            self._trained.add(job.name)
        except Diverged as error:
            _log.warning("%s diverged, as %s; the other runs go on", job.workdir, error.what)
            processes.on_first(functools.partial(write_text, mark, error.what + "\n"))
        except InUse:
            _log.info("waiting for the process that is training it")
            time.sleep(_PATIENCE_SECONDS)
            processes.gather(preemption.check)
        if processes.devices() == jax.devices():  # or else other trainings are using them
            jax.clear_caches()  # a table's compiled steps would add up

    def _step(self, job: Job, sharded: Sharded) -> jax.stages.Compiled:
        """The compiled step, reused across seeds. JAX's cache would miss, as only process 0 writes it."""
        group = tuple(processes.devices())
        recipe = digest({**job.config().to_dict(), "seed": 0, "init_from": ""})
        if group not in self._steps or self._steps[group][0] != recipe:
            self._steps[group] = recipe, sharded.compile()
        return self._steps[group][1]

    def _trained_result(self, row: Row, job: Job, split: str) -> Result:
        table, config, test_set = self._table, job.config(staged=False), self._scored_on(job, split)
        names = [*(name for stage in reversed(job.stages()) for name in stage.datasets()), table.dataset]
        fingerprints = {name: whole_fingerprint(name, config.data.dir) for name in names if name}
        scored_by = (
            f"{code.digest(_SCORING_CODE, own_components(config))}, mir_eval {metadata.version('mir_eval')}"
        )
        scored = [recording.name for recording in test_set.recordings]
        choices = [table.protocol, table.checkpoint, dict(row.sampler), row.second_pass, job.decoding, split]
        path = anywhere(job.workdir) / "scores" / f"{digest([choices, fingerprints, scored, scored_by])}.json"

        if not processes.on_first(path.exists):
            self._train(job)
            stored = processes.together(lambda: read_model(f"{job.workdir}@{table.checkpoint}"))
            model = as_scored(stored, row, job)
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

    def _given_result(self, row: Row, split: str) -> Result:
        test_set, protocol, parameters = self._scored_on(None, split), self._table.protocol, None
        _log.info("scoring %s", row.label)
        if row.notes:
            report = processes.together(lambda: evaluate_files(row.notes, test_set, protocol))
        else:
            model = as_scored(read_model(row.model), row)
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

    def _names(self, row: Row, split: str) -> list[str]:
        job = self._by_row[row.label][0] if row.run else None
        return [recording.name for recording in self._scored_on(job, split).recordings]

    def _scored_on(self, job: Job | None, split: str) -> Split:
        """The recordings to score. A row that trains nothing uses those of the first row that does."""
        table, name = self._table, self._table.dataset
        data_dir, lengths = self._setting.overrides.get("data.dir"), None
        if job := job or next((jobs[0] for jobs in self._by_row.values()), None):
            data, trained_on = job.config(staged=False).data, job.datasets()[0]
            own = split == "validation" and data.validation and next(iter(parse_mixture(data.validation)))
            name = name or own or table.scored_on.get(trained_on, trained_on)
            data_dir, lengths = data.dir, LABELS[data.labels]
        elif not name:
            raise UsageError(f"the table {table.name} trains nothing, so it needs a dataset= to score on")
        dataset = open_dataset(name, split, data_dir, lengths=lengths)
        if split != self._setting.split and not scorable(dataset):
            raise InputError(
                f"{name}: a sweep is chosen on validation, and that split has no labelled audio; add some"
            )
        return select(dataset, self._setting.only if split == self._setting.split else ())


def _has_ended(job: Job) -> bool:
    return job.config(staged=False).steps in steps(job.workdir, CHECKPOINTS)


def _training_seconds(job: Job) -> float:
    lines = [line for line in read_lines(job.workdir) if "steps_per_second" in line]
    return lines[-1]["step"] / statistics.median(line["steps_per_second"] for line in lines) if lines else 0.0
