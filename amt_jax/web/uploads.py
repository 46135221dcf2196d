"""Files from the page. Each goes to disk as it arrives, under a name of ours."""

import json
from pathlib import Path
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from amt_jax.audio.inputs import AudioFile, empty_copy
from amt_jax.errors import InputError, UsageError
from amt_jax.host import temporary

MOST_BYTES = 2 * 10**9
_MOST_JSON = 400 * 10**6


class TooLarge(InputError):
    pass


async def received(request: Request, most: int | None = None) -> AudioFile:
    """The request's body, for as long as anything refers to it. The name that it gives is only ever text."""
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
    except BaseException:
        temporary.remove(Path(upload.path))
        raise
    return upload


async def document(request: Request, *keys: str) -> dict[str, Any]:
    """The request's body as a JSON object, which has these keys."""
    upload = await received(request, _MOST_JSON)
    try:
        found = await run_in_threadpool(json.loads, Path(upload.path).read_bytes())
    except ValueError:
        found = None
    if not (isinstance(found, dict) and all(isinstance(found.get(key), dict) for key in keys)):
        raise UsageError(f"{upload.name}: it is not the page's own; it lacks {' or '.join(keys)}")
    return found
