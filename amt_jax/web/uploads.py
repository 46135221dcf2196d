"""Files from the page. Each goes to disk as it arrives, under a name of ours, and is removed afterwards."""

import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from starlette.requests import Request

from amt_jax.audio.inputs import AudioFile, empty_copy
from amt_jax.errors import InputError
from amt_jax.host import temporary

MOST_BYTES = 2 * 10**9


class TooLarge(InputError):
    pass


@contextlib.asynccontextmanager
async def received(request: Request, most: int | None = None) -> AsyncIterator[AudioFile]:
    """The request's body. The name that it gives is only ever text for messages."""
    name, most = request.query_params.get("name", "the file")[:255], most or MOST_BYTES
    too_large = TooLarge(f"{name}: it is larger than {most / 1e6:,.0f} MB; use the command, or split it")
    if int(request.headers.get("content-length", 0)) > most:
        raise too_large
    upload = empty_copy(name)
    try:
        with open(upload.path, "wb") as file:
            async for part in request.stream():
                if file.tell() + len(part) > most:
                    raise too_large
                file.write(part)
        yield upload
    finally:
        temporary.remove(Path(upload.path))
