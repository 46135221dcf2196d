import argparse

from amt_jax.cli import options, process
from amt_jax.host.files import OutputPolicy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser, *(name for name in options.MODEL_OPTIONS if name != "program"))
    parser.add_argument("--dataset", required=True, help="a prepared dataset's name")
    parser.add_argument("--split", default="test", choices=["train", "validation", "test", "all"])
    options.add_only(parser)
    parser.add_argument("--data-dir", help="where datasets are prepared (default: TFDS's)")
    parser.add_argument(
        "--protocol",
        default="default",
        help="default, label_roll, windows, or a paper's: through_onsets, frame_runs, spread_windows or mt3",
    )
    parser.add_argument("--key-release", action="store_true", help="score lengths without the sustain pedal")
    parser.add_argument(
        "--json", action=options.AnyPath, metavar="FILE", help="write every score of every recording"
    )
    parser.add_argument(
        "--report",
        action=options.AnyPath,
        metavar="DIR",
        help="write a page of the errors, and the notes heard",
    )
    options.add_overwrite(parser)
    parser.add_argument(
        "--tune", action="store_true", help="score with the thresholds that do best on the validation split"
    )


def run(args: argparse.Namespace) -> int:
    process.trim_overhead()
    process.start_runtime(args.imports)
    from amt_jax.evaluation.api import evaluate_model
    from amt_jax.evaluation.report import OWN_START
    from amt_jax.host import processes
    from amt_jax.storage.stored import files_of

    processes.on_first(
        lambda: OutputPolicy(files_of(args.model), args.overwrite).require(args.json, own=OWN_START)
    )
    report = evaluate_model(
        args.model,
        args.dataset,
        args.split,
        args.data_dir,
        only=args.only,
        protocol=args.protocol,
        key_release=args.key_release,
        tune=args.tune,
        report=args.report,
        overwrite=args.overwrite,
        **options.model_options(args),
    )
    if processes.is_first():
        print(report.summary())
        if args.json:
            report.save(args.json)
    return 0
