"""A table from its first training to its text."""

import jax

from amt_jax.experiments import side_by_side
from amt_jax.experiments.jobs import Setting, in_order, require_datasets, row_jobs
from amt_jax.experiments.output import check_outputs, write_table
from amt_jax.experiments.placing import place
from amt_jax.experiments.running import Runner
from amt_jax.experiments.table import Table
from amt_jax.host import processes


def reproduce(
    table: Table, setting: Setting, index: int | None = None, in_groups: bool = True, overwrite: bool = False
) -> str:
    """The table as Markdown, on the first process. With an `index`, only that run is made, and no text."""
    by_row = processes.together(lambda: row_jobs(table, setting))  # before any process changes the workdir
    jobs = in_order(by_row, index)
    require_datasets([stage for job in jobs for stage in job.stages()])
    runner = Runner(table, setting, by_row)
    if index is None:
        processes.on_first(lambda: check_outputs(table, setting, overwrite))
        runner.check()
    placements = place(jobs, jax.device_count(), side_by_side.devices_a_host(), in_groups).placements
    if any(len(placement.devices) < jax.device_count() for placement in placements):
        side_by_side.run(placements, runner.finish, setting.workdir)
    else:
        for job in jobs:
            runner.finish(job)
    if index is not None:
        return ""
    results = runner.results()
    processes.on_first(lambda: check_outputs(table, setting, overwrite))  # days may have passed
    return write_table(table, setting, results) if processes.is_first() else ""
