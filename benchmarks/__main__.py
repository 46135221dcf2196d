"""python -m benchmarks [PART...]; `docs/benchmarks.md` has method and results."""

import argparse
from pathlib import Path

from benchmarks import accelerator, commands, feeding, pipeline, systems

USUAL = {"systems": systems, "commands": commands, "pipeline": pipeline, "feeding": feeding}
PARTS = USUAL | {"accelerator": accelerator}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(USUAL)} (default: those), or accelerator"
    )
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--systems", nargs="+", choices=systems.NAMES, default=systems.NAMES)
    parser.add_argument("--no-bfloat16", dest="bfloat16", action="store_false")
    parser.add_argument("--recordings", type=Path, help="a folder of recordings, for `commands`")
    parser.add_argument("--basic-pitch", default="basic-pitch", help="that command, from its own environment")
    parser.add_argument("--batch-size", type=int, help="for `accelerator` (default: the paper's, up to 8)")
    parser.add_argument("--minutes", type=float, default=7.5, help="the time that `accelerator` may take")
    parser.add_argument(
        "--workdir", type=Path, help="where `accelerator` keeps its figures, and resumes from"
    )
    args = parser.parse_args()
    parts = args.parts or list(USUAL)
    if set(parts) - set(PARTS) or ("commands" in parts and not args.recordings):
        parser.error(f"choose from {', '.join(PARTS)}; commands needs --recordings")
    rows = {
        "systems": systems.rows(args.systems, args.repeats, args.bfloat16),
        "commands": commands.rows(args.recordings, args.basic_pitch, args.repeats),
        "pipeline": pipeline.rows(args.repeats),
        "feeding": feeding.rows(args.repeats),
        "accelerator": accelerator.rows(args.systems, args.batch_size, args.minutes, args.workdir),
    }
    for part in parts:
        headings = PARTS[part].HEADINGS
        print(f"\n| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
        for row in rows[part]:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
