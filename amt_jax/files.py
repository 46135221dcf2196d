"""Writing files so that a reader sees the old content or the new, never a part."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

PathLike = str | os.PathLike[str]


@contextlib.contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yields a hidden sibling to write to, which replaces `path` only if the block succeeds."""
    target = Path(path)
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


def write_text(path: PathLike, text: str) -> None:
    """Replaces a local file or a bucket object with UTF-8 text."""
    if is_remote(path):
        from etils import epath

        epath.Path(path).write_text(text)  # an object appears whole or not at all
        return
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def is_remote(path: PathLike) -> bool:
    return "://" in os.fspath(path)
