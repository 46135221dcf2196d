"""The page's routes. No request names a path on this machine."""

import asyncio
import contextlib
import io
import json
import math
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, HTTPConnection, Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.websockets import WebSocket, WebSocketDisconnect, WebSocketState

from amt_jax.audio.decode import open_audio
from amt_jax.audio.encode import MP3_RATE, to_mp3
from amt_jax.errors import InputError, UsageError
from amt_jax.host.files import PathLike
from amt_jax.inference.api import listen
from amt_jax.notes import loading
from amt_jax.notes.decoding import Event, to_notes
from amt_jax.notes.reading import read_notes
from amt_jax.web import uploads
from amt_jax.web.guard import OwnPageOnly
from amt_jax.web.single_file import STATIC
from amt_jax.web.transcriptions import Transcription, Transcriptions
from amt_jax.web.views import view

_MEDIA_TYPES = {"mid": "audio/midi", "csv": "text/csv"}
_PAGE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


class _PageFiles(StaticFiles):
    """Starlette asks the system for a file's type, and Windows may call a script plain text."""

    def file_response(self, full_path: PathLike, *args: Any, **kwargs: Any) -> Response:
        response = super().file_response(full_path, *args, **kwargs)
        response.headers["content-type"] = f"{_PAGE_TYPES[Path(full_path).suffix]}; charset=utf-8"
        return response


def make_app(models: Mapping[str, str], port: int) -> Starlette:
    """`models` are those that the page offers, by the name that it shows."""
    app = Starlette(
        routes=[
            Route("/api/settings", _settings),
            Route("/api/transcriptions", _transcribe, methods=["POST"]),
            Route("/api/transcriptions/{id}", _notes),
            Route("/api/transcriptions/{id}/notes.{format}", _download),
            Route("/api/transcriptions/{id}/reference", _compare, methods=["PUT"]),
            Route("/api/playable", _playable, methods=["POST"]),
            WebSocketRoute("/api/live", _live),
            Mount("/", _PageFiles(directory=STATIC, html=True)),
        ],
        middleware=[Middleware(OwnPageOnly, port=port)],
        exception_handlers={InputError: _refusal, OSError: _refusal, ClientDisconnect: _refusal},
    )
    app.state.transcriptions = Transcriptions(models)
    return app


async def _refusal(request: Request, error: Exception) -> Response:
    return JSONResponse({"error": str(error)}, 413 if isinstance(error, uploads.TooLarge) else 400)


async def _settings(request: Request) -> Response:
    return JSONResponse(
        {"models": list(request.app.state.transcriptions.models), "mostBytes": uploads.MOST_BYTES}
    )


async def _transcribe(request: Request) -> Response:
    """Answers with JSON lines: the progress, and last the transcription or an error."""
    loop, stack = asyncio.get_running_loop(), contextlib.AsyncExitStack()
    file = await stack.enter_async_context(uploads.received(request))
    lines: asyncio.Queue[dict[str, Any] | None] = asyncio.Queue()
    abandoned = asyncio.Event()

    def progress(done: float, total: float | None) -> None:
        if abandoned.is_set():
            raise InputError("the page has gone")
        loop.call_soon_threadsafe(lines.put_nowait, {"done": done, "total": total})

    async def work() -> None:
        transcribe, model = (
            request.app.state.transcriptions.transcribe,
            request.query_params.get("model", "piano"),
        )
        try:
            async with stack:
                result = await run_in_threadpool(transcribe, file, model, progress)
            lines.put_nowait(result)
        except (InputError, OSError) as error:
            lines.put_nowait({"error": str(error)})
        finally:
            lines.put_nowait(None)

    async def answer() -> AsyncIterator[str]:
        try:
            while line := await lines.get():
                yield json.dumps(line) + "\n"
            await task
        finally:
            abandoned.set()

    task = asyncio.create_task(work())
    return StreamingResponse(answer(), media_type="application/x-ndjson")


def _notes(request: Request) -> Response:
    transcription = _transcription(request)
    return JSONResponse(view(transcription.notes(**_thresholds(request)), transcription.reference))


def _download(request: Request) -> Response:
    if (format := request.path_params["format"]) not in _MEDIA_TYPES:
        raise UsageError(f"there is no such format; choose from {', '.join(_MEDIA_TYPES)}")
    _transcription(request).notes(**_thresholds(request)).save(file := io.BytesIO(), format=format)
    return Response(file.getvalue(), media_type=_MEDIA_TYPES[format])


async def _compare(request: Request) -> Response:
    transcription = _transcription(request)
    async with uploads.received(request, loading.MAX_BYTES) as upload:
        file = io.BytesIO(Path(upload.path).read_bytes())
    file.name = upload.name
    transcription.reference = await run_in_threadpool(read_notes, file)
    return JSONResponse({})


async def _playable(request: Request) -> Response:
    """For a recording that the browser cannot play as it is."""
    async with uploads.received(request) as file:
        mp3 = await run_in_threadpool(lambda: to_mp3(open_audio(file, MP3_RATE)))
    return Response(mp3, media_type="audio/mpeg")


async def _live(socket: WebSocket) -> None:
    """Takes blocks of 32-bit floats, and answers with lists of events. Any text ends the stream."""
    await socket.accept()
    heard: list[Event] = []
    with contextlib.suppress(WebSocketDisconnect):
        try:
            listener = await run_in_threadpool(listen, int(_number(socket, "rate")))
            await socket.send_json([{"type": "ready"}])
            while (block := (await socket.receive()).get("bytes")) is not None:
                if events := await run_in_threadpool(
                    listener.push, np.frombuffer(block, "<f4", len(block) // 4)
                ):
                    heard += events
                    await socket.send_json([event.to_json() for event in events])
            if socket.client_state is not WebSocketState.CONNECTED:
                return
            kept = socket.app.state.transcriptions.keep(
                to_notes(heard + listener.finish(), listener.decoding)
            )
            await socket.send_json([{"type": "done", **kept, "seconds": listener.seconds, "warnings": []}])
        except InputError as error:
            await socket.send_json([{"type": "error", "error": str(error)}])
        await socket.close()


def _transcription(request: Request) -> Transcription:
    return request.app.state.transcriptions[request.path_params["id"]]


def _thresholds(request: Request) -> dict[str, float]:
    return {
        name: _number(request, name)
        for name in _transcription(request).thresholds
        if name in request.query_params
    }


def _number(request: HTTPConnection, name: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(request.query_params.get(name, ""))):
            return value
    raise UsageError(f"{name} is no number; give one")
