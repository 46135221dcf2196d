import argparse
import collections
import logging

from amt_jax import registry
from amt_jax.cli import options
from amt_jax.errors import UsageError

_MAX_DEVICES = 2_048
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--devices", type=int, required=True, metavar="N", help="how many to simulate")


def run(args: argparse.Namespace) -> int:
    if not 1 <= args.devices <= _MAX_DEVICES:
        raise UsageError(f"--devices is {args.devices}; give 1 to {_MAX_DEVICES}")
    import jax

    from amt_jax.configs.loading import resolve
    from amt_jax.training.build import uneven_batches
    from amt_jax.training.plan import plan

    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", args.devices)
    registry.import_modules(args.imports)
    config = resolve(args.config, args.overrides)
    parts = args.devices * max(config.accumulate, 1)
    for key in ("batch_size", "vat.batch_size"):  # in turn, since the second may follow the first
        if key not in args.overrides and (size := uneven_batches(config, parts).get(key)):
            config[key] = size + -size % parts
            _log.info("the devices need a larger batch: pass --config.%s=%d to train", key, config[key])
    cost = plan(config, jax.devices())

    moved: collections.Counter[str] = collections.Counter()
    for transfer in cost.transfers:
        moved[transfer.kind] += transfer.bytes
    rows = {
        "Devices": f"{args.devices} ({args.devices // config.mesh.fsdp} data x {config.mesh.fsdp} FSDP)",
        "Batch": f"{config.batch_size} ({config.batch_size // args.devices or 1} a device)",
        "Parameters": f"{cost.parameters:,}",
        "FLOPs a step, a device (estimate)": f"{cost.flops / 1e9:,.2f} G",
        "State a device": f"{cost.state_bytes / 1e6:,.2f} MB",
        "Memory a device (estimate)": f"{cost.memory_bytes / 1e6:,.2f} MB",
        "Bytes communicated a step, a device (estimate)": f"{moved.total() / 1e6:,.2f} MB",
        **{f"  {kind}": f"{size / 1e6:,.2f} MB" for kind, size in sorted(moved.items())},
    }
    print(*(f"{name:48}{value}" for name, value in rows.items()), sep="\n")
    print("Estimates are from XLA's CPU compiler, and count a loop's body once. An accelerator's differ.")
    return 0
