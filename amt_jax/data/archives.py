"""Datasets as they are downloaded. Audio stays in its archive, and comes out one recording at a time."""

import contextlib
import dataclasses
import functools
import gzip
import lzma
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from amt_jax.audio.decode import AUDIO_SUFFIXES
from amt_jax.data.recording import Content, Recording
from amt_jax.errors import InputError
from amt_jax.host import progress
from amt_jax.host.disk import require_space

Choice = Callable[[Path], bool]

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


@dataclasses.dataclass(frozen=True)
class Member:
    """A file in a zip or an uncompressed tar, which any process can go straight to."""

    archive: "Path | Member"
    entry: zipfile.ZipInfo | tarfile.TarInfo

    def __str__(self) -> str:
        return f"{self.archive}/{_name(self.entry)}"

    @contextlib.contextmanager
    def open(self, mode: str = "rb") -> Iterator[IO[bytes]]:
        with self.archive.open("rb") as file, _explained(self.archive):
            if isinstance(self.entry, zipfile.ZipInfo):
                with zipfile.ZipFile(file) as zipped, zipped.open(self.entry) as member:
                    yield member
            else:
                with tarfile.open(fileobj=file) as tar:
                    yield _tar_member(tar, self.entry)


class Unpacked:
    """A folder laid out like its archives. If `lazy`, audio that can be read later is an empty stand-in."""

    def __init__(self, folder: Path, wanted: Choice, nested: Choice, lazy: bool) -> None:
        """`wanted` chooses the files to write, and `nested` the archives within an archive to enter."""
        self.folder, self._wanted, self._nested, self._lazy = folder, wanted, nested, lazy
        self._waiting: dict[Path, Member] = {}

    def add(self, archive: Path | Member, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        with (
            _explained(archive),
            progress.task(f"reading {Path(str(archive)).name!r}", None, "files") as advance,
        ):
            for entry, open_entry, seekable in _entries(archive):
                name, member = _name(entry), Member(archive, entry)
                if name.is_absolute() or ".." in name.parts:
                    raise InputError(
                        f"{archive}: {name} lies outside the archive; pack it with relative paths"
                    )
                if self._nested(name) and seekable and isinstance(entry, tarfile.TarInfo):
                    self.add(member, folder / name)
                elif self._nested(name):  # seeking within a compressed file means reading it again
                    _extract(open_entry, entry, copy := folder / name.with_name(f".{name.name}"))
                    self.add(copy, folder / name)
                elif self._lazy and self._wanted(name) and seekable and name.suffix.lower() in AUDIO_SUFFIXES:
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / name).touch()
                    self._waiting[folder / name] = member
                elif self._wanted(name):
                    _extract(open_entry, entry, folder / name)
                advance(1)

    def loadable(self, recording: Recording) -> Recording:
        """The recording, made to unpack its audio for as long as it loads."""
        if isinstance(recording.audio, Path) and recording.audio in self._waiting:
            return _Packed(**vars(recording), stand_in=recording.audio, member=self._waiting[recording.audio])
        return recording


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Packed(Recording):
    stand_in: Path
    member: Member

    def load(self, sample_rate: int, table_lengths: str | None = None) -> Content:
        _extract(self.member.open, self.member.entry, self.stand_in)
        try:
            return super().load(sample_rate, table_lengths)
        finally:
            self.stand_in.write_bytes(b"")


Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]
Entry = zipfile.ZipInfo | tarfile.TarInfo


def _entries(archive: Path | Member) -> Iterator[tuple[Entry, Opener, bool]]:
    """Each regular file, how to open it now, and whether it can be reached later without reading the rest."""
    with archive.open("rb") as file:
        if str(archive).lower().endswith(".zip"):
            with zipfile.ZipFile(file) as zipped:
                files = (info for info in zipped.infolist() if not info.is_dir())
                yield from ((info, functools.partial(zipped.open, info), True) for info in files)
        else:
            with tarfile.open(fileobj=file) as tar:
                plain = tar.fileobj is file
                yield from ((i, functools.partial(_tar_member, tar, i), plain) for i in tar if i.isfile())


def _tar_member(tar: tarfile.TarFile, entry: tarfile.TarInfo) -> IO[bytes]:
    member = tar.extractfile(entry)
    assert member is not None  # as it is for every regular file
    return member


def _name(entry: Entry) -> Path:
    return Path(entry.filename if isinstance(entry, zipfile.ZipInfo) else entry.name)


def _extract(open_entry: Opener, entry: Entry, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    size = entry.file_size if isinstance(entry, zipfile.ZipInfo) else entry.size
    require_space(path.parent, size, f"unpacking {path.name}")
    with open_entry() as packed, path.open("wb") as unpacked:
        shutil.copyfileobj(packed, unpacked)


@contextlib.contextmanager
def _explained(archive: Path | Member) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        cause = str(error).partition("\n")[0].rstrip(":")
        raise InputError(
            f"{archive}: not a readable zip or tar archive ({cause}); download it again, or give a folder"
        ) from error
