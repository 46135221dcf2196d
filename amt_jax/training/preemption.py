"""SIGTERM, which schedulers send before they take a machine away."""

import collections
import contextlib
import signal
import threading
from collections.abc import Iterator

from jaxtyping import Array, Bool

from amt_jax.errors import Preempted
from amt_jax.host import processes
from amt_jax.training.sharding import IN_FLIGHT, Sharded

asked = threading.Event()  # for every training in this process


@contextlib.contextmanager
def watching() -> Iterator[None]:
    """Only the main thread can take a signal. Another relies on that one to be watching."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda *_: asked.set())
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
        asked.clear()


def check() -> None:
    """Raises after a SIGTERM. Call it when nothing is unsaved. Under `processes.gather` it stops all."""
    if asked.is_set():
        raise Preempted


class Votes:
    """Makes all processes stop at the same step, after a signal to any one of them.

    JAX's own service cannot do this: on a signal before a resumed run's first step, it picks a past step.
    """

    def __init__(self, sharded: Sharded) -> None:
        self._sharded, self._alone = sharded, processes.count() == 1
        self._votes: collections.deque[Bool[Array, ""]] = collections.deque()

    def to_stop(self) -> bool:
        """Every process calls it at every step. A vote is read a few steps later, so nothing waits."""
        if self._alone:
            return asked.is_set()
        self._votes.append(self._sharded.any_process(asked.is_set()))
        return len(self._votes) > IN_FLIGHT and bool(self._votes.popleft())
