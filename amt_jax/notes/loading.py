"""Loading a note file or a table whole, within a limit."""

from amt_jax.buckets import local
from amt_jax.errors import InputError
from amt_jax.files import PathLike

MAX_BYTES = 100_000_000


def read_bytes(path: PathLike) -> bytes:
    file = local(path)
    try:
        if file.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: it is larger than {MAX_BYTES // 10**6} MB; split it into parts")
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a readable file") from error
