"""Work among processes: sharing it out, and waiting for the others.

Every function acts on the current group of devices. That is the whole cluster, except in `on_devices`.
"""

import collections
import concurrent.futures
import contextlib
import contextvars
import functools
import itertools
import json
import os
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Shaped

from amt_jax import errors
from amt_jax.errors import InputError, Preempted, UsageError
from amt_jax.host.buckets import anywhere
from amt_jax.host.files import write_text

T = TypeVar("T")

_FOR_EVER = 365 * 24 * 3600 * 1000  # milliseconds
_SHORTEST_MESSAGE = 1024
_group = contextvars.ContextVar[Sequence[jax.Device] | None]("group", default=None)
_gatherings: dict[str, Iterator[int]] = collections.defaultdict(itertools.count)  # by group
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


def allow_groups() -> None:
    """Every process must call it before `on_devices`."""
    from jax._src.distributed import global_state as state

    if count() > 1 and not isinstance(state.client, _Coordinator):
        state.client = _Coordinator(state.client, gather(lambda: state.process_id))


class _Coordinator:
    """Wraps JAX's coordinator client, to translate process indices. On a TPU pod the coordinator numbers the
    processes differently, and Orbax passes JAX's indices for a group's barriers."""

    def __init__(self, client: Any, numbers: list[int]) -> None:
        self._client, self._numbers = client, numbers

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client, name)

    def wait_at_barrier(
        self, barrier_id: str, timeout_in_ms: int, process_ids: Sequence[int] | None = None
    ) -> None:
        numbers = process_ids and [self._numbers[index] for index in process_ids]
        self._client.wait_at_barrier(barrier_id, timeout_in_ms, numbers)


@contextlib.contextmanager
def on_devices(group: Sequence[jax.Device]) -> Iterator[None]:
    """Within it, this thread uses only these devices. Every process that owns one must enter it too."""
    token = _group.set(group)
    try:
        yield
    finally:
        _group.reset(token)


def devices() -> list[jax.Device]:
    return list(_group.get() or jax.devices())


def local_devices() -> list[jax.Device]:
    group = _group.get()
    return [device for device in jax.local_devices() if group is None or device in group]


def group_name() -> str:
    """A prefix for barriers. The coordinator refuses a name that another set of processes has used."""
    return f"{devices()[0].id}+{len(devices())}"


def members() -> list[int]:
    """JAX's index of each process."""
    return sorted({device.process_index for device in devices()})


def some_members() -> set[int] | None:
    """The group's processes as Orbax takes them: None for the whole cluster."""
    return None if count() == jax.process_count() else set(members())


def count() -> int:
    return len(members())


def is_first() -> bool:
    """Whether this is the process that logs and writes."""
    return jax.process_index() == members()[0]


def share(items: Sequence[T]) -> Sequence[T]:
    return items[members().index(jax.process_index()) :: count()]


def gather(work: Callable[[], Any]) -> list[Any]:
    """Every process's JSON-like result, however long each takes. If one fails, all do, so that none waits."""
    if count() == 1:
        return [work()]
    _compile_alike()  # all work among processes begins here, a library caller's too
    try:
        result = work()
    except (Exception, Preempted) as error:
        _exchange({"error": str(error) or repr(error), "kind": type(error).__name__})
        raise
    outcomes = _exchange({"result": result})
    for index, outcome in zip(members(), outcomes, strict=True):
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


def all_see(folder: str) -> bool:
    """Whether this path is one and the same folder to every process."""
    mark = together(lambda: anywhere(folder)) / on_first(lambda: f".seen-{uuid.uuid4().hex[:12]}")
    on_first(lambda: write_text(mark, ""))
    seen = gather(mark.exists)
    on_first(mark.unlink)
    return all(seen)


@functools.cache
def _compile_alike() -> None:
    """Turns the cache off on CPUs, where only the first process would ever load from it.
    From JAX 0.12, a cached program's collectives hang beside those of a freshly compiled one."""
    if jax.default_backend() == "cpu":
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()


def _exchange(value: Any) -> list[Any]:
    _wait_for_the_others()
    text = json.dumps(value).encode()
    longest = int(_from_each(np.array([len(text)], np.int32)).max())
    padded = text.ljust(max(2 ** longest.bit_length(), _SHORTEST_MESSAGE))  # each new length is compiled
    return [json.loads(row.tobytes()) for row in _from_each(np.frombuffer(padded, np.uint8))]


def _from_each(row: Shaped[np.ndarray, " item"]) -> Shaped[np.ndarray, "process item"]:
    mesh, owners = Mesh(np.array(devices()), "all"), [device.process_index for device in devices()]
    spread, whole = NamedSharding(mesh, PartitionSpec("all")), NamedSharding(mesh, PartitionSpec())
    rows = jax.make_array_from_callback((mesh.size, len(row)), spread, lambda _: row[None])
    everywhere = jax.jit(_same, out_shardings=whole)(rows)
    return np.asarray(everywhere.addressable_data(0))[[owners.index(member) for member in members()]]


def _same(rows: jax.Array) -> jax.Array:
    return rows


def _wait_for_the_others() -> None:
    """Waits at the coordinator, which gives up only when a host has died. The devices' collectives give up
    on a slow host, on CPUs after 30 s."""
    import orbax.checkpoint as ocp

    barrier, passed = (
        ocp.multihost.get_barrier_sync_fn(processes=some_members()),
        concurrent.futures.Future[None](),
    )
    group = f"amt-jax/{group_name()}"

    def wait(name: str) -> None:
        try:
            passed.set_result(barrier(key=name, timeout_ms=_FOR_EVER))
        except Exception as error:
            passed.set_exception(error)

    # In a thread, because Python handles no signal during the call.
    threading.Thread(target=wait, args=[f"{group}/{next(_gatherings[group])}"], daemon=True).start()
    passed.result()
