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


def may_control(connection: HTTPConnection) -> bool:
    return connection.scope.get(_COOKIE) is True


class Gate:
    """ASGI middleware that checks each request's host and token.

    `host` is where the server listens; images may also come from `tiles`.
    """

    def __init__(self, app: ASGIApp, host: str, token: str, tiles: str) -> None:
        self._app, self._token = app, token
        self._headers = {
            # In a frame, another site could lay the page under its own buttons.
            "Content-Security-Policy": f"default-src 'self'; img-src 'self' {tiles}; frame-ancestors 'none'",
            "X-Content-Type-Options": "nosniff",
            "Cross-Origin-Resource-Policy": "same-origin",
            "Cache-Control": "no-store",
        }
        own = socket.gethostname().lower()
        self._names = {"localhost", host.lower(), own, f"{own}.local"}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        connection = HTTPConnection(scope)
        scope[_COOKIE] = compare_digest(connection.cookies.get(_COOKIE, "").encode(), self._token.encode())
        await (self._answer(connection) or self._app)(scope, receive, send_guarded)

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
