"""A first run on an accelerator: `doctor`, `benchmarks accelerator`, and one row of a paper's table.

Cut it off at any time: the same command goes on from there. --config.KEY=VALUE changes the row's training.
"""

import argparse
import contextlib
import dataclasses
import json
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock

from amt_jax.configs.defaults import INCIDENTAL
from amt_jax.configs.loading import resolve
from amt_jax.data.datasets import is_ready
from amt_jax.errors import InputError, UsageError
from amt_jax.host.files import write_bytes, write_text
from benchmarks import first_row, systems

STOPPED = 143  # as `amt-jax train` ends after SIGTERM
_SAVING_SECONDS = 20
_BENCHMARK_MINUTES = 6
_MOST_LOADERS = 6  # a core makes about 20 of these batches a second
_AMT_JAX = (sys.executable, "-m", "amt_jax")


@dataclasses.dataclass(frozen=True)
class Stage:
    name: str
    command: Sequence[object]
    output: Path | None = None  # takes what it prints
    needed: bool = True  # by the stages after it
    save: Callable[[], None] = lambda: None  # however it ended


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.first_run", description=__doc__, allow_abbrev=False
    )
    parser.add_argument("maps", type=Path, help="a folder of MAPS")
    parser.add_argument("--results", type=Path, default=Path("results"), help="for the few files to keep")
    parser.add_argument("--workdir", type=Path, default=Path("runs/first"), help="for all the rest")
    parser.add_argument("--minutes", type=float, default=math.inf, help="save and end within this time")
    parser.add_argument("--skip", nargs="+", choices=["doctor", "accelerator"], default=[])
    parser.add_argument("--systems", nargs="+", choices=systems.NAMES, default=systems.NAMES)
    args, rest = parser.parse_known_args(argv)
    if wrong := [word for word in rest if not (word.startswith("--config.") and "=" in word)]:
        parser.error(f"unrecognized arguments: {' '.join(wrong)}")
    if not 60 * args.minutes > _SAVING_SECONDS:
        parser.error(f"--minutes is {args.minutes}, which saving alone may take; give more")
    deadline = time.monotonic() + 60 * args.minutes
    changes = dict(word.removeprefix("--config.").split("=", 1) for word in rest)
    try:
        resolve(first_row.RUN.config, {**first_row.RUN.overrides, **changes})
        if "data.dir" in changes:
            raise UsageError("the data is prepared in --workdir; leave out --config.data.dir")
        if not args.maps.exists():
            raise InputError(f"{args.maps}: no such folder; give one of MAPS")
        with filelock.FileLock(args.workdir / ".lock", timeout=0):
            _begin(args, changes)
            return run(stages(args, changes), _saved(args.results)["progress"], deadline)
    except filelock.Timeout:
        print(f"error: {args.workdir}: it is in use by another run; stop that first", file=sys.stderr)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
    return 1


def _begin(args: argparse.Namespace, changes: dict[str, str]) -> None:
    """A few steps' trial must never pass for the whole run, nor replace its results."""
    asked: dict[str, Any] = {key: x for key, x in changes.items() if key not in INCIDENTAL}
    asked |= {"maps": args.maps.resolve(), "results": args.results.resolve(), "systems": list(args.systems)}
    text, path = json.dumps(asked, sort_keys=True, default=str), args.workdir / "options.json"
    ours = path.exists() and json.loads(path.read_text())["results"] == str(asked["results"])
    if not ours and (kept := [x for x in _saved(args.results).values() if x.exists()]):
        raise InputError(f"{kept[0]}: it is another run's, and is kept; give another --results")
    if not path.exists() or not is_ready("maps", args.workdir / "data"):
        write_text(path, text)
    elif path.read_text() != text:
        raise UsageError(
            f"{args.workdir}: it was begun with {path.read_text()}; repeat those, or give another --workdir "
            "and --results"
        )


def _saved(results: Path) -> dict[str, Path]:
    names = ("progress.json", "doctor.txt", "accelerator.md", "table.md", "record.json", "metrics.jsonl")
    return {Path(x).stem: results / x for x in names} | {"weights": results / f"{first_row.NAME}.safetensors"}


