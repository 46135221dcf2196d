import argparse
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from amt_jax import progress
from amt_jax.cli import options
from amt_jax.cli.main import report
from amt_jax.errors import InputError
from amt_jax.files import refuse_overwriting

if TYPE_CHECKING:
    from amt_jax.cli.outputs import Job
    from amt_jax.inference.transcriber import Transcriber

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="audio or video files, and folders of them"
    )
    parser.add_argument("-o", "--output", default=".", metavar="PATH", help="a folder, or one input's file")
    parser.add_argument("--format", default="", help="any of mid,csv,tsv,png,npz,wav (default: mid)")
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    parser.add_argument("--start", type=float, default=0.0, help="begin this many seconds in")
    parser.add_argument("--end", type=float, help="stop this many seconds in")
    parser.add_argument(
        "--tempo", type=float, default=120, metavar="BPM", help="moves no note (default: 120)"
    )
    options.add_model(parser, *options.TUNING)


def run(args: argparse.Namespace) -> int:
    options.trim_overhead()
    from amt_jax.audio.decode import check_range
    from amt_jax.cli.outputs import plan_jobs
    from amt_jax.notes.midi_writing import check_tempo

    check_tempo(args.tempo)
    check_range(args.start, args.end)
    jobs = plan_jobs(args.inputs, args.output, args.format.lower().replace(",", " ").split())
    sources = [job.source for job in jobs]

    options.start_runtime()
    from amt_jax import load, runtime

    transcriber = load(args.model, **options.tuning(args))
    transcriber.compile_together()
    mine, failed = runtime.share(jobs), False
    with progress.task("transcribing", len(mine), "file", shown=len(mine) > 1) as advance:
        for job in mine:
            try:
                _transcribe(transcriber, job, sources, args)
            except (InputError, OSError) as error:
                report(error)
                failed = True
            advance(1)
    return int(any(runtime.gather(lambda: failed)))


def _transcribe(
    transcriber: "Transcriber", job: "Job", sources: Sequence[Path], args: argparse.Namespace
) -> None:
    from amt_jax.inference import saving
    from amt_jax.inference.transcriber import joined

    if job.source.is_dir():
        raise InputError(f"{job.source}: no audio or video file is in this folder; check the path")
    targets = dict(job.targets)
    for name, path in job.targets.items():
        if path.exists():
            refuse_overwriting(sources, [path])
            if not args.overwrite and job.source.exists():
                _log.info("%s exists, and is kept; --overwrite replaces it", targets.pop(name))
    if not targets:
        return

    grid = transcriber.system.grid
    blocks = transcriber.activations(job.source, start=args.start, end=args.end)
    rolls = joined(blocks, grid.pitches) if "npz" in targets else {}
    notes = transcriber.decode([rolls] if rolls else blocks).shifted(args.start)
    for name, path in targets.items():
        if name == "npz":
            saving.save_activations(rolls, grid, args.start, path)
        elif name == "wav":
            saving.save_playback(notes, path)
        else:
            notes.save(path, tempo=args.tempo)
        print(path, flush=True)
