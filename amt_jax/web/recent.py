"""What the server holds in memory, which the page can always have made again."""

import collections
import secrets
import threading
from typing import Generic, TypeVar

from amt_jax.errors import InputError

T = TypeVar("T")


class Forgotten(InputError):
    def __init__(self, what: str) -> None:
        super().__init__(f"the server no longer has this {what}; open the recording again")


class Recent(Generic[T]):
    """The `most` that were used last."""

    def __init__(self, what: str, most: int) -> None:
        self._what, self._most, self._lock = what, most, threading.Lock()
        self._held: collections.OrderedDict[str, T] = collections.OrderedDict()

    def __getitem__(self, key: str) -> T:
        with self._lock:
            if key not in self._held:
                raise Forgotten(self._what)
            self._held.move_to_end(key)
            return self._held[key]

    def add(self, value: T, key: str | None = None) -> str:
        with self._lock:
            self._held[key := key or secrets.token_urlsafe(12)] = value
            while len(self._held) > self._most:
                self._held.popitem(last=False)
        return key

    def drop(self, key: str) -> None:
        with self._lock:
            self._held.pop(key, None)
