"""Building a dataset out of sight, so that only a finished one ever has its name."""

import contextlib
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path

import filelock
from etils import epath

from amt_jax.data.store import INDEX_FILE
from amt_jax.host import temporary
from amt_jax.host.buckets import is_remote, upload

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def workspace(target: epath.Path) -> Iterator[Path]:
    """Yields an empty local folder to build `target` in. Processes that want one local target take turns."""
    if is_remote(target):
        with temporary.folder() as folder:
            yield folder
        return
    folder = Path(target).with_name(".partial")
    folder.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder.with_name(".lock"))
    try:
        held = lock.acquire(blocking=False)
    except filelock.Timeout:
        _log.info("waiting for another process that is preparing %s", folder.parent)
        held = lock.acquire()
    with held:
        shutil.rmtree(folder, ignore_errors=True)  # what a killed run left
        folder.mkdir()
        with temporary.removed(folder):
            yield folder


def publish(built: Path, target: epath.Path) -> None:
    """Puts a finished dataset in the place of whatever is at `target`."""
    if not is_remote(target):
        if target.exists():
            Path(target).rename(built.with_name("replaced"))
        built.rename(target)
        return
    # A bucket cannot rename a folder. The index marks a finished dataset, so it goes first and comes last.
    (target / INDEX_FILE).unlink(missing_ok=True)
    target.rmtree(missing_ok=True)
    for path in sorted(built.iterdir(), key=lambda path: path.name == INDEX_FILE):
        upload(path, target / path.name)
