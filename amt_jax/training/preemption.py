"""SIGTERM, which schedulers send before they take a machine away."""

import contextlib
import signal
import threading
from collections.abc import Iterator

import jax
from jax.experimental import multihost_utils

from amt_jax.errors import Preempted


class Preemption:
    """Several processes rely on JAX's own handler, which has them agree on a step to stop at."""

    def __init__(self) -> None:
        self._asked = self._at_once = False

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        if jax.process_count() > 1 or threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = signal.signal(signal.SIGTERM, self._note)
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, previous)

    @contextlib.contextmanager
    def at_once(self) -> Iterator[None]:
        """For long work that nothing unsaved depends on."""
        self._at_once = True
        try:
            yield
        finally:
            self._at_once = False

    def due(self, step: int) -> bool:
        """To be asked at every step."""
        return multihost_utils.reached_preemption_sync_point(step) if jax.process_count() > 1 else self._asked

    def _note(self, number: int, frame: object) -> None:
        self._asked = True
        if self._at_once:
            raise Preempted
