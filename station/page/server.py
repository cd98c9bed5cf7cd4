"""Serving the page on this machine alone, from a thread of its own."""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import uvicorn
from fastapi import FastAPI
from nicegui import ui
from starlette.middleware.trustedhost import TrustedHostMiddleware

from edge.errors import RunError
from edge.mailbox import Mailbox
from edge.mission.schema import Mission
from edge.pacing import every
from station.broker import LOOPBACK
from station.coordinator import Command
from station.page.layout import Page
from station.page.pictures import Painter
from station.view import View

_USUAL_PORT = 8080


class Station(Protocol):
    commands: Mailbox[Command]

    @property
    def view(self) -> View: ...


@contextmanager
def serving_page(mission: Mission, live: Station, port: int | None) -> Iterator[str]:
    """Yields the page's address. NiceGUI has global state, so this works once in a process."""
    painter = Painter(mission.area.region(), mission.area.zones())

    def page() -> None:
        Page(mission, painter, lambda: live.view, live.commands.put)

    app = FastAPI(openapi_url=None)
    # Else a web site could point its own name at this machine, and press our buttons.
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=["localhost", LOOPBACK])
    ui.run_with(app, root=page, title="fieldfleet", favicon="⛵", show_welcome_message=False, tailwind=False)
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=1))
    with _listen(port) as listener:
        url = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), name="page", daemon=True)
        thread.start()
        try:
            if not any(server.started for _ in every(0.02, 20.0)):
                raise RunError("the page's server did not start.")
            yield url
        finally:
            server.should_exit = True
            thread.join(5.0)


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, _USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        reason = os.strerror(error.errno or 0)
        raise RunError(f"cannot serve the page on port {port}: {reason}. Choose another --port.") from None
