import argparse
import collections
import json
from typing import TYPE_CHECKING, Any

from amt_jax import registry
from amt_jax.cli import options
from amt_jax.errors import UsageError
from amt_jax.host.files import OutputPolicy, write_text

if TYPE_CHECKING:
    from amt_jax.diagnostics.hardware import Hardware

_FORMAT_VERSION = 1
_OWN_REPORT = r'\{\s*"format_version": \d+,\s*"target"'
_MAX_DEVICES = 2_048


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    where = parser.add_mutually_exclusive_group(required=True)
    where.add_argument(
        "--target", metavar="HARDWARE", help="use its own compiler: v5e-8, v4-32, h100x8 and the like"
    )
    where.add_argument("--devices", type=int, metavar="N", help="simulate so many with the CPU's compiler")
    parser.add_argument("--json", action=options.AnyPath, metavar="FILE", help="write the figures")
    parser.add_argument(
        "--hlo", action=options.AnyPath, metavar="FILE", help="write the compiled step as text"
    )
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> int:
    from amt_jax.diagnostics.hardware import Hardware

    hardware = Hardware.named(args.target) if args.target else None
    if hardware:
        hardware.prepare_process()
    elif not 1 <= args.devices <= _MAX_DEVICES:
        raise UsageError(f"--devices is {args.devices}; give 1 to {_MAX_DEVICES}")
    _check_outputs(args)
    figures = {"format_version": _FORMAT_VERSION, "target": args.target, **_figures(args, hardware)}
    print(*(f"{name:48}{value}" for name, value in _rows(figures, hardware).items()), sep="\n")
    if not hardware:
        print("Estimates are from XLA's CPU compiler, and count a loop's body once. An accelerator's differ.")
    else:
        times = "Its times leave out collectives" if hardware.is_tpu else "It estimates no time for a GPU"
        print(f"Estimates are the compiler's, and no measurements. {times}.")
    if args.json:
        write_text(args.json, json.dumps(figures, indent=2) + "\n")
    return 0


def _check_outputs(args: argparse.Namespace) -> None:
    from amt_jax.configs.loading import split_spec

    if args.json and args.json == args.hlo:
        raise UsageError(f"--json and --hlo both name {args.json}; give each its own file")
    outputs = OutputPolicy([split_spec(args.config)[0], *args.imports], args.overwrite)
    outputs.require(args.json, own=_OWN_REPORT)
    outputs.require(args.hlo, own="HloModule jit_step,")


def _figures(args: argparse.Namespace, hardware: "Hardware | None") -> dict[str, Any]:
    import jax

    from amt_jax.configs.loading import resolve
    from amt_jax.diagnostics import plan

    jax.config.update("jax_platforms", "cpu")
    if not hardware:
        jax.config.update("jax_num_cpu_devices", args.devices)
    registry.import_modules(args.imports)
    config, devices = resolve(args.config, args.overrides), hardware.devices() if hardware else jax.devices()
    figures = {"devices": len(devices), "fsdp": config.mesh.fsdp, "batch_size": config.batch_size}
    try:
        cost = (
            plan.plan(config, devices, hardware.compiler_options) if hardware else plan.plan(config, devices)
        )
    except plan.DoesNotFit as error:
        return figures | {"fits": False, "refusal": str(error)}
    if args.hlo:
        write_text(args.hlo, cost.text)
    moved: collections.Counter[str] = collections.Counter()
    for transfer in cost.transfers:
        moved[transfer.kind] += transfer.bytes
    estimates = {key: getattr(cost, key) for key in ("flops", "memory_bytes", "temporary_bytes")}
    estimates["communicated_bytes"] = dict(sorted(moved.items()))
    if hardware and hardware.is_tpu:
        estimates |= plan.tpu_estimates(config, cost, hardware)
    elif hardware:
        estimates["launches"] = cost.launches
    fits = hardware and cost.memory_bytes <= hardware.usable_bytes
    return figures | {
        "parameters": cost.parameters,
        "state_bytes": cost.state_bytes,
        "fits": fits,
        "estimates": estimates,
    }


def _rows(figures: dict[str, Any], hardware: "Hardware | None") -> dict[str, str]:
    devices, fsdp, batch = figures["devices"], figures["fsdp"], figures["batch_size"]
    rows = {
        "Devices": f"{devices} ({devices // fsdp} data x {fsdp} FSDP)",
        "Batch": f"{batch} ({-(-batch // devices)} a device)",
    }
    if hardware:
        cure = "no; raise config.accumulate or mesh.fsdp, or set config.remat"
        rows[f"Fits in {hardware.usable_bytes / 1e9:.0f} GB a device (estimate)"] = (
            "yes" if figures["fits"] else cure
        )
    if "refusal" in figures:
        return rows | {"The compiler says": figures["refusal"]}
    estimates, moved = figures["estimates"], figures["estimates"]["communicated_bytes"]
    rows |= {
        "Parameters": f"{figures['parameters']:,}",
        **(
            {"FLOPs a step, a device (estimate)": f"{estimates['flops'] / 1e9:,.2f} G"}
            if not hardware or hardware.is_tpu
            else {}
        ),
        "State a device": f"{figures['state_bytes'] / 1e6:,.2f} MB",
        "Memory a device (estimate)": f"{estimates['memory_bytes'] / 1e6:,.2f} MB",
        "Bytes communicated a step, a device (estimate)": f"{sum(moved.values()) / 1e6:,.2f} MB",
        **{f"  {kind}": f"{size / 1e6:,.2f} MB" for kind, size in moved.items()},
    }
    if "launches" in estimates:
        rows["Operations launched a step, a device (estimate)"] = f"{estimates['launches']:,}"
    if "cycles" in estimates:
        rows |= {
            "Million cycles a step (estimate)": f"{estimates['cycles'] / 1e6:,.2f}",
            "Step time (estimate)": f"{1000 * estimates['step_seconds']:,.2f} ms",
            "Share of the peak (estimate)": f"{estimates['share_of_peak']:.1%}",
            "Hours for the run (estimate)": f"{estimates['hours']:,.2f}",
            "Loading cores like this one, in all (estimate)": f"{estimates['loading_cores']:,.1f}",
            "Costliest layers (estimate)": "",
            **{f"  {name} ": f"{share:.1%}" for name, share in estimates["costliest_layers"].items()},
        }
    return rows
