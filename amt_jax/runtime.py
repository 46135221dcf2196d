"""The process around JAX: its compilation cache, and the other processes of a run."""

import importlib.util
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from amt_jax import errors
from amt_jax.errors import InputError, UsageError

T = TypeVar("T")

_CLUSTER_KEYS = ("AMT_COORDINATOR", "AMT_NUM_PROCESSES", "AMT_PROCESS_ID")


def start(cluster: bool = True) -> None:
    """Sets up the whole process, so only commands call it, before JAX computes anything."""
    _cache_compilations()
    if cluster:
        _join_cluster()


def _cache_compilations() -> None:
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "amt-jax"
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):  # with no home to write to, compile every time
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _join_cluster() -> None:
    """Looks for other processes only on a sign that there are some, since JAX's search asks outside hosts."""
    if jax.distributed.is_initialized():
        return
    coordinator, count, index = (os.environ.get(key, "") for key in _CLUSTER_KEYS)
    if coordinator or count or index:
        if not (":" in coordinator and count.isdigit() and index.isdigit() and int(index) < int(count)):
            raise UsageError(
                "set AMT_COORDINATOR to host:port, AMT_NUM_PROCESSES to a count, and AMT_PROCESS_ID to a "
                f"number below it; they are {coordinator!r}, {count!r} and {index!r}"
            )
        if int(count) > 1:
            jax.distributed.initialize(
                coordinator,
                int(count),
                int(index),
                cluster_detection_method="deactivate",
                coordinator_bind_address=coordinator if _is_loopback(coordinator) else None,
            )
    elif int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        jax.distributed.initialize(cluster_detection_method="slurm")
    elif _on_tpu():
        jax.distributed.initialize()


def _is_loopback(address: str) -> bool:
    return address.startswith(("127.", "localhost:"))


def _on_tpu() -> bool:
    google = "0x1ae0"
    if os.environ.get("JAX_PLATFORMS") == "cpu" or not importlib.util.find_spec("libtpu"):
        return False
    return any(
        vendor.read_text().strip() == google for vendor in Path("/sys/bus/pci/devices").glob("*/vendor")
    )


def is_first() -> bool:
    """Whether this is the process that logs and writes."""
    return jax.process_index() == 0


def share(items: Sequence[T]) -> Sequence[T]:
    return items[jax.process_index() :: jax.process_count()]


def gather(work: Callable[[], Any]) -> list[Any]:
    """Every process's JSON-like result. All raise a user's mistake that one finds, so that none waits."""
    if jax.process_count() == 1:
        return [work()]
    try:
        outcome = {"result": work()}
    except (InputError, OSError) as error:
        outcome = {"error": str(error), "kind": type(error).__name__}
    text = json.dumps(outcome).encode()
    longest = multihost_utils.process_allgather(np.int32(len(text))).max()
    rows = multihost_utils.process_allgather(np.frombuffer(text.ljust(longest), np.uint8))
    outcomes = [json.loads(row.tobytes()) for row in rows]
    for failed in (each for each in outcomes if "error" in each):
        raise getattr(errors, failed["kind"], InputError)(failed["error"])
    return [each["result"] for each in outcomes]


def on_first(work: Callable[[], Any]) -> Any:
    """Runs `work` on the first process alone; the others wait for its result."""
    return gather(lambda: work() if is_first() else None)[0]
