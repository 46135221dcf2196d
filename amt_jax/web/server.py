"""The page's routes. No request names a path on this machine."""

import asyncio
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles

from amt_jax.errors import InputError, unknown
from amt_jax.host.files import PathLike
from amt_jax.notefiles import loading
from amt_jax.web import comparing, hearing, messages, pieces, queries, sheets, uploads
from amt_jax.web.guard import OwnPageOnly
from amt_jax.web.recent import Forgotten, Recent
from amt_jax.web.shelf import Shelf
from amt_jax.web.single_file import STATIC
from amt_jax.web.transcriptions import Transcriptions

_COPIES = 4  # that are held to play, so that a reload need not wait for one
_MEDIA_TYPES = {"mid": "audio/midi", "csv": "text/csv"}
_PURPOSES = {
    "auto": "picks one by the sound",
    "piano": "solo piano",
    "general": "voice, strings, winds, guitar",
    "band": "several instruments, and drums",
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


def make_app(models: Mapping[str, str], port: int, secret: str, shelf: Shelf) -> Starlette:
    """`models` are those that the page offers, by the name that it shows. The page is at `/SECRET/`."""
    routes = [
        Route("/api/settings", _settings),
        Route("/api/works", _works),
        Route("/api/works/{work:uuid}", _work, methods=["GET", "PUT", "DELETE"]),
        Route("/api/works/{work:uuid}/sound", _sound, methods=["GET", "PUT"]),
        Route("/api/works/{work:uuid}/playable", hearing.playable),
        Route("/api/works/{work:uuid}/transcriptions", hearing.transcribe, methods=["POST"]),
        Route("/api/transcriptions/{id}", hearing.decode),
        Route("/api/notes.{format}", _download, methods=["POST"]),
        Route("/api/references", _reference, methods=["POST"]),
        Route("/api/comparisons", _comparison, methods=["POST"]),
        Route("/api/sheets", _sheet, methods=["POST"]),
        Route("/api/sheets/{id}/{stretch:int}", _pages),
        Route("/api/sheet.{format}", _download_sheet, methods=["POST"]),
        WebSocketRoute("/api/live", hearing.live),
        Mount("/", _PageFiles(directory=STATIC, html=True)),
    ]
    app = Starlette(
        routes=[Mount(f"/{secret}", routes=routes)],
        middleware=[Middleware(OwnPageOnly, port=port, secret=secret)],
        exception_handlers={InputError: _refusal, OSError: _refusal, ClientDisconnect: _refusal},
    )
    app.state.transcriptions, app.state.sheets = Transcriptions(models), sheets.Sheets()
    app.state.shelf, app.state.one_at_a_time = shelf, asyncio.Lock()
    app.state.copies = Recent[bytes]("copy", _COPIES)
    return app


async def _refusal(request: Request, error: Exception) -> Response:
    refusal = {"error": messages.reworded(str(error)), "forgotten": isinstance(error, Forgotten)}
    return JSONResponse(refusal, 413 if isinstance(error, uploads.TooLarge) else 400)


def _settings(request: Request) -> Response:
    """The first model is the default."""
    models = request.app.state.transcriptions.models
    return JSONResponse(
        {
            "models": list(models),
            "purposes": {name: _PURPOSES.get(model, "your own") for name, model in models.items()},
            "programs": pieces.programs(),
            "mostBytes": uploads.MOST_BYTES,
        }
    )


def _works(request: Request) -> Response:
    shelf = request.app.state.shelf
    return JSONResponse({"folder": str(shelf.folder), "works": shelf.listing()})


async def _work(request: Request) -> Response:
    shelf, key = request.app.state.shelf, str(request.path_params["work"])
    if request.method == "PUT":
        return JSONResponse(
            await run_in_threadpool(shelf.write, key, await uploads.document(request, "work"))
        )
    return JSONResponse(
        await run_in_threadpool(shelf.remove if request.method == "DELETE" else shelf.read, key)
    )


async def _sound(request: Request) -> Response:
    shelf, key = request.app.state.shelf, str(request.path_params["work"])
    if request.method != "PUT":
        return FileResponse(shelf.sound(key).path, media_type="application/octet-stream")
    shelf.waiting.add(await uploads.received(request), key)
    return JSONResponse(None)


async def _download(request: Request) -> Response:
    format, asked = _format(request, _MEDIA_TYPES), await uploads.document(request, "piece")

    def write() -> bytes:
        return pieces.encoded(pieces.notes_of(asked["piece"], bool(asked.get("bends"))), format)

    return Response(await run_in_threadpool(write), media_type=_MEDIA_TYPES[format])


async def _reference(request: Request) -> Response:
    upload = await uploads.received(request, loading.MAX_BYTES)
    file = io.BytesIO(Path(upload.path).read_bytes())
    file.name = upload.name
    return JSONResponse(await run_in_threadpool(comparing.read_reference, file))


async def _comparison(request: Request) -> Response:
    asked = await uploads.document(request, "estimate", "reference")

    def compare() -> dict[str, Any]:
        estimate, reference = (pieces.notes_of(asked[x], bends=False) for x in ("estimate", "reference"))
        return comparing.compared(estimate, asked.get("name", ""), reference, asked.get("referenceName", ""))

    return JSONResponse(await run_in_threadpool(compare))


async def _sheet(request: Request) -> Response:
    written = await _written(request)
    return JSONResponse(
        {"id": request.app.state.sheets.add(written), **await run_in_threadpool(written.view)}
    )


def _pages(request: Request) -> Response:
    written = request.app.state.sheets[request.path_params["id"]]
    return JSONResponse(written.pages(request.path_params["stretch"], queries.number(request, "width")))


async def _download_sheet(request: Request) -> Response:
    format, written = _format(request, sheets.MEDIA_TYPES), await _written(request)
    data = await run_in_threadpool(written.sheet.encoded, f".{format}")
    return Response(data, media_type=sheets.MEDIA_TYPES[format])


async def _written(request: Request) -> sheets.Written:
    asked = await uploads.document(request, "piece", "choices")
    return await run_in_threadpool(request.app.state.sheets.write, asked["piece"], asked["choices"])


def _format(request: Request, known: Mapping[str, str]) -> str:
    if (format := request.path_params["format"]) not in known:
        raise unknown("format", format, known)
    return format
