"""Running jobs on every core while holding few results at once."""

import collections
import itertools
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from amt_jax import registry
from amt_jax.errors import InputError

Result = TypeVar("Result")


def run_in_order(jobs: Sequence[Callable[[], Result]], workers: int | None) -> Generator[Result, None, None]:
    """Yields each job's result. One worker means this process; None means a process for each core."""
    workers = min(workers or _cores(), len(jobs))
    if workers <= 1:
        yield from (job() for job in jobs)
        return
    # Spawned, because a forked copy of a process with JAX's or ArrayRecord's threads can deadlock.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_start_worker)
    try:
        futures = (pool.submit(_run, registry.imported(), pickle.dumps(job)) for job in jobs)
        running = collections.deque(itertools.islice(futures, 2 * workers))
        while running:
            yield running.popleft().result()
            running.extend(itertools.islice(futures, 1))
    except BrokenProcessPool as error:
        raise InputError("a worker process died, probably out of memory; pass a smaller --workers") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _cores() -> int:
    """Only Linux tells which of them this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker() -> None:
    # Every core has a worker already, and NumPy's idle threads would spin. It reads this as it is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    follow_parent()


def _run(modules: list[str], job: bytes) -> Any:
    """A job is opened once the user's modules have run, and here, where their errors reach the parent."""
    registry.import_modules(modules)
    return pickle.loads(job)()


def follow_parent() -> None:
    """Leaves Ctrl-C to the parent, and exits if the parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=[multiprocessing.parent_process()], daemon=True).start()


def _exit_after(parent: multiprocessing.process.BaseProcess) -> None:
    parent.join()
    os._exit(1)
