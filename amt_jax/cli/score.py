import argparse
from pathlib import Path

from amt_jax import registry
from amt_jax.cli import options
from amt_jax.cli.main import report
from amt_jax.errors import InputError, naming


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("reference", type=options.local_path, help="a note file, or a folder of them")
    parser.add_argument("estimate", type=options.local_path, help="the same; folders are paired by file stem")
    parser.add_argument(
        "--json", action=options.AnyPath, metavar="FILE", help="write every score of every recording"
    )
    parser.add_argument(
        "--protocol",
        default="default",
        metavar="NAME",
        help="default, label_roll, or a paper's: through_onsets or frame_runs",
    )
    parser.add_argument("--key-release", action="store_true", help="score lengths without the sustain pedal")
    options.add_table_lengths(parser)
    parser.add_argument(
        "--plot",
        type=options.local_path,
        nargs="?",
        const=Path(),
        metavar="PATH",
        help="draw hits, misses and false notes, to one pair's picture file or to a folder (default: here)",
    )


def run(args: argparse.Namespace) -> int:
    registry.import_modules(args.imports)
    from amt_jax.evaluation.comparing import read_pair
    from amt_jax.evaluation.matching import match
    from amt_jax.evaluation.note_files import FILE_GRID, protocol_for_notes, score_notes
    from amt_jax.evaluation.pairs import pair_files
    from amt_jax.evaluation.report import Report
    from amt_jax.host.files import refuse_overwriting
    from amt_jax.notes.plot import save_comparison

    rules = protocol_for_notes(args.protocol)
    pairs = pair_files(args.reference, args.estimate)
    refuse_overwriting(
        [path for pair in pairs.values() for path in pair], [Path(args.json)] if args.json else []
    )
    scores, pedals, flat = {}, set(), []
    for name, (true, estimated) in pairs.items():
        try:
            reference, estimate, pedal, has_velocities = read_pair(
                true, estimated, args.key_release, args.table_lengths
            )
            with naming(name):
                scores[name], compared = score_notes(rules, reference, estimate)
            pedals.add(pedal)
            flat += [] if has_velocities else [name]
            if args.plot:
                is_file = args.plot.suffix and not args.reference.is_dir()
                picture = args.plot if is_file else args.plot / f"{name}.score.png"
                save_comparison(*match(*compared), picture, name)
        except (InputError, OSError) as error:
            report(error)
            scores.pop(name, None)
    if scores:
        line = rules.describe(pedals.pop() if len(pedals) == 1 else None, FILE_GRID, whole=True)
        result = Report(scores, line, {}, tuple(flat))
        print(result.summary())
        if args.json:
            result.save(args.json)
    return int(len(scores) < len(pairs))
