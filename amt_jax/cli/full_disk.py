"""A full disk fails many threads of the libraries at once, and each would print its traceback."""

import errno
import logging
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

ERRNOS = (errno.ENOSPC, errno.EDQUOT)
# TensorStore's, for each write that ends after Orbax has given a checkpoint up.
_ABANDONED = "Event loop is closed"

_reported = threading.Event()
_log = logging.getLogger(__name__)


def shorten_tracebacks() -> None:
    """For the rest of the process, as those threads go on failing until it ends."""

    def unless_reported(hook: Callable[[Any], object]) -> Callable[[Any], object]:
        return lambda failure: _is_reported(failure.exc_value) or hook(failure)

    threading.excepthook, sys.unraisablehook = (
        unless_reported(threading.excepthook),
        unless_reported(sys.unraisablehook),
    )
    for name in ("absl", "asyncio"):  # Orbax's, which raises the failure again where we can report it
        logging.getLogger(name).addFilter(
            lambda record: not (record.exc_info and _is_reported(record.exc_info[1]))
        )


def silence() -> None:
    """Once the user knows that the disk is full."""
    _reported.set()


def _is_reported(error: BaseException | None) -> bool:
    """The first failed write gets one line. Other failures follow from it, even those that are told first."""
    if str(error) == _ABANDONED:
        return True
    if not _reported.is_set() and (cause := _cause(error)):
        silence()
        _log.warning("a write in the background failed: %s", cause)
    return _reported.is_set()


def _cause(error: BaseException | None) -> str | None:
    """TensorStore has it only in the text of a ValueError."""
    return next((cause for cause in map(os.strerror, ERRNOS) if cause in str(error)), None)
