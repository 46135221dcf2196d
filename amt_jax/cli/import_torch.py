import argparse

from amt_jax.cli import options, process
from amt_jax.errors import naming
from amt_jax.host.files import OutputPolicy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "checkpoint", type=options.local_path, help="a state dictionary or a Lightning checkpoint"
    )
    options.add_config(parser)
    parser.add_argument(
        "-o", "--output", action=options.AnyPath, required=True, metavar="FILE", help="the model to write"
    )
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> int:
    from amt_jax.cli.outputs import check_model_name

    OutputPolicy([args.checkpoint, args.config], args.overwrite).require(args.output)
    check_model_name(args.output)
    process.start_sharing(args.imports, "cpu")
    from amt_jax.configs.loading import resolve
    from amt_jax.storage.stored import StoredModel, write_model
    from amt_jax.storage.torch_file import read_torch_file
    from amt_jax.storage.torch_names import import_variables
    from amt_jax.training.build import build

    config = resolve(args.config, args.overrides)
    pipeline, _ = build(config)
    tensors = read_torch_file(args.checkpoint)
    with naming(args.checkpoint):
        variables = import_variables(tensors, pipeline)
    write_model(args.output, StoredModel(config.to_dict(), pipeline, variables))
    print(args.output)
    return 0
