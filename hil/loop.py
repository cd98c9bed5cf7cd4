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
from edge.link.messages import Beacon, Phase
from edge.link.mqtt import MqttLink
from edge.link.topics import BEACONS, unpack
from edge.mission.review import briefing
from edge.mission.schema import STATION, Link, Mission
from edge.mission.secrets import new_logins, secrets_path, write_logins
from edge.pacing import every, stopwatch
from hil.wiring import WiredLake
from hil.world.fields import Field
from hil.world.lake import Lake, equip, patience_s
from station.broker import LOOPBACK, free_port, running_broker
from station.children import Child, python_module
from station.compiling import compile_core
from station.coordinator import Command
from station.live import LiveStation, new_run
from station.page.server import serving_page
from station.runfolder import write_run_folder
from station.store import Store
from station.summarytext import summary_text
from station.view import RobotView

log = logging.getLogger(__name__)

_BOOT_S = 120.0
_TELL_EVERY_S = 10.0


@dataclass(frozen=True)
class Options:
    broker: str | Address
    page_port: int | None
    use_sockets: bool
    attended: bool = False  # open the page, and stay until Ctrl-C
    has_station: bool = True  # else it comes only when the robots have finished
    mission_path: Path | None = None  # to follow the targets in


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
        self._stack, self._address, self._login = stack, address, logins[STATION]
        self._clock, self._told_s = stopwatch(), 0.0
        if options.has_station:
            self._switch_station_on()
        self._wiring = WiredLake(stack, lake, self._clock, options.use_sockets)
        on_board = msgspec.structs.replace(
            self._wiring.plug_in(equip(mission)), link=Link(broker=str(address))
        )
        flags = [] if options.has_station else ["--start"]
        self._robots = {name: _launch(stack, on_board, name, logins[name], flags) for name in mission.names}
        for robot in self._robots.values():
            stack.callback(robot.dismiss)  # all at once, before any is waited for

    def run(self) -> None:
        log.info("Started %s, each a process of its own on emulated devices.", ", ".join(self._robots))
        if not self._options.has_station:
            self._await_the_fleet()
            self._switch_station_on()
        self._stack.callback(self._live.wind_down)
        self._run_the_station()

    def _switch_station_on(self) -> None:
        options, store = self._options, self._store
        self._live = LiveStation(self._stack, store, self._address, self._login, options.mission_path)
        self._url = self._stack.enter_context(serving_page(store.mission, self._live, options.page_port))

    def _await_the_fleet(self) -> None:
        """Overhear the beacons, and send nothing."""
        mission, beacons = self._store.mission, dict[str, Beacon]()
        log.info("There is no station. Ctrl-C ends the run.")
        with closing(MqttLink(self._address, self._login, "harness", [BEACONS], 4096)) as link:
            for _ in every(0.2):
                beacons |= {
                    heard.robot: heard for heard in map(unpack, link.receive()) if isinstance(heard, Beacon)
                }
                done = sum(beacon.is_done for beacon in beacons.values())
                if self._watch(
                    self._clock() - _BOOT_S, f"{done} of {len(mission.robots)} robots have finished"
                ):
                    return
                if done == len(mission.robots):
                    log.info("All have finished. Now a station comes to collect.")
                    return

    def _run_the_station(self) -> None:
        live, leave = self._live, self._leave
        log.info("The page is at %s. Ctrl-C ends the run.", self._url)
        if self._options.attended:  # a browser can take its time, and may not return at all
            threading.Thread(target=webbrowser.open, args=(self._url,), daemon=True).start()
        live.run(lambda: self._watch_the_page() or all(map(self._is_ready, live.view.robots)), _BOOT_S)
        if leave.is_set():
            return
        late = [f"{robot.name}: {robot.doing}" for robot in live.view.robots if not self._is_ready(robot)]
        if late:
            raise RunError(f"not every robot became ready ({'; '.join(late)}).")
        if live.view.phase is Phase.READY and self._options.has_station:  # unless the operator was quicker
            live.commands.put(Command.START)
        live.run(lambda: self._watch_the_page() or live.view.is_complete)
        if self._options.attended and not leave.is_set():
            live.hub.save(live.clock())
            log.info("%s", summary_text(_write_down(self._store, self._lake), self._store.folder))
            log.info("The page stays up until Ctrl-C.")
            live.run(self._watch_the_page)

    def _is_ready(self, robot: RobotView) -> bool:
        return not robot.needs_attention if self._options.has_station else robot.is_linked

    def _watch_the_page(self) -> bool:
        view = self._live.view
        news = f"{view.phase}: {view.elapsed_s:.0f} s, {view.samples} samples"
        return self._watch(view.elapsed_s, news) if view.phase.is_under_way else self._watch(0.0, "")

    def _watch(self, elapsed_s: float, news: str) -> bool:
        """Keep the books, and raise if a part has died. True when the user wants to leave."""
        self._lake.save_track(self._store)
        self._wiring.check()
        for name, robot in self._robots.items():
            if not robot.is_running:
                raise RunError(f"the process of {name} has ended. It said:\n{robot.last_words()}")
        if elapsed_s > patience_s(self._store.mission):
            raise RunError(f"the survey has not finished after {elapsed_s:.0f} s.")
        if news and self._clock() - self._told_s >= _TELL_EVERY_S:
            self._told_s = self._clock()
            log.info("  %s", news)
        return self._leave.is_set()


def _launch(stack: ExitStack, mission: Mission, name: str, login: Login, flags: list[str]) -> Child:
    """Start `fieldfleet robot` on a folder that stands in for its card."""
    card = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=f"fieldfleet-{name}-")))
    path = card / "mission.toml"
    path.write_bytes(msgspec.toml.encode(mission))
    write_logins(secrets_path(path), {name: login})
    command = python_module("edge", "robot", str(path), "--name", name, *flags)
    return stack.enter_context(closing(Child(command, card / "log")))
