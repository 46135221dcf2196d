"""Runs the server until a signal ends it."""

import logging
import signal
import socket
from types import FrameType

import uvicorn
from starlette.types import ASGIApp

from amt_jax.host import temporary

_LARGEST_MESSAGE = 2**20  # bytes, from the page's microphone


class _Server(uvicorn.Server):
    """Ctrl-C lets the work wind down. A second one, or any other signal, ends the process at once."""

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if sig != signal.SIGINT or self.should_exit:
            temporary.end_by_signal(sig)
        logging.getLogger("uvicorn.error").disabled = True  # it tells of each request that it cuts short
        self.should_exit = True


def settings_for(app: ASGIApp) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        lifespan="off",
        log_level="warning",
        ws_max_size=_LARGEST_MESSAGE,
        ws_ping_interval=None,  # on a slow machine the answer waits behind the sound, and the take is cut off
        timeout_graceful_shutdown=1,
    )


def serve(app: ASGIApp, listener: socket.socket) -> None:
    server = _Server(settings_for(app))
    # Before uvicorn starts and after it ends too, as Python then waits for a model that is compiling.
    signal.signal(signal.SIGINT, server.handle_exit)
    server.run([listener])
