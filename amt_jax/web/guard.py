"""Keeps other sites away from the server. A browser lets any page send requests to this machine."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

# An engraved page carries its own font.
_POLICY = "default-src 'self'; media-src blob:; img-src 'self' data:; font-src data:; frame-ancestors 'none'"


class OwnPageOnly:
    """Refuses another Host, as after DNS rebinding, and another Origin, on the WebSocket too."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        self._hosts = {name if port == 80 else f"{name}:{port}" for name in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update({"Content-Security-Policy": _POLICY, "X-Content-Type-Options": "nosniff"})
                headers["Cache-Control"] = "no-cache"
            await send(message)

        headers = Headers(scope=scope)
        host = headers.get("host")
        if host in self._hosts and headers.get("origin") in (None, f"http://{host}"):
            await self._app(scope, receive, send_guarded)
        elif scope["type"] == "websocket":
            await WebSocketClose(1008)(scope, receive, send)
        else:
            await PlainTextResponse("This server answers only its own page.", 403)(scope, receive, send)
