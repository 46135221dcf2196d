"""Descriptions of accelerators, so that a step can be compiled for them on another machine."""

import dataclasses
import importlib.util
import os
import pkgutil
import re
from typing import Any

from amt_jax.errors import InputError, UsageError


@dataclasses.dataclass(frozen=True)
class Chip:
    memory_bytes: float
    peak_flops: float = 0  # in bfloat16
    hertz: float = 0
    cores: int = 1  # a TPU slice's name counts cores, not chips
    axes: int = 2  # of a TPU slice


# From the makers' data sheets.
TPUS = {
    "v4": Chip(32 * 2**30, 275e12, 1.05e9, cores=2, axes=3),
    "v5e": Chip(16 * 2**30, 197e12, 1.5e9),
    "v5p": Chip(95 * 2**30, 459e12, 1.75e9, cores=2, axes=3),
    "v6e": Chip(32 * 2**30, 918e12, 1.75e9),
}
_MOST_CHIPS = {2: 256, 3: 2048}  # by a slice's axes
GPUS = {"a100": Chip(80e9), "h100": Chip(80e9)}
# Major compute capability, multiprocessors, float units in each, and kilobytes of shared memory in each.
_CARDS = {"a100": (8, 108, 64, 164), "h100": (9, 132, 128, 228)}
_GPUS_A_HOST = 8


@dataclasses.dataclass(frozen=True)
class Hardware:
    kind: str
    chips: int

    @classmethod
    def named(cls, name: str) -> "Hardware":
        found = re.fullmatch(r"(\w+)[-x](\d{1,5})", name.lower().replace("v5litepod", "v5e"))
        kind, number = (found[1], int(found[2])) if found else ("", 0)
        if kind in GPUS and number and (number <= _GPUS_A_HOST or number % _GPUS_A_HOST == 0):
            return cls(kind, number)
        if kind in TPUS:
            chips, spare = divmod(number, TPUS[kind].cores)
            if not spare and chips.bit_count() == 1 and 4 <= chips <= _MOST_CHIPS[TPUS[kind].axes]:
                return cls(kind, chips)
        raise UsageError(
            f"{name!r} names no hardware that is known; give a slice such as v5e-8, v4-32, v5p-16 or v6e-16, "
            "or GPUs such as h100x8 or a100x4"
        )

    @property
    def is_tpu(self) -> bool:
        return self.kind in TPUS

    @property
    def chip(self) -> Chip:
        return (TPUS | GPUS)[self.kind]

    @property
    def usable_bytes(self) -> float:
        """JAX takes three quarters of a GPU's memory, unless it is told otherwise."""
        return self.chip.memory_bytes * (1 if self.is_tpu else 0.75)

    def prepare_process(self) -> None:
        """Call it before JAX is imported. Left alone, libtpu would ask a metadata server where it runs."""
        plug_ins = importlib.util.find_spec("jax_plugins")
        modules = pkgutil.iter_modules(plug_ins.submodule_search_locations) if plug_ins else ()
        if not (
            importlib.util.find_spec("libtpu") if self.is_tpu else any("cuda" in x.name for x in modules)
        ):
            extra = "tpu" if self.is_tpu else "cuda13"
            raise InputError(
                f"the compiler for {self.kind} is missing; pip install 'jax[{extra}]', on any Linux machine"
            )
        os.environ.update(JAX_PLATFORMS="cpu", TPU_SKIP_MDS_QUERY="1")
        if self.is_tpu:
            family = self.kind.replace("v5e", "v5litepod")
            os.environ.update(TPU_ACCELERATOR_TYPE=f"{family}-{self.chips * self.chip.cores}")
            os.environ.update(TPU_WORKER_HOSTNAMES="localhost", ALLOW_MULTIPLE_LIBTPU_LOAD="1")

    def devices(self) -> list[Any]:
        from jax.experimental import topologies

        if self.is_tpu:
            sides = [1] * self.chip.axes
            for doubling in range(self.chips.bit_length() - 1):
                sides[doubling % len(sides)] *= 2
            shape = "x".join(map(str, sorted(sides) if min(sides) > 1 else sides))
            # In use, a chip's two cores are one device.
            joined = {"chip_config_name": "megacore"} if self.chip.cores == 2 else {}
            return topologies.get_topology_desc(f"{self.kind}:{shape}", "tpu", **joined).devices
        hosts = -(-self.chips // _GPUS_A_HOST)
        shape = f"1x{hosts}x{self.chips // hosts}"
        return topologies.get_topology_desc(
            self.kind, "cuda", target_config=self._card(), topology=shape
        ).devices

    @property
    def compiler_options(self) -> dict[str, Any]:
        """Tuning would run kernels on the card. Without it, a product that Triton refuses has no other
        kernel, so all go to cuBLAS."""
        return {} if self.is_tpu else {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}

    def _card(self) -> str:
        """XLA's `GpuTargetConfigProto`, as text."""
        major, processors, units, shared = _CARDS[self.kind]
        return f"""
            platform_name: "CUDA"
            device_description_str: "NVIDIA {self.kind.upper()}"
            dnn_version_info {{ major: 9 minor: 12 }}
            gpu_device_info {{
                cuda_compute_capability {{ major: {major} }}
                core_count: {processors} fpus_per_core: {units} clock_rate_ghz: 1.4
                threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
                block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
                registers_per_core_limit: 65536 registers_per_block_limit: 65536
                shared_memory_per_block: 49152 shared_memory_per_block_optin: {(shared - 1) * 1024}
                shared_memory_per_core: {shared * 1024} l2_cache_size: {40 * 2**20}
                device_memory_size: {int(self.chip.memory_bytes)} memory_bandwidth: {2 * 10**12}
            }}
        """
