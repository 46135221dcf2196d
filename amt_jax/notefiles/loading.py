"""Loading a note file or a table whole, within a limit."""

import os
from typing import IO, Any

from amt_jax.errors import InputError
from amt_jax.host.buckets import local
from amt_jax.host.files import PathLike, name_of

NoteInput = PathLike | bytes | bytearray | IO[Any]

MAX_BYTES = 100_000_000


def read_bytes(source: NoteInput) -> bytes:
    if isinstance(source, str | os.PathLike):
        try:
            with local(source).open("rb") as file:
                return read_bytes(file)
        except OSError as error:
            raise InputError(f"{source}: {error.strerror}; give the path of a readable file") from error
    data = source if isinstance(source, bytes | bytearray) else source.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{name_of(source)}: it is larger than {MAX_BYTES // 10**6} MB; split it into parts")
    return data.encode() if isinstance(data, str) else bytes(data)
