import argparse
import json
import logging

from amt_jax.cli import options, process
from amt_jax.errors import UsageError, naming
from amt_jax.host.files import OutputPolicy, write_bytes, write_text

_SECONDS = 10
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "workdir",
        metavar="MODEL",
        help="a bundled model, or a workdir, with @best, @last or @STEP to pick a checkpoint",
    )
    parser.add_argument(
        "-o",
        "--output",
        action=options.AnyPath,
        required=True,
        metavar="FILE",
        help="a .safetensors or .onnx file",
    )
    options.add_overwrite(parser)
    parser.add_argument(
        "--seconds", type=float, metavar="N", help=f"the audio that an ONNX file takes (default: {_SECONDS})"
    )


def run(args: argparse.Namespace) -> int:
    from amt_jax.cli.outputs import check_model_name

    is_onnx = args.output.lower().endswith(".onnx")
    if not is_onnx:
        check_model_name(args.output, ".safetensors or .onnx")
        if args.seconds is not None:
            raise UsageError("--seconds applies only to an .onnx file; leave it out")
    process.start_sharing(args.imports, "cpu")
    from amt_jax.storage.stored import files_of, read_model, require_trained_code, write_model

    policy = OutputPolicy(files_of(args.workdir), args.overwrite)
    policy.require(args.output)
    if is_onnx:
        from amt_jax.inference.onnx_export import as_onnx, check_export, metadata_of

        policy.require(beside := f"{args.output}.json")
        check_export(seconds := _SECONDS if args.seconds is None else args.seconds)
    model = read_model(args.workdir)
    require_trained_code(args.workdir)
    if is_onnx:
        with naming(args.workdir):
            data = as_onnx(model, seconds)
        write_bytes(args.output, data)
        write_text(beside, json.dumps(metadata_of(model), indent=2) + "\n")
        _log.info("%s repeats its metadata, for a browser", beside)
    else:
        write_model(args.output, model)
    print(args.output)
    return 0
