"""The page's routes. No request names a path on this machine."""

import asyncio
import contextlib
import io
import json
import math
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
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

from amt_jax.audio.decode import AudioStream, open_audio
from amt_jax.audio.encode import MP3_RATE, to_mp3
from amt_jax.audio.sources import Signal
from amt_jax.codecs.events import Event, to_notes
from amt_jax.errors import InputError, UsageError
from amt_jax.host.files import PathLike
from amt_jax.inference.api import listen
from amt_jax.notation.options import Options
from amt_jax.notation.sheet import Sheet
from amt_jax.notefiles import loading
from amt_jax.notes.general_midi import program_names
from amt_jax.notes.notes import Notes
from amt_jax.web import sheets, uploads
from amt_jax.web.guard import OwnPageOnly
from amt_jax.web.single_file import STATIC
from amt_jax.web.transcriptions import Forgotten, Transcription, Transcriptions, read_labels
from amt_jax.web.views import view

_MEDIA_TYPES = {"mid": "audio/midi", "csv": "text/csv"}
_PURPOSES = {
    "auto": "piano or general, by the sound",
    "piano": "solo piano",
    "general": "voice, strings, winds, guitar",
    "light": "solo piano, quicker",
    "live": "piano, as you play",
}
_PAGE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


class _PageFiles(StaticFiles):
    """Starlette asks the system for a file's type, and Windows may call a script plain text."""

    def file_response(self, full_path: PathLike, *args: Any, **kwargs: Any) -> Response:
        response = super().file_response(full_path, *args, **kwargs)
        response.headers["content-type"] = f"{_PAGE_TYPES[Path(full_path).suffix]}; charset=utf-8"
        return response


def make_app(models: Mapping[str, str], port: int, secret: str) -> Starlette:
    """`models` are those that the page offers, by the name that it shows. The page is at `/SECRET/`."""
    routes = [
        Route("/api/settings", _settings),
        Route("/api/transcriptions", _transcribe, methods=["POST"]),
        Route("/api/transcriptions/{id}", _notes),
        Route("/api/transcriptions/{id}/notes.{format}", _download),
        Route("/api/transcriptions/{id}/sheet", _sheet),
        Route("/api/transcriptions/{id}/sheet.{format}", _download_sheet),
        Route("/api/transcriptions/{id}/reference", _compare, methods=["PUT", "DELETE"]),
        Route("/api/takes", _keep_take, methods=["POST"]),
        Route("/api/playable", _playable, methods=["POST"]),
        WebSocketRoute("/api/live", _live),
        Mount("/", _PageFiles(directory=STATIC, html=True)),
    ]
    app = Starlette(
        routes=[Mount(f"/{secret}", routes=routes)],
        middleware=[Middleware(OwnPageOnly, port=port, secret=secret)],
        exception_handlers={InputError: _refusal, OSError: _refusal, ClientDisconnect: _refusal},
    )
    app.state.transcriptions = Transcriptions(models)
    app.state.one_at_a_time = asyncio.Lock()
    return app


async def _refusal(request: Request, error: Exception) -> Response:
    refusal = {"error": str(error), "forgotten": isinstance(error, Forgotten)}
    return JSONResponse(refusal, 413 if isinstance(error, uploads.TooLarge) else 400)


async def _settings(request: Request) -> Response:
    """The first model is the default."""
    models = request.app.state.transcriptions.models
    return JSONResponse(
        {
            "models": list(models),
            "purposes": {name: _PURPOSES.get(model, "your own") for name, model in models.items()},
            "programs": program_names(),
            "mostBytes": uploads.MOST_BYTES,
        }
    )


async def _transcribe(request: Request) -> Response:
    """Answers with JSON lines: the progress, and last the transcription or an error."""
    loop, stack = asyncio.get_running_loop(), contextlib.AsyncExitStack()
    transcriptions = request.app.state.transcriptions
    model = request.query_params.get("model", next(iter(transcriptions.models)))
    track, tuning = _track(request), _tuning(request)
    file = await stack.enter_async_context(uploads.received(request))
    stop_if_gone = stack.enter_context(_while_wanted(request))
    lines: asyncio.Queue[dict[str, Any] | None] = asyncio.Queue()

    def progress(done: float, total: float | None) -> None:
        stop_if_gone()
        loop.call_soon_threadsafe(lines.put_nowait, {"done": done, "total": total})

    async def work() -> None:
        try:
            async with stack, request.app.state.one_at_a_time:
                stop_if_gone()
                result = await run_in_threadpool(
                    transcriptions.transcribe, file, model, progress, track, tuning
                )
            lines.put_nowait(result)
        except (InputError, OSError) as error:
            lines.put_nowait({"error": str(error)})
        finally:
            lines.put_nowait(None)

    async def answer() -> AsyncIterator[str]:
        while line := await lines.get():
            yield json.dumps(line) + "\n"
        await task

    task = asyncio.create_task(work())
    return StreamingResponse(answer(), media_type="application/x-ndjson")


