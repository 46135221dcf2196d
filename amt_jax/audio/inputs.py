"""Whatever holds a recording's bytes, as a file that can be read more than once."""

import dataclasses
import io
import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import IO, Any

from amt_jax.errors import InputError
from amt_jax.host import temporary
from amt_jax.host.buckets import local
from amt_jax.host.files import PathLike, name_of

Bytes = bytes | bytearray | memoryview


@dataclasses.dataclass(frozen=True)
class AudioFile:
    path: str
    name: str  # for messages


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike | Bytes | AudioFile) or hasattr(source, "read")


def as_file(source: AudioFile | PathLike | Bytes | IO[bytes]) -> AudioFile:
    """All but a regular file is copied to disk first, since many formats cannot be read front to back."""
    if isinstance(source, AudioFile):
        return source
    if isinstance(source, Bytes):
        return _copied(io.BytesIO(source), "the audio bytes")
    if not isinstance(source, str | os.PathLike):
        return _copied(source, name_of(source))
    path = local(source)
    if path.is_fifo() or path.is_char_device():
        with path.open("rb") as pipe:
            return _copied(pipe, str(path))
    if not path.is_file():
        cause = "not a regular file" if path.exists() else "no such file"
        raise InputError(f"{source}: {cause}; give the path of an audio or video file")
    return AudioFile(os.fspath(source), os.fspath(source))


def _copied(file: IO[bytes], name: str) -> AudioFile:
    if isinstance(file, io.TextIOBase):
        raise InputError(f"{name}: it is open as text; open it with mode 'rb'")
    if hasattr(file, "isatty") and file.isatty():
        raise InputError(f"{name}: it is a terminal; pipe a recording into it, or give a file")
    with open((audio := empty_copy(name)).path, "wb") as copy:
        shutil.copyfileobj(file, copy)
    return audio


def empty_copy(name: str) -> AudioFile:
    """A temporary file, which is removed once nothing refers to it, or when the process ends."""
    descriptor, path = tempfile.mkstemp(prefix="amt-jax-")
    temporary.track(Path(path))
    os.close(descriptor)
    weakref.finalize(audio := AudioFile(path, name), temporary.remove, Path(path))
    return audio


class FileSlice(io.RawIOBase):
    """A file's bytes from `start` up to `stop`, as a file of their own."""

    def __init__(self, file: IO[bytes], start: int, stop: int) -> None:
        self._file, self._start, self._size, self._position = file, start, stop - start, 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._start + self._position)
        data = self._file.read(max(min(len(buffer), self._size - self._position), 0))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
