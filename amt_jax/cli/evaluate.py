import argparse
from pathlib import Path

from amt_jax.cli import options, process
from amt_jax.host.files import refuse_overwriting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser, *options.MODEL_OPTIONS)
    parser.add_argument("--dataset", required=True, help="a prepared dataset's name")
    parser.add_argument("--split", default="test", choices=["train", "validation", "test", "all"])
    options.add_only(parser)
    parser.add_argument("--data-dir", help="where datasets are prepared (default: TFDS's)")
    parser.add_argument(
        "--protocol",
        default="default",
        help="default, label_roll, windows, or a paper's: through_onsets, frame_runs or spread_windows",
    )
    parser.add_argument("--key-release", action="store_true", help="score lengths without the sustain pedal")
    parser.add_argument(
        "--json", action=options.AnyPath, metavar="FILE", help="write every score of every recording"
    )


def run(args: argparse.Namespace) -> int:
    process.start_runtime(args.imports)
    from amt_jax import load
    from amt_jax.data.datasets import open_dataset
    from amt_jax.evaluation.evaluate import evaluate, select
    from amt_jax.host import processes

    refuse_overwriting([Path(args.model)], [Path(args.json)] if args.json else [])
    transcriber = load(args.model, **options.model_options(args))
    dataset = open_dataset(args.dataset, args.split, args.data_dir, pedal=False if args.key_release else None)
    report = evaluate(transcriber, select(dataset, args.only), args.protocol)
    if processes.is_first():
        print(report.summary())
        if args.json:
            report.save(args.json)
    return 0