def stages(args: argparse.Namespace, changes: dict[str, str]) -> Iterator[Stage]:
    saved, tables = _saved(args.results), args.workdir / "tables"
    record = tables / first_row.NAME / "record.json"
    loaders = min(_MOST_LOADERS, (os.cpu_count() or 1) // 4 * 2)
    changes = {"data.dir": str(args.workdir / "data"), "data.workers": str(loaders), **changes}

    def options(values: dict[str, Any]) -> list[str]:
        return [f"--config.{key}={value}" for key, value in values.items()]

    def save_training() -> None:
        for path in [*tables.glob("runs/*/metrics.jsonl"), *filter(Path.exists, [record])]:
            write_bytes(saved[path.stem], path.read_bytes())

    yield Stage(
        "prepare", [*_AMT_JAX, "prepare", "maps", "--source", args.maps, "--data-dir", changes["data.dir"]]
    )
    if "doctor" not in args.skip:
        row = f"--config={first_row.RUN.config}", *options({**first_row.RUN.overrides, **changes})
        yield Stage("doctor", [*_AMT_JAX, "doctor", *row, "--workdir", tables], saved["doctor"])
    if "accelerator" not in args.skip:
        part = [sys.executable, "-m", "benchmarks", "accelerator", "--systems", *args.systems]
        limits = f"--minutes={_BENCHMARK_MINUTES}", "--workdir", args.workdir / "accelerator"
        yield Stage("accelerator", [*part, *limits], saved["accelerator"], needed=False)
    reproduce = [*_AMT_JAX, "reproduce", first_row.__file__, "--workdir", tables, *options(changes)]
    # Groups would set a flag of XLA, and the step that `doctor` compiled would not be found in the cache.
    yield Stage("training", [*reproduce, "--one-at-a-time"], saved["table"], save=save_training)
    ((trained,),) = json.loads(record.read_text())["rows"].values()
    model = f"{tables / 'runs' / trained['run']}@{trained['checkpoint']}"
    if not saved["weights"].exists():
        yield Stage("export", [*_AMT_JAX, "export", model, "--output", saved["weights"]])


def run(stages: Iterator[Stage], progress: Path, deadline: float) -> int:
    """Runs those that have not ended. One that failed is tried again, if the later ones need it."""
    known, failed = json.loads(progress.read_text()) if progress.exists() else {}, []
    for stage in stages:
        last = known.get(stage.name, {"status": STOPPED, "seconds": 0})
        if last["status"] == STOPPED or (last["status"] and stage.needed):
            start = time.monotonic()
            status = _execute(stage, deadline - _SAVING_SECONDS)
            stage.save()
            seconds = round(last["seconds"] + time.monotonic() - start)
            last = known[stage.name] = {"status": status, "seconds": seconds}
            write_text(progress, json.dumps(known, indent=1) + "\n")
        if last["status"] == STOPPED:
            print(f"stopped in {stage.name}; the same command goes on from there", file=sys.stderr)
            return STOPPED
        if last["status"]:
            failed.append(stage.name)
            if stage.needed:
                break
    if failed:
        print(f"error: {' and '.join(failed)} failed; see above, and {progress.parent}", file=sys.stderr)
    else:
        print(f"finished; the results are in {progress.parent}")
    return int(bool(failed))


def _execute(stage: Stage, until: float) -> int:
    """In a process of its own, which frees the accelerator as it ends. SIGTERM and Ctrl-C reach it too."""
    if time.monotonic() >= until:
        return STOPPED
    print(f"== {stage.name}", flush=True)
    if stage.output:
        write_text(stage.output, "")
    with stage.output.open("a") if stage.output else contextlib.nullcontext() as output:
        process = subprocess.Popen(list(map(str, stage.command)), stdout=output)
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status = process.wait(None if math.isinf(until) else until - time.monotonic())
    except (subprocess.TimeoutExpired, KeyboardInterrupt):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler may send it twice
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_SAVING_SECONDS - 2)
        status = STOPPED
    finally:
        process.kill()
        process.wait()
        signal.signal(signal.SIGTERM, usual)
    if stage.output:
        print(stage.output.read_text(), end="", flush=True)
    return STOPPED if status == -signal.SIGTERM else status


if __name__ == "__main__":
    sys.exit(main())
