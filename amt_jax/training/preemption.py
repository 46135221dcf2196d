"""SIGTERM, which schedulers send before they take a machine away."""

import collections
import contextlib
import signal
import threading
from collections.abc import Iterator

import jax
from jaxtyping import Array, Bool

from amt_jax.errors import Preempted
from amt_jax.training.sharding import IN_FLIGHT, Sharded


class Preemption:
    """A signal to any process, at any moment, has them all stop at one step.

    JAX's own service does not serve: a signal before a resumed run's first step picks one that is past.
    """

    def __init__(self, sharded: Sharded) -> None:
        self._sharded = sharded
        self._asked = False
        self._votes: collections.deque[Bool[Array, ""]] = collections.deque()

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = signal.signal(signal.SIGTERM, self._note)
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, previous)

    def due(self) -> bool:
        """For every process to ask at every step. A vote is read a few steps later, so nothing waits."""
        if jax.process_count() == 1:
            return self._asked
        self._votes.append(self._sharded.any_process(self._asked))
        return len(self._votes) > IN_FLIGHT and bool(self._votes.popleft())

    def check(self) -> None:
        """For work that nothing unsaved depends on. Under `processes.gather`, it stops every process."""
        if self._asked:
            raise Preempted

    def _note(self, number: int, frame: object) -> None:
        self._asked = True
