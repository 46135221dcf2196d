"""Whatever holds a recording's bytes, as a file that can be read more than once."""

import contextlib
import dataclasses
import io
import os
import shutil
import signal
import tempfile
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from amt_jax.errors import InputError
from amt_jax.host.buckets import local
from amt_jax.host.files import PathLike, name_of

Bytes = bytes | bytearray | memoryview

# These end a process with no clean-up, unless it handles them. Windows has no SIGHUP.
_FATAL_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_copies: dict[str, int] = {}  # the process that made each, by path, since a fork inherits this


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
    _replace_handlers(signal.SIG_DFL, end_by_signal)
    descriptor, path = tempfile.mkstemp(prefix="amt-jax-")
    _copies[path] = os.getpid()
    os.close(descriptor)
    weakref.finalize(audio := AudioFile(path, name), remove_copy, path)
    return audio


def remove_copy(path: str) -> None:
    if _copies.get(path) == os.getpid():
        with contextlib.suppress(PermissionError):  # on Windows, while it is open
            Path(path).unlink(missing_ok=True)
            _copies.pop(path, None)
    if not _copies:
        _replace_handlers(end_by_signal, signal.SIG_DFL)


def end_by_signal(number: int, frame: object = None) -> None:
    """Removes the copies, and lets the signal end the process."""
    for path in list(_copies):
        remove_copy(path)
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _replace_handlers(old: Callable[..., None] | int, new: Callable[..., None] | int) -> None:
    """A signal that the program handles or ignores stays its own affair."""
    if threading.current_thread() is threading.main_thread():
        for number in _FATAL_SIGNALS:
            if signal.getsignal(number) == old:
                signal.signal(number, new)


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
