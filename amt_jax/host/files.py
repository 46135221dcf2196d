"""Finding files, and writing them so that a reader sees the old content or the new, never a part."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from amt_jax.errors import InputError
from amt_jax.host import buckets

PathLike = buckets.PathLike


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yields a local file to write, which replaces the file or object `path` only if the block succeeds."""
    target = Path(path)
    if buckets.is_remote(path):
        with tempfile.TemporaryDirectory() as folder:
            yield (partial := Path(folder, target.name))
            buckets.upload(partial, path)
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    # The suffix stays last because writers pick their format from it.
    partial = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield partial
        partial.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(partial)):
            raise
        raise OSError(error.errno, error.strerror, str(target)) from error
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
