import argparse

from amt_jax.cli import options, process


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--workdir", required=True, help="a folder or gs:// path for checkpoints and logs")


def run(args: argparse.Namespace) -> int:
    process.start_runtime(args.imports)
    from amt_jax.training.loop import train
    from amt_jax.training.resuming import config_for

    config, origin = config_for(args.config, args.overrides, args.workdir)
    train(config, args.workdir, origin)
    return 0
