import argparse
from pathlib import Path

from amt_jax import registry
from amt_jax.cli import options
from amt_jax.cli.main import report
from amt_jax.host.files import OutputPolicy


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
        help="default, label_roll, or a paper's: through_onsets, frame_runs or mt3",
    )
    parser.add_argument(
        "--key-release",
        dest="lengths",
        action="store_const",
        const="key_release",
        help="score lengths without the sustain pedal",
    )
    options.add_table_lengths(parser)
    parser.add_argument(
        "--plot",
        type=options.local_path,
        nargs="?",
        const=Path(),
        metavar="PATH",
        help="draw hits, misses and false notes, to one pair's picture file or to a folder (default: here)",
    )
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> int:
    registry.import_modules(args.imports)
    from amt_jax.evaluation.matching import match
    from amt_jax.evaluation.note_files import protocol_for_notes
    from amt_jax.evaluation.pairs import pair_files
    from amt_jax.evaluation.report import OWN_START
    from amt_jax.evaluation.scoring_pairs import score_pairs
    from amt_jax.notes.notes import Notes
    from amt_jax.notes.plot import save_comparison

    rules = protocol_for_notes(args.protocol)
    pairs = pair_files(args.reference, args.estimate)
    pictures, failures = {}, []
    if args.plot:
        is_file = args.plot.suffix and not args.reference.is_dir() and not args.plot.is_dir()
        pictures = {name: args.plot if is_file else args.plot / f"{name}.score.png" for name in pairs}
    policy = OutputPolicy((path for pair in pairs.values() for path in pair), args.overwrite)
    policy.require(args.json, own=OWN_START)
    policy.require(*pictures.values())

    def fail(error: Exception) -> None:
        report(error)
        failures.append(error)

    def draw(name: str, reference: Notes, estimate: Notes) -> None:
        if pictures:
            hits, misses, false_notes = match(reference, estimate)
            save_comparison(estimate[hits], reference[misses], estimate[false_notes], pictures[name], name)

    result = score_pairs(pairs, rules, args.lengths, args.table_lengths, fail, draw)
    if result.recordings:
        print(result.summary())
        if args.json:
            result.save(args.json)
    return int(bool(failures))
