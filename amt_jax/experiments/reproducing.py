"""A table from its first training to its text."""

import contextlib

import jax

from amt_jax.errors import NotFinite
from amt_jax.experiments import side_by_side
from amt_jax.experiments.jobs import Job, Setting, in_order, require_datasets, row_jobs
from amt_jax.experiments.output import check_outputs, write_table
from amt_jax.experiments.placing import place
from amt_jax.experiments.running import Runner
from amt_jax.experiments.table import Table
from amt_jax.host import processes


def reproduce(
    table: Table,
    setting: Setting,
    index: int | None = None,
    per_run: int | None = None,
    overwrite: bool = False,
) -> tuple[str, list[str]]:
    """The table as Markdown, on the first process, and its failed rows. An `index` makes only that run."""
    by_row = processes.together(lambda: row_jobs(table, setting))  # before any process changes the workdir
    jobs = in_order(by_row, index)
    placements = place(jobs, jax.device_count(), side_by_side.devices_a_host(), per_run).placements
    require_datasets([stage for job in jobs for stage in job.stages()])
    runner = Runner(table, setting, by_row)
    if index is None:
        processes.on_first(lambda: check_outputs(table, setting, overwrite))
        runner.check()

    def finish(job: Job) -> None:
        with contextlib.suppress(*[NotFinite] if index is None else []):  # the table says so
            runner.finish(job)

    if any(len(placement.devices) < jax.device_count() for placement in placements):
        side_by_side.run(placements, finish, setting.workdir)
    else:
        for job in jobs:
            finish(job)
    if index is not None:
        return "", []
    findings = runner.findings()
    processes.on_first(lambda: check_outputs(table, setting, overwrite))  # days may have passed
    return write_table(table, setting, findings) if processes.is_first() else "", list(findings.failed)
