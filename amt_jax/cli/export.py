import argparse

from amt_jax.cli import options, process


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "workdir", metavar="MODEL", help="a workdir, with @best, @last or @STEP to pick a checkpoint"
    )
    parser.add_argument(
        "-o",
        "--output",
        action=options.AnyPath,
        required=True,
        metavar="FILE",
        help="the safetensors file to write",
    )


def run(args: argparse.Namespace) -> int:
    process.start_sharing(args.imports, "cpu")
    from amt_jax.storage.stored import read_model, write_model

    write_model(args.output, read_model(args.workdir))
    print(args.output)
    return 0
