"""python -m benchmarks.scaling: each `paper` step compiled for 8, 64 and 256 simulated devices."""

import math

import jax

from amt_jax.configs.loading import names, resolve
from amt_jax.diagnostics.plan import plan, state_bytes
from amt_jax.training.build import build, build_sharded

DEVICES, FSDP = (8, 64, 256), 8


def row(name: str) -> list[str]:
    each = math.ceil(resolve(name).batch_size / DEVICES[0])
    configs = [resolve(name, {"batch_size": each * count, "mesh.fsdp": FSDP}) for count in DEVICES]
    plans = [plan(config, jax.devices()[:count]) for config, count in zip(configs, DEVICES, strict=True)]
    whole = resolve(name, {"batch_size": 1})
    unsplit = state_bytes(build_sharded(whole, *build(whole), jax.devices()[:1]).like)
    # Whatever gathered a batch would grow with it.
    moved = [sum(transfer.bytes for transfer in cost.transfers) for cost in plans]
    return [
        f"`{name}`",
        str(each),
        " / ".join(f"{cost.flops / 1e9:,.1f}" for cost in plans),
        " / ".join(f"{cost.memory_bytes / 1e6:,.0f}" for cost in plans),
        f"{unsplit / 1e6:,.1f} / {plans[0].state_bytes / 1e6:,.1f}",
        " / ".join(f"{size / 1e6:,.2f}" for size in moved),
    ]


if __name__ == "__main__":
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", DEVICES[-1])
    print(
        "| Config | Batch a device | GFLOP | Memory, MB | State without / with FSDP, MB | Communicated, MB |"
    )
    print("|---|---|---|---|---|---|")
    for config_name in names():
        print(f"| {' | '.join(row(config_name))} |", flush=True)
