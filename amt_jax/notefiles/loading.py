"""Loading a note file or a table whole, within a limit."""

from typing import IO, Any

from amt_jax.errors import InputError
from amt_jax.host.buckets import local
from amt_jax.host.files import PathLike

MAX_BYTES = 100_000_000


def read_bytes(path: PathLike) -> bytes:
    try:
        with local(path).open("rb") as file:
            return read_open(file, path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a readable file") from error


def read_open(file: IO[Any], name: PathLike) -> bytes:
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{name}: it is larger than {MAX_BYTES // 10**6} MB; split it into parts")
    return data.encode() if isinstance(data, str) else data
