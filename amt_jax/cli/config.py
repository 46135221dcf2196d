import argparse
import json

from amt_jax.cli import options, process


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)


def run(args: argparse.Namespace) -> int:
    process.start_sharing(args.imports, "cpu")
    from amt_jax.configs.loading import resolve
    from amt_jax.training.build import build

    config = resolve(args.config, args.overrides)
    build(config)  # so that a mistake shows here
    print(json.dumps(config.to_dict(), indent=2))
    return 0
