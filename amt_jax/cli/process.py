"""What a command does to its own process before the work."""

import atexit
import gc
import logging
import os
import sys

from amt_jax import progress
from amt_jax.allocator import tune_allocator


def trim_overhead() -> None:
    """For a command that lasts seconds. It must come before NumPy is imported, which starts its threads."""
    if "numpy" not in sys.modules:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle ones spin on the cores that XLA needs
        gc.set_threshold(20_000)  # imports make many objects, and no garbage
        atexit.register(gc.freeze)  # Python then exits without collecting all of JAX's objects


def start_runtime(cluster: bool = True) -> None:
    """Starts JAX. Of several processes, only the first then reports its progress."""
    tune_allocator()
    from amt_jax import runtime, startup

    startup.start(cluster)
    if not runtime.is_first():
        progress.show(False)
        logging.getLogger("amt_jax").setLevel(logging.WARNING)
