"""Downloads that resume and are verified."""

import dataclasses
import hashlib
import http.client
import logging
import urllib.error
import urllib.request
from http import HTTPStatus
from importlib import metadata
from pathlib import Path

import filelock

from amt_jax.errors import InputError
from amt_jax.host import progress
from amt_jax.host.disk import require_space

_BLOCK_BYTES = 2**20
_TIMEOUT_SECONDS = 60
_NETWORK_ERRORS = (urllib.error.URLError, http.client.HTTPException, ConnectionError, TimeoutError)
_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Remote:
    url: str
    algorithm: str
    digest: str

    @property
    def filename(self) -> str:
        return self.url.rpartition("/")[2]


def fetch(remote: Remote, folder: Path, spare: float = 0) -> Path:
    """The verified file in `folder`. Only the bytes that are not there yet are downloaded, and only if they
    leave `spare` bytes free."""
    folder.mkdir(parents=True, exist_ok=True)
    path, partial = folder / remote.filename, folder / f"{remote.filename}.partial"
    with filelock.FileLock(folder / f".{remote.filename}.lock"):
        if path.exists():
            if not _matches(path, remote):
                raise InputError(
                    f"{path}: its {remote.algorithm} checksum is wrong; delete it and run this again"
                )
            return path
        _download(remote.url, partial, spare)
        if not _matches(partial, remote):
            partial.unlink()
            raise InputError(
                f"{remote.url}: the download had the wrong {remote.algorithm} checksum and was deleted; "
                "run this again, or fetch the file yourself and pass --source"
            )
        return partial.replace(path)


def _download(url: str, partial: Path, spare: float) -> None:
    """Reconnects for as long as each attempt gets further than the last."""
    partial.touch()
    while True:
        size = partial.stat().st_size
        try:
            return _append(url, partial, size, spare)
        except _NETWORK_ERRORS as error:
            if getattr(error, "code", None) == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return  # nothing was left to fetch
            if partial.stat().st_size <= size:
                raise InputError(
                    f"{url}: the download failed ({error}); run this again to resume it, or pass --source"
                ) from error
            _log.info("%s: reconnecting (%s)", url, error)


def _append(url: str, partial: Path, size: int, spare: float) -> None:
    headers = {"User-Agent": f"amt-jax/{metadata.version('amt-jax')}"}  # some hosts turn Python's own away
    request = urllib.request.Request(url, headers=headers | ({"Range": f"bytes={size}-"} if size else {}))
    with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response, partial.open("ab") as file:
        if response.status != HTTPStatus.PARTIAL_CONTENT:  # the server starts from the beginning
            size = file.truncate(0)
        require_space(partial.parent, (response.length or 0) + spare, f"preparing from {partial.stem}")
        total = (size + response.length) / 1e6 if response.length else None
        with progress.task(f"downloading {partial.stem}", total, "MB", size / 1e6) as advance:
            while block := response.read1(_BLOCK_BYTES):
                advance(file.write(block) / 1e6)
        if response.length:
            raise ConnectionError("the connection closed early")


def _matches(path: Path, remote: Remote) -> bool:
    _log.info("verifying %s", remote.filename)
    with path.open("rb") as file:
        return hashlib.file_digest(file, remote.algorithm).hexdigest() == remote.digest
