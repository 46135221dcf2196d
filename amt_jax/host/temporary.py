"""Temporary files and folders that are removed even if a signal ends the process."""

import contextlib
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

# These end a process with no clean-up, unless it handles them. Windows has no SIGHUP.
_FATAL_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_paths: dict[Path, int] = {}  # the process that made each, since a fork inherits this


@contextlib.contextmanager
def removed(path: Path) -> Iterator[Path]:
    """Removes whatever is at `path` when the block ends."""
    track(path)
    try:
        yield path
    finally:
        remove(path)


def folder() -> contextlib.AbstractContextManager[Path]:
    """An empty temporary folder, which no other user can read."""
    return removed(Path(tempfile.mkdtemp(prefix="amt-jax-")))


def track(path: Path) -> None:
    """Removes `path` on a fatal signal. The last `remove` undoes the handlers, as they delay the exit."""
    _replace_handlers(signal.SIG_DFL, end_by_signal)
    _paths[path] = os.getpid()


def remove(path: Path) -> None:
    if _paths.get(path) == os.getpid():
        with contextlib.suppress(OSError):  # it is gone already, or on Windows still open
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        _paths.pop(path, None)
    if not _paths:
        _replace_handlers(end_by_signal, signal.SIG_DFL)


def end_by_signal(number: int, frame: object = None) -> None:
    for path in list(_paths):
        remove(path)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _replace_handlers(old: Callable[..., None] | int, new: Callable[..., None] | int) -> None:
    """Leaves alone any signal that the program itself handles or ignores."""
    if threading.current_thread() is threading.main_thread():
        for number in _FATAL_SIGNALS:
            if signal.getsignal(number) == old:
                signal.signal(number, new)
