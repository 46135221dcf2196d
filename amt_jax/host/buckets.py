"""Paths in Google Cloud Storage: the one place that decides whether a bucket works, and says why not."""

import contextlib
import functools
import importlib.util
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from amt_jax.errors import InputError, UsageError

if TYPE_CHECKING:
    from etils import epath

PathLike = str | os.PathLike[str]

_SCHEME = "gs://"
_CLIENT_PACKAGES = ("gcsfs", "fsspec", "aiohttp", "google")


def is_remote(path: PathLike) -> bool:
    return "://" in os.fspath(path)


def local(path: PathLike) -> Path:
    """The path of something that is read or written only on this machine."""
    if is_remote(path):
        raise UsageError(f"{path}: only a local path works here; give one, and copy the files to or from it")
    return Path(path)


def anywhere(path: PathLike) -> "epath.Path":
    """A local path, or one in a bucket that has been seen to answer."""
    from etils import epath

    name = os.fspath(path)
    if is_remote(name):
        if not name.startswith(_SCHEME):
            raise UsageError(f"{name}: only Google's buckets work; give a gs:// path or a local one")
        _check_bucket(name.removeprefix(_SCHEME).partition("/")[0])
    return epath.Path(name)


def upload(file: Path, target: PathLike) -> None:
    """The object appears whole or not at all."""
    name = os.fspath(anywhere(target))  # first, since making a client asks outside hosts for credentials
    with _explained(target):
        _client().put_file(str(file), name)


def download(source: PathLike, file: Path) -> None:
    name = os.fspath(anywhere(source))
    with _explained(source):
        _client().get_file(name, str(file))


def is_client_error(error: Exception) -> bool:
    """Whether a storage client raised it. Theirs share no base class."""
    return type(error).__module__.partition(".")[0] in _CLIENT_PACKAGES


@functools.cache
def _check_bucket(bucket: str) -> None:
    if not importlib.util.find_spec("gcsfs"):
        raise InputError(f"{_SCHEME}{bucket}: buckets need gcsfs, which is missing; install 'amt-jax[gcs]'")
    with _explained(_SCHEME + bucket):
        try:
            _client().call("GET", "b/{}/o", bucket, maxResults=1)
        except FileNotFoundError:
            raise InputError(f"there is no bucket named {bucket}; check the name, or create it") from None


@functools.cache
def _client() -> Any:
    import fsspec

    # etils makes a client of its own from these settings. A cached listing would miss what other hosts
    # and TensorStore have written since.
    fsspec.config.conf.setdefault("gcs", {}).setdefault("use_listings_cache", False)
    return fsspec.filesystem("gcs")


@contextlib.contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # gcsfs reports a refusal as an OSError with no errno. One with an errno is a local error.
        if not (is_client_error(error) or (isinstance(error, OSError) and error.errno is None)):
            raise
        raise InputError(
            f"{path}: the storage service failed ({error!r:.300}); check the network, and that this "
            "machine's account may read and write the bucket"
        ) from error
