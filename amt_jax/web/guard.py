"""Keeps other sites and other users away from the server. Any of them can send it requests."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

# An engraved page carries its own font.
_POLICY = "default-src 'self'; media-src blob:; img-src 'self' data:; font-src data:; frame-ancestors 'none'"


class OwnPageOnly:
    """Refuses another Host, as after DNS rebinding, another Origin, and a path without the secret.

    The secret begins every path, the WebSocket's too. A cookie would reach other ports' servers as well.
    """

    def __init__(self, app: ASGIApp, port: int, secret: str) -> None:
        self._app, self._secret = app, secret.encode()
        self._hosts = {name if port == 80 else f"{name}:{port}" for name in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update({"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff"})
                headers.update({"Cache-Control": "no-cache", "Referrer-Policy": "same-origin"})
            await send(message)

        headers = Headers(scope=scope)
        host = headers.get("host")
        first = scope["path"].removeprefix("/").partition("/")[0]
        has_secret = secrets.compare_digest(first.encode(errors="replace"), self._secret)
        if has_secret and host in self._hosts and headers.get("origin") in (None, f"http://{host}"):
            await self._app(scope, receive, send_guarded)
        elif scope["type"] == "websocket":
            await WebSocketClose(1008)(scope, receive, send)
        else:
            await PlainTextResponse("Open the whole address that amt-jax serve printed.", 403)(
                scope, receive, send
            )
