"""Finding files, and writing them: nothing is replaced unasked, and a reader never sees a part."""

import contextlib
import logging
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from amt_jax.errors import InputError
from amt_jax.host import buckets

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
            if target is not None and self._keeps(target) and not (own and _starts_with(target, own)):
                raise InputError(
                    f"{target}: it exists, and is kept; pass --overwrite, or choose another name"
                )

    def allows(self, target: PathLike) -> bool:
        """For work that goes on without a file that is kept."""
        if kept := self._keeps(target):
            _log.info("%s exists, and is kept; --overwrite replaces it", target)
        return not kept

    def _keeps(self, target: PathLike) -> bool:
        if _identity(target) in self._inputs:
            raise InputError(f"{target}: it is an input, and is never overwritten; choose another output")
        remote = buckets.is_remote(target)
        place = buckets.anywhere(target) if remote else Path(target)
        if os.fspath(target).endswith(("/", os.sep)) or place.is_dir():
            raise InputError(f"{target}: it is a folder; give a file's name")
        if _is_stream(target):
            return False
        if place.exists() and not self._overwrite:
            return True
        if not remote:
            folder = next(folder for folder in Path(os.path.realpath(target)).parents if folder.exists())
            if not (folder.is_dir() and os.access(folder, os.W_OK)):
                raise InputError(f"{target}: no file can be written in {folder}; choose another place")
        return False


def _identity(path: PathLike) -> object:
    """The same for every name of one file, and None where there is no file."""
    if buckets.is_remote(path):
        return os.fspath(path)
    return ((status := os.stat(path)).st_dev, status.st_ino) if os.path.isfile(path) else None


def _starts_with(path: PathLike, pattern: str) -> bool:
    with (buckets.anywhere(path) if buckets.is_remote(path) else Path(path)).open("rb") as file:
        return bool(re.match(pattern.encode(), file.read(4096)))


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
        with tempfile.TemporaryDirectory() as folder:
            yield (partial := Path(folder, name))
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
        if target.exists():
            partial.touch(0o600)  # the old file may be private
        yield partial
        with contextlib.suppress(FileNotFoundError, PermissionError):  # no old file, or a disk with no modes
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(partial)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: PathLike, data: bytes) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(data)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode())


def refuse_overwriting(sources: Sequence[Path], targets: Sequence[Path]) -> None:
    def identity(path: Path) -> tuple[int, int]:
        return (status := path.stat()).st_dev, status.st_ino

    inputs = {identity(source) for source in sources if source.exists()}
    for target in targets:
        if target.exists() and identity(target) in inputs:
            raise InputError(f"{target}: it is an input, and is never overwritten; choose another output")


def check_writable(path: Path) -> None:
    """Raises now what writing the file would raise later."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: no file can be written there; choose another name")


def name_of(file: object) -> str:
    """What a message calls an open file."""
    name = getattr(file, "name", None)
    return {"<stdin>": "standard input"}.get(name, name) if isinstance(name, str) else "the open file"


def walk(folder: Path, suffixes: Collection[str]) -> Iterator[Path]:
    """The files with one of `suffixes`, in a fixed order, through links but past hidden names."""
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
