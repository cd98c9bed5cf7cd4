"""A whole fleet on this machine in real time: robot processes, mocked ports, a broker and the station."""

import logging
import tempfile
import threading
import webbrowser
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from edge.errors import RunError
from edge.link.address import Address, Login
from edge.mission.review import briefing
from edge.mission.schema import STATION, Link, Mission
from edge.mission.secrets import new_logins, secrets_path, write_logins
from hil.wiring import WiredLake
from hil.world.fields import Field
from hil.world.lake import Lake, equip, patience_s
from station.broker import LOOPBACK, free_port, running_broker
from station.children import Child, python_module
from station.compiling import compile_core
from station.coordinator import Command, Phase
from station.live import LiveStation, new_run
from station.page.server import serving_page
from station.runfolder import summary_text, write_run_folder
from station.store import Store

log = logging.getLogger(__name__)

_BOOT_S = 60.0
_TELL_EVERY_S = 10.0


@dataclass(frozen=True)
class Options:
    broker: str | Address
    page_port: int | None
    use_sockets: bool
    attended: bool  # open the page, and stay until Ctrl-C


def run_in_the_loop(
    mission: Mission, field: Field, seed: int, folder: Path, options: Options, leave: threading.Event
) -> dict[str, Any]:
    """Returns the summary. However this ends, the run's folder is whole and no process is left."""
    log.info("%s", briefing(mission))
    compile_core(mission, leave)
    lake = Lake(equip(mission), field, seed)
    with closing(Store.begin(folder, mission, new_run(is_rehearsal=True))) as store:
        try:
            if not leave.is_set():
                with ExitStack() as stack:
                    _Rehearsal(stack, store, lake, options, leave).run()
        finally:
            summary = _write_down(store, lake)
    return summary


def _write_down(store: Store, lake: Lake) -> dict[str, Any]:
    lake.save_truth(store)
    return write_run_folder(store)


class _Rehearsal:
    def __init__(
        self, stack: ExitStack, store: Store, lake: Lake, options: Options, leave: threading.Event
    ) -> None:
        self._store, self._lake, self._options, self._leave = store, lake, options, leave
        mission = store.mission
        logins = new_logins(mission)
        address = stack.enter_context(running_broker(options.broker, Address(LOOPBACK, free_port()), logins))
        logins = {name: address.login or login for name, login in logins.items()}
        self._live = live = LiveStation(stack, store, address, logins[STATION])
        self._url = stack.enter_context(serving_page(mission, live, options.page_port))
        self._wiring = WiredLake(stack, lake, live.clock, options.use_sockets)
        on_board = msgspec.structs.replace(
            self._wiring.plug_in(equip(mission)), link=Link(broker=str(address))
        )
        self._robots = {name: _launch(stack, on_board, name, logins[name]) for name in mission.names}
        for robot in self._robots.values():
            stack.callback(robot.dismiss)  # all at once, before any is waited for
        stack.callback(live.wind_down)
        self._told_s = live.clock()

    def run(self) -> None:
        live, leave = self._live, self._leave
        log.info("Started %s, each a process of its own on emulated devices.", ", ".join(self._robots))
        log.info("The page is at %s. Ctrl-C ends the run.", self._url)
        if self._options.attended:  # a browser can take its time, and may not return at all
            threading.Thread(target=webbrowser.open, args=(self._url,), daemon=True).start()
        live.run(
            lambda: self._watch() or not any(robot.needs_attention for robot in live.view.robots), _BOOT_S
        )
        if leave.is_set():
            return
        if late := [f"{robot.name}: {robot.doing}" for robot in live.view.robots if robot.needs_attention]:
            raise RunError(f"not every robot became ready ({'; '.join(late)}).")
        if live.view.phase is Phase.READY:  # unless the operator was quicker
            live.commands.put(Command.START)
        live.run(lambda: self._watch() or live.view.phase is Phase.FINISHED)
        if self._options.attended and not leave.is_set():
            live.hub.save(live.clock())
            log.info("%s", summary_text(_write_down(self._store, self._lake), self._store.folder))
            log.info("The page stays up until Ctrl-C.")
            live.run(self._watch)

    def _watch(self) -> bool:
        """Keep the books, and raise if a part has died. True when the user wants to leave."""
        view, now_s = self._live.view, self._live.clock()
        self._lake.save_track(self._store)
        self._wiring.check()
        for name, robot in self._robots.items():
            if not robot.is_running:
                raise RunError(f"the process of {name} has ended. It said:\n{robot.last_words()}")
        if view.phase.is_under_way and view.elapsed_s > patience_s(self._store.mission):
            raise RunError(f"the survey has not finished after {view.elapsed_s:.0f} s.")
        if view.phase.is_under_way and now_s - self._told_s >= _TELL_EVERY_S:
            self._told_s = now_s
            log.info("  %s: %.0f s, %d samples", view.phase, view.elapsed_s, view.samples)
        return self._leave.is_set()


def _launch(stack: ExitStack, mission: Mission, name: str, login: Login) -> Child:
    """Start `fieldfleet robot` on a folder that stands in for its card."""
    card = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=f"fieldfleet-{name}-")))
    path = card / "mission.toml"
    path.write_bytes(msgspec.toml.encode(mission))
    write_logins(secrets_path(path), {name: login})
    command = python_module("edge", "robot", str(path), "--name", name)
    return stack.enter_context(closing(Child(command, card / "log")))
