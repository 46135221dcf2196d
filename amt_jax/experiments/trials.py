"""A short trial of each training that a table needs, before days are spent on them."""

import dataclasses
from collections.abc import Iterator

import jax

from amt_jax.experiments.jobs import Job, Setting, in_order, require_datasets, row_jobs
from amt_jax.experiments.table import Table
from amt_jax.training.trial import Trial, try_training


@dataclasses.dataclass(frozen=True)
class Tried:
    label: str  # of the first row that needs the training
    trial: Trial
    hours: float  # that all its steps would take at this speed


def try_table(table: Table, setting: Setting, steps: int, index: int | None = None) -> Iterator[Tried]:
    """Tries every distinct training, or the one at `index`. A later stage begins from fresh weights."""
    if "data.train" in setting.overrides:  # the one dataset that is named then serves VAT too
        setting = dataclasses.replace(setting, overrides={"data.unlabelled": "", **setting.overrides})
    by_row = row_jobs(table, setting)
    jobs = in_order(by_row, index)
    require_datasets(jobs)
    for job in jobs:
        config = job.config(staged=False)
        trial = try_training(config, steps)
        jax.clear_caches()  # a table's compiled steps would add up
        yield Tried(_label(job, by_row), trial, config.steps * trial.seconds_a_step / 3600)


def _label(job: Job, by_row: dict[str, list[Job]]) -> str:
    label, jobs = next(
        (label, jobs) for label, jobs in by_row.items() if any(job in x.stages() for x in jobs)
    )
    return label if job in jobs else f"The stage before {label}"
