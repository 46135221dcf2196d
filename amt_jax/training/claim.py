"""Takes a workdir for a run, which only one may hold at a time."""

import contextlib
import logging
import threading
import time
import uuid
from collections.abc import Iterator

import filelock
from etils import epath

from amt_jax.errors import InputError, InUse
from amt_jax.host.buckets import anywhere, is_remote
from amt_jax.host.files import write_text

_RENEWAL_SECONDS = 10.0
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def exclusive(workdir: str) -> Iterator[None]:
    folder = anywhere(workdir)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with (
            lease(folder / "lease") if is_remote(workdir) else filelock.FileLock(folder / ".lock", timeout=0)
        ):
            yield
    except filelock.Timeout:
        raise InUse(f"{workdir}: it is in use by another run; stop that, or use another workdir") from None


@contextlib.contextmanager
def lease(path: epath.Path, renewal: float = _RENEWAL_SECONDS) -> Iterator[None]:
    """A bucket has no locks, so the holder keeps rewriting a file. One that stops changing is stale."""

    def read() -> str:
        try:
            return path.read_text()
        except FileNotFoundError:
            return ""

    if seen := read():
        _log.info("waiting %.0f s to see whether another run still holds %s", 3 * renewal, path)
        time.sleep(3 * renewal)
        if read() not in ("", seen):
            raise filelock.Timeout(str(path))
    write_text(path, mine := uuid.uuid4().hex)
    time.sleep(renewal / 10)  # of two runs that start together, the later writer wins
    if read() != mine:
        raise filelock.Timeout(str(path))
    released = threading.Event()

    def renew() -> None:
        while not released.wait(renewal):
            try:
                write_text(path, uuid.uuid4().hex)
            except InputError as error:
                _log.warning("%s", error)

    holder = threading.Thread(target=renew, daemon=True)
    holder.start()
    try:
        yield
    finally:
        released.set()
        holder.join()
        path.unlink(missing_ok=True)
