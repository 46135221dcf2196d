"""Takes a workdir for a run: one run at a time, and only the run that began there."""

import contextlib
import json
import threading
import time
from collections.abc import Iterator
from typing import Any

import filelock
from etils import epath

from amt_jax.configs.loading import flatten
from amt_jax.errors import InputError, InUse, UsageError
from amt_jax.files import is_remote, write_text
from amt_jax.storage import workdir as layout

# The keys and sections that a resumed run may change, since checkpoints and data stay what they were.
_FREE = (
    *("steps", "log_every", "checkpoint_every", "eval_every", "remat", "profile", "mesh.fsdp", "data.dir"),
    *("optimizer.learning_rate", "adversarial.learning_rate", "decoding", "chunks", "sampler"),
)
_RENEWAL_SECONDS = 10.0


@contextlib.contextmanager
def exclusive(workdir: str) -> Iterator[None]:
    folder = epath.Path(workdir)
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
    if path.exists():
        seen = path.read_text()
        time.sleep(3 * renewal)
        if path.exists() and path.read_text() != seen:
            raise filelock.Timeout(str(path))
    released = threading.Event()

    def renew() -> None:
        while not released.wait(renewal):
            write_text(path, str(time.time()))

    write_text(path, str(time.time()))
    holder = threading.Thread(target=renew, daemon=True)
    holder.start()
    try:
        yield
    finally:
        released.set()
        holder.join()
        path.unlink(missing_ok=True)


def record_run(workdir: str, config: dict[str, Any], fingerprints: dict[str, str]) -> None:
    """Writes what the run is, unless that contradicts the checkpoints that are there."""
    folder = epath.Path(workdir)
    if (folder / layout.CONFIG).exists():
        stored = flatten(layout.read_config(workdir))
        if layout.steps(workdir, layout.CHECKPOINTS):
            _refuse_changes(workdir, stored, flatten(json.loads(json.dumps(config))))
            for name, fingerprint in layout.read_json(workdir, layout.RUN)["data"].items():
                if fingerprints.get(name) != fingerprint:
                    raise InputError(f"{workdir}: the dataset {name} has changed since; use another workdir")
    write_text(
        folder / layout.RUN, json.dumps({"format_version": layout.FORMAT_VERSION, "data": fingerprints})
    )
    write_text(folder / layout.CONFIG, json.dumps(config, indent=2) + "\n")


def _refuse_changes(workdir: str, stored: dict[str, Any], asked: dict[str, Any]) -> None:
    stored = {key: [] for key, value in asked.items() if value == []} | stored  # keys of later releases
    changes = [
        f"config.{key} was {stored.get(key)!r} and is now {asked.get(key)!r}"
        for key in sorted(stored.keys() | asked.keys())
        if not {key, key.partition(".")[0]} & set(_FREE) and stored.get(key) != asked.get(key)
    ]
    if changes:
        more = f", and {len(changes) - 4} more" if len(changes) > 4 else ""
        raise UsageError(f"{workdir}: {', '.join(changes[:4])}{more}; undo that, or use another workdir")
