"""Sets up JAX for the whole process: the cluster that it joins, and its compilation cache."""

import importlib.util
import logging
import os

import jax

from amt_jax.errors import InputError, UsageError
from amt_jax.host import cache, processes
from amt_jax.host.accelerators import has_tpu

_CLUSTER_KEYS = ("AMT_COORDINATOR", "AMT_NUM_PROCESSES", "AMT_PROCESS_ID")
NO_SHARED_TUNING = "--xla_gpu_shard_autotuning=false"
_log = logging.getLogger(__name__)


def start(cluster: bool = True) -> None:
    """Joins any cluster, and sets up the cache. Commands call it before JAX computes; the library never."""
    if cluster and not jax.distributed.is_initialized():
        # Its handler would swallow SIGTERM. Training has one of its own, and other work should just end.
        jax.config.update("jax_enable_preemption_service", False)
        _join_cluster()
    try:
        jax.devices()
    except RuntimeError as error:
        raise InputError(
            f"JAX cannot start its devices ({error!s:.400}); install the amt-jax extra that suits them and "
            "their driver, or set JAX_PLATFORMS=cpu"
        ) from error
    _cache_compilations()


def _cache_compilations() -> None:
    given = jax.config.values["jax_compilation_cache_dir"]

    def chosen() -> str:
        return str(cache.folder_for_jax() or "") if given is None else given

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    jax.config.update("jax_compilation_cache_dir", None)  # until the processes agree
    folder = processes.on_first(chosen)
    # Only process 0 writes the cache. If it alone loaded a step, GPUs would wait for ever for it to autotune.
    if folder and (processes.count() == 1 or processes.all_see(folder)):
        jax.config.update("jax_compilation_cache_dir", folder)
    elif given and processes.is_first():
        _log.warning("the hosts do not share %s, so nothing is cached; give a shared folder or bucket", given)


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
    elif int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1 and not _typed_at_a_shell():
        jax.distributed.initialize(cluster_detection_method="slurm")
    elif _on_tpu():
        jax.distributed.initialize()


def _typed_at_a_shell() -> bool:
    """The shell of `srun --pty` has its step's variables, but no other task runs what is typed there.

    Slurm gives a task no terminal, or has it lead the terminal's session. A shell's jobs do not lead it.
    """
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return os.getpgrp() != os.getsid(0)


def _is_loopback(address: str) -> bool:
    return address.startswith(("127.", "localhost:"))


def _on_tpu() -> bool:
    return os.environ.get("JAX_PLATFORMS") != "cpu" and bool(importlib.util.find_spec("libtpu")) and has_tpu()


def let_groups_compile_alone() -> None:
    """XLA shares the tuning of GPU kernels among all processes, which must then compile the same programs."""
    if importlib.util.find_spec("jax_plugins"):
        os.environ["XLA_FLAGS"] = f"{NO_SHARED_TUNING} {os.environ.get('XLA_FLAGS', '')}"
