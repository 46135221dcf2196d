"""Unpacking the archives that datasets come in."""

import functools
import gzip
import lzma
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from amt_jax import progress
from amt_jax.errors import InputError

# zipfile raises RuntimeError for a password and for a method that it lacks.
_UNREADABLE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    RuntimeError,
)


def unpack(archive: Path, folder: Path, wanted: Callable[[Path], bool]) -> None:
    """Writes the `wanted` regular files of a zip or tar archive below `folder`."""
    folder.mkdir()
    try:
        with progress.task(f"unpacking {archive.name}", None, "files") as advance:
            for member, open_member in _members(archive):
                if member.is_absolute() or ".." in member.parts:
                    raise InputError(
                        f"{archive}: {member} lies outside the archive; pack it with relative paths"
                    )
                if wanted(member):
                    (folder / member).parent.mkdir(parents=True, exist_ok=True)
                    with open_member() as packed, (folder / member).open("wb") as unpacked:
                        shutil.copyfileobj(packed, unpacked)
                    advance(1)
    except _UNREADABLE as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise InputError(
            f"{archive}: not a readable zip or tar archive ({cause}); download it again, or give a folder"
        ) from error


def _members(archive: Path) -> Iterator[tuple[Path, Callable[[], Any]]]:
    if archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as zipped:
            files = (info for info in zipped.infolist() if not info.is_dir())
            yield from ((Path(info.filename), functools.partial(zipped.open, info)) for info in files)
    else:
        with tarfile.open(archive) as tar:
            yield from ((Path(i.name), functools.partial(tar.extractfile, i)) for i in tar if i.isfile())
