"""Takes a workdir for a run: one run at a time, and only the run that began there."""

import contextlib
import json
import logging
import threading
import time
import uuid
from collections.abc import Iterator

import filelock
from etils import epath
from ml_collections import ConfigDict

from amt_jax.buckets import anywhere, is_remote
from amt_jax.errors import InputError, InUse
from amt_jax.files import write_text
from amt_jax.storage import workdir as layout
from amt_jax.training.resuming import refuse_changes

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
    """A bucket has no locks, so the holder keeps rewriting a file. One that stays as it is was left."""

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


def record_run(workdir: str, config: ConfigDict, fingerprints: dict[str, str], recipe_steps: int) -> None:
    """Writes what the run is, unless that contradicts the checkpoints that are there."""
    folder = anywhere(workdir)
    if (folder / layout.CONFIG).exists():
        stored = layout.read_config(workdir)
        if layout.steps(workdir, layout.CHECKPOINTS):
            refuse_changes(workdir, stored, config)
            for name, fingerprint in layout.read_json(workdir, layout.RUN)["data"].items():
                if fingerprints.get(name) != fingerprint:
                    raise InputError(f"{workdir}: the dataset {name} has changed since; use another workdir")
    run = {"format_version": layout.FORMAT_VERSION, "data": fingerprints, "recipe_steps": recipe_steps}
    write_text(folder / layout.RUN, json.dumps(run))
    write_text(folder / layout.CONFIG, json.dumps(config.to_dict(), indent=2) + "\n")
