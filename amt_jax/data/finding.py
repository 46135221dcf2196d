"""From a source, which may be packed, to a dataset's recordings."""

import contextlib
import dataclasses
import os
import shutil
import tarfile
from collections.abc import Iterator
from pathlib import Path

from amt_jax import registry
from amt_jax.data.archives import Unpacked
from amt_jax.data.recording import Recording, explaining
from amt_jax.data.sources.dataset import Dataset, Packing
from amt_jax.errors import InputError, UsageError
from amt_jax.host.files import walk

_ARCHIVE_SUFFIXES = (".zip", ".tar", ".gz", ".tgz", ".bz2", ".xz")
_LOOSE = "beside the archives"


@contextlib.contextmanager
def found(dataset: Dataset, source: Path | None, workspace: Path) -> Iterator[list[Recording]]:
    """The recordings of a folder, a file, an archive, or a folder with archives in it."""
    packing = dataset.packing or Packing()
    inner = list(filter(packing.nested, walk(source, (".zip", ".tar")))) if source and source.is_dir() else []
    if not source or not (inner or _is_archive(source)):
        yield _listed(dataset, source)
        return
    unpacked = Unpacked(workspace / "unpacked", packing.wanted, packing.nested, lazy=bool(dataset.packing))
    for archive in inner:
        unpacked.add(archive, unpacked.folder / archive.relative_to(source))
    if inner:
        (unpacked.folder / _LOOSE).symlink_to(source.resolve())
    else:
        unpacked.add(source, unpacked.folder)
    for companion in (source.with_name(remote.filename) for remote in packing.remotes[1:]):
        if companion.exists() and packing.nested(companion):
            unpacked.add(companion, unpacked.folder / companion.name)
        elif companion.exists():
            shutil.copy(companion, unpacked.folder)
    try:
        yield [unpacked.loadable(recording) for recording in _listed(dataset, unpacked.folder)]
    except InputError as error:  # the unpacked copy is gone by the time anyone reads the message
        text = str(error).replace(str(unpacked.folder / _LOOSE), str(source))
        raise type(error)(text.replace(str(unpacked.folder), str(source))) from error


def _is_archive(path: Path) -> bool:
    return path.is_file() and (path.suffix.lower() in _ARCHIVE_SUFFIXES or tarfile.is_tarfile(path))


def _listed(dataset: Dataset, source: Path | None) -> list[Recording]:
    title, named = type(dataset).__name__, dict[str, Recording]()
    try:
        with contextlib.nullcontext() if registry.is_shipped(type(dataset)) else explaining(title):
            recordings = list(dataset.recordings(source))
    except NotADirectoryError as error:
        raise InputError(
            f"{source}: not a folder or an archive; --source should be {dataset.needs}"
        ) from error
    for recording in recordings:
        if not isinstance(recording, Recording):
            raise UsageError(f"{title}.recordings gave a {type(recording).__name__}; give research.Recording")
        # A name is stored as UTF-8, which a file's need not be.
        name = os.fsencode(recording.name).decode(errors="backslashreplace")
        if name in named:
            raise InputError(f"{source or title}: two recordings are named {name!r}; rename or remove one")
        named[name] = dataclasses.replace(recording, name=name)
    return list(named.values())
