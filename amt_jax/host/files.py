"""Finding files, and writing them: nothing is replaced unasked, and no reader sees a partial file."""

import contextlib
import logging
import os
import re
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from amt_jax.errors import InputError
from amt_jax.host import buckets, temporary

PathLike = buckets.PathLike

_log = logging.getLogger(__name__)


class OutputPolicy:
    """The one rule for outputs: a file that exists is kept unless `overwrite`, and an input always is.

    Ask before the work. `None` among the paths stands for an option that was not given.
    """

    def __init__(self, inputs: Iterable[PathLike | None] = (), overwrite: bool = False) -> None:
        self._inputs = {_identity(path) for path in inputs if path is not None} - {None}
        self._overwrite = overwrite

    def require(self, *targets: PathLike | None, own: str | None = None) -> None:
        """Raises unless all may be written. A file that starts with the pattern `own` is our own report."""
        for target in targets:
            if target is not None and self._keeps(target) and not (own and starts_with(target, own)):
                raise InputError(
                    f"{target}: it exists, and is kept; pass --overwrite, or choose another name"
                )

    def allows(self, target: PathLike) -> bool:
        """Whether the target may be written. Unlike `require`, it only logs that an existing file is kept."""
        if kept := self._keeps(target):
            _log.info("%s exists, and is kept; --overwrite replaces it", target)
        return not kept

    def _keeps(self, target: PathLike) -> bool:
        if _identity(target) in self._inputs:
            raise InputError(f"{target}: it is an input, and is never overwritten; choose another output")
        place = any_path(target)
        if os.fspath(target).endswith(("/", os.sep)) or place.is_dir():
            raise InputError(f"{target}: it is a folder; give a file's name")
        if _is_stream(target):
            return False
        if place.exists() and not self._overwrite:
            return True
        if not buckets.is_remote(target):
            folder = next(folder for folder in Path(os.path.realpath(target)).parents if folder.exists())
            if not (folder.is_dir() and os.access(folder, os.W_OK)):
                raise InputError(f"{target}: no file can be written in {folder}; choose another place")
        return False


def _identity(path: PathLike) -> object:
    """The same for every name of one file, and None where there is no file."""
    if buckets.is_remote(path):
        return os.fspath(path)
    return ((status := os.stat(path)).st_dev, status.st_ino) if os.path.isfile(path) else None


def starts_with(path: PathLike, pattern: str) -> bool:
    """Whether there is a file, and its first bytes match."""
    if not (place := any_path(path)).exists():
        return False
    with place.open("rb") as file:
        return bool(re.match(pattern.encode(), file.read(4096)))


def any_path(path: PathLike) -> Any:
    """As `buckets.anywhere`, but a local path costs no import."""
    return buckets.anywhere(path) if buckets.is_remote(path) else Path(path)


def _is_stream(path: PathLike) -> bool:
    """A pipe or a device, such as /dev/null, which is written to and never replaced."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yields a local file to write, which replaces the file or object `path` only if the block succeeds.

    A link is followed, and a file keeps its mode.
    """
    # The suffix stays last because writers pick their format from it.
    name = f".partial-{uuid.uuid4().hex[:12]}{Path(path).suffix}"
    if buckets.is_remote(path) or _is_stream(path):
        with temporary.folder() as folder:
            yield (partial := folder / name)
            if buckets.is_remote(path):
                buckets.upload(partial, path)
            else:
                Path(path).write_bytes(partial.read_bytes())
        return
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"{path}: it is a folder; give a file's name")
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(name)
    try:
        with temporary.removed(partial):
            if target.exists():
                partial.touch(0o600)  # the old file may be private
            yield partial
            with contextlib.suppress(OSError):  # there is no old file, or the disk has no modes
                shutil.copymode(target, partial)
            partial.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(partial)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error


def write_bytes(path: PathLike, data: bytes) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(data)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode())


def name_of(file: object) -> str:
    """What a message calls a path, bytes or an open file."""
    if isinstance(file, str | os.PathLike):
        return os.fspath(file)
    if isinstance(file, bytes | bytearray):
        return "the bytes"
    name = getattr(file, "name", None)
    return {"<stdin>": "standard input"}.get(name, name) if isinstance(name, str) else "the open file"


def walk(folder: Path, suffixes: Collection[str]) -> Iterator[Path]:
    """The files with one of `suffixes`, in a fixed order, following links and skipping hidden names."""
    visited = set()
    for parent, folders, files in os.walk(folder, followlinks=True, onerror=_raise):
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".") and os.path.realpath(Path(parent, name)) not in visited
        )
        paths = (Path(parent, name) for name in sorted(files) if not name.startswith("."))
        yield from (path for path in paths if path.suffix.lower() in suffixes)


def _raise(error: OSError) -> None:
    raise error
