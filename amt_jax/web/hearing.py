"""The routes that take sound and give notes."""

import asyncio
import contextlib
import json
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any

import numpy as np
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.websockets import WebSocket, WebSocketDisconnect, WebSocketState

from amt_jax.audio.decode import AudioStream, open_audio
from amt_jax.audio.encode import MP3_RATE, to_mp3
from amt_jax.audio.inputs import AudioFile
from amt_jax.audio.sources import Signal
from amt_jax.errors import InputError
from amt_jax.inference.api import listen
from amt_jax.web import messages, queries
from amt_jax.web.pieces import piece_of
from amt_jax.web.recent import Forgotten
from amt_jax.web.transcriptions import thresholds_of

_MOST_BLOCKS = 200  # of the microphone's, that wait here


async def transcribe(request: Request) -> Response:
    """Answers with JSON lines: the progress, and last the transcription or an error."""
    loop, stack = asyncio.get_running_loop(), contextlib.AsyncExitStack()
    transcriptions = request.app.state.transcriptions
    model = request.query_params.get("model", next(iter(transcriptions.models)))
    track, tuning, file = queries.track(request), queries.tuning(request), _sound(request)
    stop_if_gone = await stack.enter_async_context(_while_wanted(request))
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
            lines.put_nowait({"error": messages.reworded(str(error))})
        finally:
            lines.put_nowait(None)

    async def answer() -> AsyncIterator[str]:
        while line := await lines.get():
            yield json.dumps(line) + "\n"
        await task

    task = asyncio.create_task(work())
    return StreamingResponse(answer(), media_type="application/x-ndjson")


@contextlib.asynccontextmanager
async def _while_wanted(request: Request) -> AsyncIterator[Callable[[], None]]:
    """Gives a check for a working thread, which raises once the page has gone or the server is stopping."""
    await request.body()
    gone = asyncio.ensure_future(request.receive())  # after the body, only a disconnection can come

    def stop_if_gone() -> None:
        if gone.done():
            raise InputError("the page has gone")

    try:
        yield stop_if_gone
    finally:
        gone.cancel()


def decode(request: Request) -> Response:
    activations = request.app.state.transcriptions[request.path_params["id"]]
    given = thresholds_of(activations).keys() & request.query_params.keys()
    thresholds = {name: queries.number(request, name) for name in given}
    return JSONResponse(piece_of(activations.notes(**thresholds, bends=True)))


async def playable(request: Request) -> Response:
    """The sound that is transcribed. A browser may play the file in part, out of step, or not at all."""

    class Stoppable(AudioStream):
        def __iter__(self) -> Iterator[Signal]:
            for block in super().__iter__():
                stop_if_gone()
                yield block

    copies, file, track = request.app.state.copies, _sound(request), queries.track(request)
    try:
        mp3 = copies[key := f"{request.path_params['work']} {track}"]
    except Forgotten:
        async with _while_wanted(request) as stop_if_gone:
            sound = await run_in_threadpool(open_audio, file, MP3_RATE, track=track)
            copies.add(mp3 := await run_in_threadpool(to_mp3, Stoppable(**vars(sound))), key)
    return Response(mp3, media_type="audio/mpeg")


async def live(socket: WebSocket) -> None:
    """Takes blocks of 32-bit floats, and answers with lists of events. Any text ends the stream."""
    await socket.accept()
    blocks: asyncio.Queue[bytes | None] = asyncio.Queue(_MOST_BLOCKS)

    async def receive() -> None:
        while (block := (await socket.receive()).get("bytes")) is not None:
            await blocks.put(block)
        await blocks.put(None)

    receiving = asyncio.create_task(receive())
    try:
        with contextlib.suppress(WebSocketDisconnect):
            await _answer(socket, blocks)
    finally:
        receiving.cancel()


async def _answer(socket: WebSocket, blocks: asyncio.Queue[bytes | None]) -> None:
    """All that has come meanwhile is heard at once, which lets a late start or a slow machine catch up."""

    async def send(message: list[dict[str, Any]]) -> None:
        if socket.client_state is not WebSocketState.CONNECTED:
            raise WebSocketDisconnect
        await socket.send_json(message)

    try:
        listener = await run_in_threadpool(listen, int(queries.number(socket, "rate")))
        await send([{"type": "ready"}])
        waiting: list[bytes | None] = []
        while None not in waiting:
            waiting = [await blocks.get(), *(blocks.get_nowait() for _ in range(blocks.qsize()))]
            data = b"".join(filter(None, waiting))
            if events := await run_in_threadpool(listener.push, np.frombuffer(data, "<f4", len(data) // 4)):
                await send([event.to_json() for event in events])
    except InputError as error:
        await send([{"type": "error", "error": str(error)}])
    if socket.client_state is WebSocketState.CONNECTED:
        await socket.close()


def _sound(request: Request) -> AudioFile:
    return request.app.state.shelf.sound(str(request.path_params["work"]))