@contextlib.contextmanager
def _while_wanted(request: Request) -> Iterator[Callable[[], None]]:
    """Gives a check for a working thread, which raises once the page has gone or the server is stopping."""
    gone = asyncio.ensure_future(request.receive())  # after the body, only a disconnection can come

    def stop_if_gone() -> None:
        if gone.done():
            raise InputError("the page has gone")

    try:
        yield stop_if_gone
    finally:
        gone.cancel()


def _notes(request: Request) -> Response:
    transcription = _transcription(request)
    return JSONResponse(view(transcription.notes(**_decoding(request), bends=True), transcription.reference))


def _download(request: Request) -> Response:
    if (format := request.path_params["format"]) not in _MEDIA_TYPES:
        raise UsageError(f"there is no such format; choose from {', '.join(_MEDIA_TYPES)}")
    notes = _transcription(request).notes(**_decoding(request), bends="bends" in request.query_params)
    notes.save(file := io.BytesIO(), format=format)
    return Response(file.getvalue(), media_type=_MEDIA_TYPES[format])


def _sheet(request: Request) -> Response:
    return JSONResponse(sheets.sheet_view(_corrected(request), _number(request, "width")))


def _download_sheet(request: Request) -> Response:
    if (format := request.path_params["format"]) not in sheets.MEDIA_TYPES:
        raise UsageError(f"there is no such format; choose from {', '.join(sheets.MEDIA_TYPES)}")
    return Response(_corrected(request).encoded(f".{format}"), media_type=sheets.MEDIA_TYPES[format])


def _corrected(request: Request) -> Sheet:
    time, key, title = map(request.query_params.get, ("time", "key", "title"))
    bpm, downbeat = (_number(request, x) if x in request.query_params else None for x in ("bpm", "downbeat"))
    reading = _transcription(request).reading(**_decoding(request))
    return sheets.corrected(reading, Options(time, key, bpm, title=title), downbeat)


async def _compare(request: Request) -> Response:
    transcription = _transcription(request)
    transcription.reference, warnings = await _labels(request) if request.method == "PUT" else (None, [])
    return JSONResponse({"warnings": warnings})


async def _keep_take(request: Request) -> Response:
    """The page holds its own take, and hands it back if the server has forgotten it."""
    notes, _ = await _labels(request)
    return JSONResponse(request.app.state.transcriptions.keep(notes))


async def _labels(request: Request) -> tuple[Notes, list[str]]:
    async with uploads.received(request, loading.MAX_BYTES) as upload:
        file = io.BytesIO(Path(upload.path).read_bytes())
    file.name = upload.name
    return await run_in_threadpool(read_labels, file)


async def _playable(request: Request) -> Response:
    """The sound that is transcribed. A browser may play the file in part, out of step, or not at all."""

    class Stoppable(AudioStream):
        def __iter__(self) -> Iterator[Signal]:
            for block in super().__iter__():
                stop_if_gone()
                yield block

    async with uploads.received(request) as file:
        with _while_wanted(request) as stop_if_gone:
            sound = await run_in_threadpool(open_audio, file, MP3_RATE, track=_track(request))
            mp3 = await run_in_threadpool(to_mp3, Stoppable(**vars(sound)))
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
            notes = to_notes(heard + listener.finish(), listener.decoding)
            take = {**socket.app.state.transcriptions.keep(notes), **view(notes)}
            await socket.send_json([{"type": "done", **take, "seconds": listener.seconds, "warnings": []}])
        except InputError as error:
            await socket.send_json([{"type": "error", "error": str(error)}])
        await socket.close()


def _transcription(request: Request) -> Transcription:
    return request.app.state.transcriptions[request.path_params["id"]]


def _decoding(request: Request) -> dict[str, Any]:
    thresholds = _transcription(request).thresholds.keys() & request.query_params.keys()
    return {"program": request.query_params.get("program"), **{x: _number(request, x) for x in thresholds}}


def _track(request: Request) -> int | None:
    return int(_number(request, "track")) if request.query_params.get("track") else None


def _tuning(request: Request) -> float | None:
    return _number(request, "tuning") if request.query_params.get("tuning") else None


def _number(request: HTTPConnection, name: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(request.query_params.get(name, ""))):
            return value
    raise UsageError(f"{name} is no number; give one")
