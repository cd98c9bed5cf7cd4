"""Serving the page from a thread of its own, to this machine alone unless told otherwise."""

import logging
import os
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

import uvicorn
from fastapi import FastAPI, Request
from nicegui import ui

from edge.errors import BadInputError, RunError
from edge.mailbox import Mailbox
from edge.mission.schema import Mission
from edge.pacing import every
from station.broker import LOOPBACK
from station.coordinator import Command
from station.page.gate import Gate, may_control
from station.page.layout import Page
from station.page.pictures import Painter
from station.page.token import page_token, token_path, with_token
from station.view import View

log = logging.getLogger(__name__)

_USUAL_PORT = 8080


class Station(Protocol):
    commands: Mailbox[Command]

    @property
    def view(self) -> View: ...


@contextmanager
def serving_page(mission: Mission, live: Station, port: int | None, host: str = LOOPBACK) -> Iterator[str]:
    """Yields the address, less the token. NiceGUI has global state, so this works once in a process."""
    painter = Painter(mission.area.region(), mission.area.zones())
    token = page_token()

    def page(request: Request) -> None:
        Page(mission, painter, lambda: live.view, live.commands.put if may_control(request, token) else None)

    app = FastAPI(openapi_url=None)
    app.add_middleware(Gate, host=host, token=token)
    ui.run_with(app, root=page, title="fieldfleet", favicon="⛵", show_welcome_message=False, tailwind=False)
    server = uvicorn.Server(
        uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=1)
    )
    with _listen(host, port) as listener:
        here = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
        url = f"http://{f'[{here}]' if ':' in here else here}:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],), name="page", daemon=True)
        thread.start()
        try:
            if not any(server.started for _ in every(0.02, 20.0)):
                raise RunError("the page's server did not start.")
            log.info("The page's buttons need the token in %s, once for each browser.", token_path())
            if sys.stderr.isatty():  # a person's screen, and not a log
                print(f"This link gives it: {with_token(url)}", file=sys.stderr)
            yield url
        finally:
            server.should_exit = True
            thread.join(5.0)


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        if not host:  # which the system would take for all of them
            raise ValueError
        socket.create_server((host, 0), family=family).close()
    except (OSError, TypeError, ValueError):
        raise BadInputError(f'--host "{host}" is no address of this machine. 0.0.0.0 means all.') from None
    try:
        return socket.create_server((host, _USUAL_PORT if port is None else port), family=family)
    except OSError as error:
        if port is None:
            return _listen(host, 0)
        reason = os.strerror(error.errno or 0)
        raise RunError(f"cannot serve the page on port {port}: {reason}. Choose another --port.") from None
