"""The process around JAX: its compilation cache, and the other processes of a run."""

import importlib.util
import itertools
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax

from amt_jax import errors
from amt_jax.errors import InputError, Preempted, UsageError
from amt_jax.files import cache_folder

T = TypeVar("T")

_CLUSTER_KEYS = ("AMT_COORDINATOR", "AMT_NUM_PROCESSES", "AMT_PROCESS_ID")
_POLL_MILLISECONDS = 5_000  # Python handles a signal only between two waits
_gatherings = itertools.count()


def start(cluster: bool = True) -> None:
    """Sets up the whole process, so only commands call it, before JAX computes anything."""
    if cluster and not jax.distributed.is_initialized():
        # Its handler would swallow SIGTERM. Training has one of its own, and other work should just end.
        jax.config.update("jax_enable_preemption_service", False)
        _join_cluster()
    _cache_compilations()


def _cache_compilations() -> None:
    """Several processes get no cache unless they are given one to share. Only the first writes it, so with
    one on each host the others would compile alone, and on GPUs wait for the first to join the tuning."""
    if jax.config.values["jax_compilation_cache_dir"] is None and not jax.distributed.is_initialized():
        try:
            (folder := cache_folder()).mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):  # with no home to write to, compile every time
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _join_cluster() -> None:
    """Looks for other processes only on a sign that there are some, since JAX's search asks outside hosts."""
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
    """Every process's JSON-like result, however long each takes. If one fails, all do, so that none waits."""
    if jax.process_count() == 1:
        return [work()]
    try:
        result = work()
    except (Exception, Preempted) as error:
        _exchange({"error": str(error) or repr(error), "kind": type(error).__name__})
        raise
    outcomes = _exchange({"result": result})
    for index, outcome in enumerate(outcomes):
        if "error" in outcome:
            raise getattr(errors, outcome["kind"], InputError)(f"process {index}: {outcome['error']}")
    return [each["result"] for each in outcomes]


def together(work: Callable[[], T]) -> T:
    """This process's own result, once every process has one."""
    results = []
    gather(lambda: results.append(work()))
    return results[0]


def on_first(work: Callable[[], Any]) -> Any:
    """Runs `work` on the first process alone; the others wait for its result."""
    return gather(lambda: work() if is_first() else None)[0]


def _exchange(value: Any) -> list[Any]:
    """Goes through JAX's coordinator, which has no public handle. The devices' own collectives give up on a
    slow host, on CPUs after 30 s, whereas the coordinator ends the run only when a host has died."""
    from jax._src.distributed import global_state

    client: Any = global_state.client
    number = next(_gatherings)

    def wait_for(key: str) -> Any:
        while True:
            try:
                return json.loads(client.blocking_key_value_get(key, _POLL_MILLISECONDS))
            except jax.errors.JaxRuntimeError as error:
                if "DEADLINE_EXCEEDED" not in str(error):
                    raise

    client.key_value_set(f"amt-jax/{number}/{jax.process_index()}", json.dumps(value))
    values = [wait_for(f"amt-jax/{number}/{index}") for index in range(jax.process_count())]
    client.key_value_delete(f"amt-jax/{number - 1}/{jax.process_index()}")  # which all have read by now
    return values
