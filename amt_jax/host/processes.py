"""Work among processes: sharing it out, and waiting for the others."""

import concurrent.futures
import itertools
import json
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from amt_jax import errors
from amt_jax.errors import InputError, Preempted, UsageError

T = TypeVar("T")

_FOR_EVER = 365 * 24 * 3600 * 1000  # milliseconds
_SHORTEST_MESSAGE = 1024
_gatherings = itertools.count()
_first_process: int | None = None


def refuse_forked() -> None:
    """A fork copies none of JAX's threads, so the child of a process that has computed would hang."""
    global _first_process
    _first_process = _first_process or os.getpid()
    if _first_process != os.getpid():
        raise UsageError(
            "this process was forked from one that has loaded a model, and JAX would hang in it; start "
            "workers with multiprocessing.get_context('spawn')"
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
    _wait_for_the_others()
    text = json.dumps(value).encode()
    longest = int(multihost_utils.process_allgather(np.int32(len(text))).max())
    padded = text.ljust(max(2 ** longest.bit_length(), _SHORTEST_MESSAGE))  # each length is compiled for
    return [
        json.loads(row.tobytes()) for row in multihost_utils.process_allgather(np.frombuffer(padded, "B"))
    ]


def _wait_for_the_others() -> None:
    """At the coordinator, which ends the run only when a host has died. The devices' own collectives give up
    on a slow host, on CPUs after 30 s."""
    import orbax.checkpoint as ocp

    barrier, passed = ocp.multihost.get_barrier_sync_fn(), concurrent.futures.Future[None]()

    def wait(name: str) -> None:
        try:
            passed.set_result(barrier(key=name, timeout_ms=_FOR_EVER))
        except Exception as error:
            passed.set_exception(error)

    # In a thread, because Python handles no signal during the call.
    threading.Thread(target=wait, args=[f"amt-jax/{next(_gatherings)}"], daemon=True).start()
    passed.result()
