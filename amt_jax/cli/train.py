import argparse

from amt_jax.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--workdir", required=True, help="a folder or gs:// path for checkpoints and logs")


def run(args: argparse.Namespace) -> int:
    options.start_runtime()
    from amt_jax.configs.loading import resolve
    from amt_jax.storage.workdir import begun_config

    config = resolve(args.config, args.overrides, begun_config(args.workdir))
    from amt_jax.training.loop import train

    train(config, args.workdir)
    return 0
