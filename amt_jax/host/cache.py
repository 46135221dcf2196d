"""The compilation cache. It holds machine code, so only the user's own undamaged files are loaded."""

import atexit
import contextlib
import functools
import hashlib
import json
import logging
import os
from collections.abc import Iterable
from pathlib import Path

from amt_jax.host.disk import cache_folder
from amt_jax.host.files import write_bytes

_MOST_BYTES = {"programs": 200 * 10**6, "jax": 2 * 10**9}
_DIGEST_BYTES = 32
_STAMPS = "the size and time of each file in JAX's cache"
_log = logging.getLogger(__name__)


def read(key: str) -> bytes | None:
    """None if it is absent, damaged or not the user's own."""
    with contextlib.suppress(OSError):
        if (path := _path(key)) and _is_own(path):
            stored = path.read_bytes()
            if stored[:_DIGEST_BYTES] == _digest(key, data := stored[_DIGEST_BYTES:]):
                os.utime(path)
                return data
    return None


def write(key: str, data: bytes) -> None:
    with contextlib.suppress(OSError):
        if path := _path(key):
            write_bytes(path, _digest(key, data) + data)
            _trim(path.parent.iterdir(), _MOST_BYTES["programs"])


def folder_for_jax() -> Path | None:
    """JAX checks nothing that it loads, and never replaces a bad file, so those are removed here."""
    if folder := _private(""):
        _sweep(folder)
        atexit.register(_sweep, folder)
    return folder


def _sweep(folder: Path) -> None:
    """A file is bad if it has changed since it was first seen, or was not whole even then."""
    known, sound = json.loads(read(_STAMPS) or "{}"), {}
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            stamp = [(status := path.stat()).st_size, status.st_mtime_ns]
            if _is_own(path) and (known[path.name] == stamp if path.name in known else _unpacks(path)):
                sound[path.name] = stamp
            else:
                path.unlink()
    if sound != known and folder.exists():
        write(_STAMPS, json.dumps(sound).encode())
        with contextlib.suppress(OSError):
            _trim(folder.glob("*-cache"), _MOST_BYTES["jax"])


def _unpacks(path: Path) -> bool:
    from jax._src.compilation_cache import decompress_executable

    try:
        return bool(decompress_executable(path.read_bytes()))
    except Exception:  # each compressor that JAX may use raises its own type
        return False


def _path(key: str) -> Path | None:
    folder = _private("") and _private("programs")
    return folder and folder / _digest(key, b"").hex()


def _private(name: str) -> Path | None:
    """A folder in the cache that no other user can enter. None where that cannot be had."""
    try:
        (folder := cache_folder() / name).mkdir(parents=True, exist_ok=True)
        if _is_own(folder):
            folder.chmod(0o700)
            return folder
    except (OSError, RuntimeError):  # with no home to write to, compile every time
        return None
    _warn_of(folder)
    return None


@functools.cache
def _warn_of(folder: Path) -> None:
    _log.warning("%s is another user's, so nothing is cached; point XDG_CACHE_HOME at your own", folder)


def _digest(key: str, data: bytes) -> bytes:
    return hashlib.sha256(os.fsencode(key) + data).digest()


def _is_own(path: Path) -> bool:
    """Always true on Windows, where the user's profile is private."""
    return not hasattr(os, "getuid") or path.stat().st_uid == os.getuid()


def _trim(files: Iterable[Path], most_bytes: int) -> None:
    """Removes those that were used longest ago."""
    total = 0
    for status, path in sorted(
        ((x.stat(), x) for x in files), key=lambda x: -max(x[0].st_atime, x[0].st_mtime)
    ):
        if (total := total + status.st_size) > most_bytes:
            path.unlink()
