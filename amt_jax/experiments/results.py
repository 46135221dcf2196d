"""The scores of a table's rows, and the best row of each sweep."""

import dataclasses
import statistics
from typing import Any

from amt_jax.configs.keys import flatten, unflatten
from amt_jax.data.datasets import Split
from amt_jax.evaluation.report import Report
from amt_jax.experiments.jobs import Job
from amt_jax.experiments.table import Row, Table
from amt_jax.storage.stored import StoredModel, read_model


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
    scored_by: str = ""  # a digest of the scoring code
    is_outdated: bool = False  # whether other code than today's trained it, or its earlier stage

    @property
    def workdir(self) -> str:
        return self.job.workdir if self.job else self.row.model

    def model(self) -> StoredModel:
        return as_scored(read_model(f"{self.workdir}@{self.checkpoint}"), self.row, self.job)


Results = dict[str, list[Result]]  # by row


@dataclasses.dataclass(frozen=True)
class Findings:
    results: Results  # on the split that was asked for
    failed: dict[str, str] = dataclasses.field(default_factory=dict)  # why, by row
    candidates: Results = dataclasses.field(default_factory=dict)  # the sweeps' rows, on validation
    chosen: dict[str, str] = dataclasses.field(default_factory=dict)  # a row for each sweep


def choose(table: Table, candidates: Results) -> dict[str, str]:
    """Each sweep's best row by the first column, averaged over seeds. The first wins a tie."""
    metric, sweeps = next(iter(table.columns.values())), dict[str, list[str]]()

    def merit(label: str) -> float:
        mean = statistics.fmean((x.report.mean | x.report.pooled)[metric] for x in candidates[label])
        return -mean if "error" in metric else mean

    for label, seeds in candidates.items():
        sweeps.setdefault(seeds[0].row.sweep, []).append(label)
    return {sweep: max(labels, key=merit) for sweep, labels in sweeps.items()}


def as_scored(model: StoredModel, row: Row, job: Job | None = None) -> StoredModel:
    """With the row's own decoding, sampler and pass."""
    pipeline = model.pipeline
    if row.second_pass is not None:
        pipeline = dataclasses.replace(pipeline, score_second_pass=row.second_pass)
    return StoredModel(scored_config(model.config, row, job), pipeline, model.variables)


def scored_config(stored: dict[str, Any], row: Row, job: Job | None) -> dict[str, Any]:
    changes = unflatten({**(job.decoding if job else {}), **flatten(row.sampler, "sampler.")}).to_dict()
    return stored | {section: stored[section] | values for section, values in changes.items()}
