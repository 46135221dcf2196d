import argparse
import logging
from typing import TYPE_CHECKING

from amt_jax.cli import options, process
from amt_jax.errors import InputError, UsageError

if TYPE_CHECKING:
    from amt_jax.experiments.jobs import Setting
    from amt_jax.experiments.table import Table

_USUAL_HOST = 4  # devices
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        nargs="?",
        metavar="TABLE",
        help="a name, or a Python file that defines TABLES; leave it out to list the names",
    )
    parser.add_argument(
        "--workdir",
        action=options.AnyPath,
        default="amt-jax-tables",
        help="tables that share it share their runs",
    )
    parser.add_argument(
        "--size", default="paper", help="paper, small or smoke; --config.KEY=VALUE changes all runs"
    )
    parser.add_argument("--seeds", type=int, metavar="N", help="train each row so many times")
    parser.add_argument(
        "--split",
        default="test",
        choices=("train", "validation", "test", "all"),
        help="the recordings to score; tune on validation (default: %(default)s)",
    )
    options.add_only(parser)
    parser.add_argument(
        "--dry-run", action="store_true", help="list the runs, each after its index, and the devices' groups"
    )
    parser.add_argument(
        "--devices", type=int, metavar="N", help="for a dry run: plan for so many, not for those here"
    )
    sharing = parser.add_mutually_exclusive_group()
    sharing.add_argument("--one-at-a-time", action="store_true", help="give every training all the devices")
    sharing.add_argument(
        "--devices-per-run",
        type=int,
        metavar="N",
        help="give every training so many, and run several at once",
    )
    parser.add_argument(
        "--index", type=int, metavar="N", help="train and score this one run, and write no table"
    )
    parser.add_argument(
        "--trial", type=int, metavar="STEPS", help="only see that each run learns, and how long it would take"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that no table wrote")
    parser.set_defaults(overrides={})


def run(args: argparse.Namespace) -> int:
    if args.devices is not None and not (args.dry_run and args.devices > 0):
        raise UsageError("--devices plans for other machines; give 1 or more, and --dry-run")
    if args.devices_per_run is not None and args.trial is not None:
        raise UsageError("--trial tries each training on all the devices; leave out --devices-per-run")
    if args.devices or not args.table:
        process.start_sharing(args.imports, "cpu")
    else:
        process.start_runtime(args.imports, cluster=not args.dry_run, groups=not args.one_at_a_time)
    import jax

    from amt_jax.experiments.jobs import Setting
    from amt_jax.experiments.table import find_tables, tables
    from amt_jax.host import accelerators

    if args.table is None:
        print(*(f"{name:26}{table.title}" for name, table in tables().items()), sep="\n")
        return 0
    chosen = find_tables(args.table)
    if not args.dry_run:
        accelerators.refuse_unused()
    if args.index is not None and len(chosen) > 1:
        raise UsageError(f"--index counts one table's runs; choose one, as in {args.table}:{chosen[0].name}")
    devices, failed = args.devices or jax.device_count(), []
    per_run = devices if args.one_at_a_time else args.devices_per_run
    for table in chosen:
        seeds = table.seeds if args.seeds is None else args.seeds
        if seeds < 1:
            raise UsageError(f"--seeds is {seeds}; give 1 or more")
        setting = Setting(args.workdir, args.size, args.overrides, seeds, tuple(args.only), args.split)
        if args.dry_run:
            _list(table, setting, devices, per_run)
        elif args.trial is not None:
            _try(table, setting, args.trial, args.index)
        else:
            from amt_jax.experiments.reproducing import reproduce

            text, rows = reproduce(table, setting, args.index, per_run, args.overwrite)
            print(text, end="")
            failed += rows
    if failed:
        raise InputError(f"{'; '.join(failed)}: failed, as the written table says; try a lower learning rate")
    return 0


def _list(table: "Table", setting: "Setting", devices: int, per_run: int | None) -> None:
    from amt_jax.experiments.jobs import in_order, row_jobs
    from amt_jax.experiments.placing import place

    jobs = in_order(row_jobs(table, setting))
    layout = place(jobs, devices, devices if devices % _USUAL_HOST else _USUAL_HOST, per_run)
    for index, job in enumerate(jobs):
        changes = [f"--config.{key}={value}" for key, value in job.overrides.items()]
        print(index, job.name, job.spec, *changes, *[f"after {job.after.name}"] if job.after else [])
    groups: dict[range, list[str]] = {}
    for placement in layout.placements:
        groups.setdefault(placement.devices, []).append(str(jobs.index(placement.job)))
    for group, indices in groups.items():
        _log.info("group of devices %d to %d: runs %s", group[0], group[-1], ", ".join(indices))
    _log.info("%.0f%% of the time of %d device(s) is useful work", 100 * layout.useful_share, devices)


def _try(table: "Table", setting: "Setting", steps: int, index: int | None) -> None:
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
