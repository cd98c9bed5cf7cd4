"""Which requests reach the page, and which of them may press its buttons."""

import ipaddress
import socket
from hmac import compare_digest

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_COOKIE = "fieldfleet-token"
_COOKIE_LASTS_S = 30 * 86400


def may_control(connection: HTTPConnection, token: str) -> bool:
    return compare_digest(connection.cookies.get(_COOKIE, "").encode(), token.encode())


class Gate:
    """Stands before every request and websocket. `host` is where the server listens."""

    def __init__(self, app: ASGIApp, host: str, token: str) -> None:
        self._app, self._token = app, token
        own = socket.gethostname().lower()
        self._names = {"localhost", host.lower(), own, f"{own}.local"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_unframed(message: Message) -> None:
            if message["type"] == "http.response.start":  # or another site could lay it under its own buttons
                MutableHeaders(scope=message)["Content-Security-Policy"] = "frame-ancestors 'none'"
            await send(message)

        answer = None if scope["type"] == "lifespan" else self._answer(HTTPConnection(scope))
        if answer is None:
            await self._app(scope, receive, send_unframed)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await answer(scope, receive, send)

    def _answer(self, connection: HTTPConnection) -> Response | None:
        """None lets the request through."""
        host = connection.headers.get("host", "")
        if not self._is_ours(host):
            return PlainTextResponse("This page is not served under that name.", 400)
        if connection.headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("This page takes no requests from other sites.", 403)
        if (offered := connection.query_params.get("token")) is None:
            return None
        if not compare_digest(offered.strip().encode(), self._token.encode()):
            return PlainTextResponse("That is not the token. The station says which file holds it.", 403)
        response = RedirectResponse("/", 303)
        response.set_cookie(_COOKIE, self._token, _COOKIE_LASTS_S, httponly=True, samesite="strict")
        return response

    def _is_ours(self, host: str) -> bool:
        """A web site can point its own name at this machine, but not an address."""
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name.lower() in self._names
        return True
