import argparse

from amt_jax.cli import options
from amt_jax.errors import UsageError, unknown


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", nargs="?", metavar="TABLE", help="leave it out to list the tables")
    parser.add_argument("--workdir", default="amt-jax-tables", help="tables that share it share their runs")
    parser.add_argument(
        "--size", default="paper", help="paper, small or smoke; --config.KEY=VALUE changes all runs"
    )
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help="train each row so many times")
    options.add_only(parser)
    parser.add_argument("--dry-run", action="store_true", help="list the runs, each after its index")
    parser.add_argument(
        "--index", type=int, metavar="N", help="train and score this one run, and write no table"
    )
    parser.set_defaults(overrides={})


def run(args: argparse.Namespace) -> int:
    options.start_runtime(cluster=bool(args.table) and not args.dry_run)
    from amt_jax.experiments.jobs import Setting, in_order, require_datasets, row_jobs
    from amt_jax.experiments.table import tables

    known = tables()
    if args.table is None:
        print(*(f"{name:26}{table.title}" for name, table in known.items()), sep="\n")
        return 0
    if args.table not in known:
        raise unknown("table", args.table, known)
    if args.seeds < 1:
        raise UsageError(f"--seeds is {args.seeds}; give 1 or more")
    table, setting = (
        known[args.table],
        Setting(args.workdir, args.size, args.overrides, args.seeds, tuple(args.only)),
    )
    by_row = row_jobs(table, setting)
    jobs = in_order(by_row)
    if args.dry_run:
        for index, job in enumerate(jobs):
            changes = [f"--config.{key}={value}" for key, value in job.overrides.items()]
            print(index, job.name, job.spec, *changes, *[f"after {job.after.name}"] if job.after else [])
        return 0
    if args.index is not None:
        if not 0 <= args.index < len(jobs):
            raise UsageError(f"--index is {args.index}; give 0 to {len(jobs) - 1}, as --dry-run lists them")
        jobs = [jobs[args.index]]
    require_datasets([stage for job in jobs for stage in job.stages()])

    from amt_jax import runtime
    from amt_jax.experiments.output import write_table
    from amt_jax.experiments.running import Runner

    runner = Runner(table, setting)
    results = {
        row.label: [runner.result(row, job) for job in by_row[row.label] if job in jobs]
        for row in table.rows
        if row.run
    }
    if args.index is not None:
        runner.train(jobs[0])  # a first stage has no row of its own
    elif runtime.is_first():
        print(write_table(table, setting, results), end="")
    return 0
