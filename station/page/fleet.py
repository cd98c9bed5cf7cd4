"""The HTTP routes of a running station: what the fleet does, and the operator's commands."""

import time
from typing import Any, Protocol

import msgspec
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from edge.survey.engine import FieldMap
from edge.util.errors import BadInputError
from edge.util.mailbox import Mailbox
from station.fleet.base import Command, RobotCommand
from station.fleet.dock_commands import DockAction, DockCommand
from station.page import scenery
from station.page.report import report
from station.page.routing import as_json, control, reading, rows_from
from station.page.view import View

_STALLED_S = 3.0


class Station(Protocol):
    """What the page needs of a station: its latest view, and a mailbox for commands."""

    commands: Mailbox[Command | RobotCommand | DockCommand]

    @property
    def view(self) -> View: ...


class FleetRoutes:
    """The HTTP handlers for the live fleet."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._seen: FieldMap | None = None
        self._maps_seen = 0
        self._encoded: tuple[FieldMap | None, bytes] = None, b"null"  # once, for however many browsers

    def routes(self) -> list[Route]:
        return [
            reading("/api/fleet", self._report, is_quick=True),
            reading("/api/fleet/scene", lambda _: scenery.scene(self._station.view.mission)),
            reading("/api/fleet/map", self._map),
            reading("/api/fleet/{trail}/{first:int}", self._rows),
            control("/api/command", Command, self._command, is_quick=True),
            control("/api/direct", RobotCommand, self._direct, is_quick=True),
            control("/api/dock", DockCommand, self._command_dock, is_quick=True),
        ]

    @property
    def _is_stalled(self) -> bool:
        return time.monotonic() - self._station.view.made_s > _STALLED_S

    def _report(self, _: Request) -> dict[str, Any]:
        view = self._station.view
        self._maps_seen += view.field_map is not self._seen
        self._seen = view.field_map
        return report(view) | {"map": self._maps_seen, "is_stalled": self._is_stalled}

    def _map(self, _: Request) -> Response:
        view = self._station.view
        if view.field_map is not self._encoded[0]:
            self._encoded = view.field_map, msgspec.json.encode(scenery.field(view.mission, view.field_map))
        return as_json(self._encoded[1])

    def _rows(self, request: Request) -> Response:
        view = self._station.view
        return rows_from(request, view.sample_rows, view.track_rows)

    def _command(self, command: Command) -> None:
        self._pass_on(command, may_wait=command in (Command.STOP, Command.PAUSE))

    def _direct(self, direction: RobotCommand) -> None:
        if direction.robot not in self._station.view.mission.names:
            raise BadInputError("the mission has no such robot.")
        self._pass_on(direction, may_wait=False)

    def _command_dock(self, command: DockCommand) -> None:
        view = self._station.view
        if view.dock is None:
            raise BadInputError("the mission has no fleet.dock.")
        if command.robot not in ("", *view.mission.names):
            raise BadInputError("the mission has no such robot.")
        names = [view.robots[place].name for place in view.callable]
        if command.action is DockAction.CALL_IN and not (command.robot in names if command.robot else names):
            raise BadInputError("only a boat that waits can be called in, and only one at a time.")
        self._pass_on(command, may_wait=False)

    def _pass_on(self, command: Command | RobotCommand | DockCommand, may_wait: bool) -> None:
        """A command that moves robots must not take effect long after it was given."""
        if self._is_stalled and not may_wait:
            raise BadInputError("the station is not responding, so it was not told. Try again.")
        self._station.commands.put(command)
