"""Work among processes: sharing it out, and waiting for the others."""

import itertools
import json
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax

from amt_jax import errors
from amt_jax.errors import InputError, Preempted, UsageError

T = TypeVar("T")

_POLL_MILLISECONDS = 5_000  # Python handles a signal only between two waits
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
