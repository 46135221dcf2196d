"""What a command does to its own process before the work."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Sequence

from amt_jax import registry
from amt_jax.errors import InputError
from amt_jax.host import progress
from amt_jax.host.allocator import tune_allocator


def trim_overhead() -> None:
    """For a command that lasts seconds. It must come before NumPy is imported, which starts its threads."""
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle ones spin on the cores that XLA needs
        gc.set_threshold(20_000)  # imports make many objects, and no garbage
        atexit.register(gc.freeze)  # Python then exits without collecting all of JAX's objects


def start_sharing(
    imports: list[str], device: str | None, models: Sequence[str] = (), cluster: bool = False
) -> None:
    """Starts JAX for a command that may run beside a training.

    Left alone, JAX takes a whole TPU, or three quarters of a GPU. The bundled models need neither.
    """
    from amt_jax.storage.bundled import AUTO, BUNDLED

    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if device == "cpu" or not (device or os.environ.get("JAX_PLATFORMS") or set(models) - {AUTO, *BUNDLED}):
        os.environ["JAX_PLATFORMS"] = "cpu"
    elif device and os.environ.get("JAX_PLATFORMS") == "cpu":
        del os.environ["JAX_PLATFORMS"]
    start_runtime(imports, cluster)
    import jax

    if device not in (None, jax.default_backend()):
        extra = {"gpu": "cuda13", "tpu": "tpu"}.get(device or "")
        raise InputError(f"JAX finds no {device} here; install 'jax[{extra}]', or leave out --device")


def start_runtime(imports: list[str], cluster: bool = True, groups: bool = False) -> None:
    """Starts JAX, and imports the user's modules. Of several processes, only the first reports progress."""
    if (platforms := os.environ.get("JAX_PLATFORMS")) and "cpu" not in platforms.split(","):
        os.environ["JAX_PLATFORMS"] += ",cpu"  # which stays second, and serves to compare with
    tune_allocator()
    from amt_jax.host import processes, startup

    if groups:
        startup.let_groups_compile_alone()
    startup.start(cluster)
    if not processes.is_first():
        progress.show(False)
        logging.getLogger("amt_jax").setLevel(logging.WARNING)
    registry.import_modules(imports)
