import argparse
from typing import TYPE_CHECKING

from amt_jax.cli import options, process
from amt_jax.errors import InputError, UsageError, unknown

if TYPE_CHECKING:
    from amt_jax.experiments.jobs import Setting
    from amt_jax.experiments.table import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", nargs="?", metavar="TABLE", help="leave it out to list the tables")
    parser.add_argument(
        "--workdir",
        action=options.AnyPath,
        default="amt-jax-tables",
        help="tables that share it share their runs",
    )
    parser.add_argument(
        "--size", default="paper", help="paper, small or smoke; --config.KEY=VALUE changes all runs"
    )
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help="train each row so many times")
    options.add_only(parser)
    parser.add_argument("--dry-run", action="store_true", help="list the runs, each after its index")
    parser.add_argument(
        "--index", type=int, metavar="N", help="train and score this one run, and write no table"
    )
    parser.add_argument(
        "--trial", type=int, metavar="STEPS", help="only see that each run learns, and how long it would take"
    )
    parser.set_defaults(overrides={})


def run(args: argparse.Namespace) -> int:
    process.start_runtime(args.imports, cluster=bool(args.table) and not args.dry_run)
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
    table = known[args.table]
    setting = Setting(args.workdir, args.size, args.overrides, args.seeds, tuple(args.only))
    if args.trial is not None and not args.dry_run:
        return _try(table, setting, args.trial, args.index)
    by_row = row_jobs(table, setting)
    if args.dry_run:
        for index, job in enumerate(in_order(by_row)):
            changes = [f"--config.{key}={value}" for key, value in job.overrides.items()]
            print(index, job.name, job.spec, *changes, *[f"after {job.after.name}"] if job.after else [])
        return 0
    jobs = in_order(by_row, args.index)
    require_datasets([stage for job in jobs for stage in job.stages()])

    from amt_jax.experiments.output import write_table
    from amt_jax.experiments.running import Runner
    from amt_jax.host import processes

    runner = Runner(table, setting)
    names = {job.name for job in jobs}
    results = {
        row.label: [runner.result(row, job) for job in by_row[row.label] if job.name in names]
        for row in table.rows
        if row.run
    }
    if args.index is not None:
        runner.train(jobs[0])  # a first stage has no row of its own
    elif processes.is_first():
        print(write_table(table, setting, results), end="")
    return 0


def _try(table: "Table", setting: "Setting", steps: int, index: int | None) -> int:
    from amt_jax.experiments.trials import try_table
    from amt_jax.host import processes

    def show(*cells: str) -> None:
        if processes.is_first():
            print(f"| {' | '.join(cells)} |", flush=True)

    if steps < 1:
        raise UsageError(f"--trial is {steps}; give 1 or more steps")
    failed = []
    for number, tried in enumerate(try_table(table, setting, steps, index)):
        if number == 0:
            show(
                "TRIAL, NOT A RESULT",
                "First loss",
                f"After {steps} steps",
                "Steps a second",
                "Hours",
                "Verdict",
            )
            show(*["---"] * 6)
        trial = tried.trial
        losses = (f"{loss:.6g}" for loss in (trial.first_loss, trial.last_loss))
        show(
            tried.label,
            *losses,
            f"{1 / trial.seconds_a_step:.3g}",
            f"{tried.hours:,.1f}",
            trial.fault or "learns",
        )
        failed += [tried.label] if trial.fault else []
    if failed:
        raise InputError(f"{'; '.join(failed)}: not learning; try more steps, or a lower learning rate")
    return 0
