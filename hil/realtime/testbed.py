"""The real parts of a fleet on this machine, joined up, and what the faults in force do to each."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Protocol

from msgspec.structs import replace

from edge.link.address import Address
from edge.link.secrets import new_logins
from edge.mission.schema import STATION, Link, Mission
from edge.util.errors import BadInputError
from edge.util.pacing import stopwatch
from edge.util.validation import raise_all
from hil.faults.card import tear_journal
from hil.faults.script import BROKER, PLANNER_KINDS, PROCESS_KINDS, Fault, Kind
from hil.plant.lake import Lake, equip
from hil.realtime.boards import Board, remove_card, write_card
from hil.realtime.broker_harness import BrokerHarness
from hil.realtime.hardware import NO_HARDWARE, Hardware
from hil.realtime.link_faults import LinkFaults
from hil.realtime.station_harness import StationHarness
from hil.realtime.wiring import WiredLake
from station.runtime.live import LiveStation
from station.storage.store import Store
from station.util.children import CAN_FREEZE

log = logging.getLogger(__name__)


class _Program(Protocol):
    """A broker, station or robot that a fault can kill or freeze."""

    def kill(self) -> None: ...

    def restart(self) -> None: ...

    def freeze(self) -> None: ...

    def thaw(self) -> None: ...


def require_means(faults: Sequence[Fault], broker: str | Address, has_station: bool) -> None:
    """Refuse a broker that cannot be used, and the faults that cannot be brought about here."""
    if isinstance(broker, Address) and broker.is_tls:
        raise BadInputError("a rehearsal has no certificates for TLS. Give --broker an mqtt:// address.")
    raise_all(
        f"faults[{index}] ({fault.kind}) {lack}"
        for index, fault in enumerate(faults)
        for lack in _lacks(fault, broker, has_station)
    )


def _lacks(fault: Fault, broker: str | Address, has_station: bool) -> Iterator[str]:
    if fault.kind in PLANNER_KINDS:
        yield "works only in `fieldfleet sim`. Remove it."
    elif fault.who == STATION and not has_station:
        yield "strikes the station, and there is none. Remove it, or leave out --no-station."
    elif fault.kind in PROCESS_KINDS and fault.who == BROKER and isinstance(broker, Address):
        yield "cannot strike a broker that somebody else runs. Use --broker auto."
    elif fault.kind == "freeze" and fault.who != STATION and not CAN_FREEZE:
        yield "needs a system that can suspend a process by a signal. Use `fieldfleet sim` here."


class Testbed:
    """A rehearsal's broker, robots, station and emulated world, joined up.

    For one thread. `stack` ends every part. Only a link that an `expected` fault touches can suffer.
    """

    __test__ = False  # whatever pytest makes of the name

    def __init__(
        self,
        stack: ExitStack,
        mission: Mission,
        lake: Lake,
        broker: str | Address,
        use_sockets: bool = False,
        expected: Sequence[Fault] = (),
        seed: int = 0,
        hardware: Hardware = NO_HARDWARE,
    ) -> None:
        self._stack, self._mission, logins = stack, equip(mission), new_logins(mission)
        self._cards = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fieldfleet-cards-")))
        broker_harness = stack.enter_context(closing(BrokerHarness(broker, logins, hardware.host)))
        self.broker = broker_harness.address
        self.logins = {name: self.broker.login_for(login) for name, login in logins.items()}
        self._link_faults = LinkFaults(stack, self.broker, expected, seed, lake.coverage)
        self.clock, self._lake = stopwatch(), lake
        self._wiring = WiredLake(stack, lake, self.clock, use_sockets, hardware)
        self._hardware = hardware
        self.boards: dict[str, Board] = {}
        self._programs: dict[str, _Program] = {BROKER: broker_harness}
        self._active: Sequence[Fault] = ()
        self._down: set[str] = set()
        self._frozen: set[str] = set()

    def switch_robots_on(self, start_themselves: bool = False) -> None:
        wired = self._wiring.plug_in(self._mission)
        for name in (name for name in wired.names if name not in self._hardware.boards):
            on_board = replace(wired, link=Link(broker=str(self._link_faults.connect(name))))
            board = Board(self._cards / name, on_board, name, self.logins[name], start_themselves)
            self._programs[name] = self.boards[name] = self._stack.enter_context(closing(board))
        for board in self.boards.values():
            self._stack.callback(board.dismiss)  # all at once, before any is waited for

    def invite_boards(self, folder: Path, start_themselves: bool = False) -> None:
        """Leave in a folder for each real board what it needs to join, until the rehearsal ends."""
        wired = self._wiring.plug_in(self._mission)
        for name in sorted(self._hardware.boards):
            broker = self._link_faults.connect(name, self._hardware.host)
            self._stack.callback(remove_card, folder / name)
            write_card(folder / name, replace(wired, link=Link(broker=str(broker))), name, self.logins[name])
            log.info(
                "Copy the folder %s to the board of %s, and run in it:\n"
                "  fieldfleet robot mission.toml --name %s --broker %s%s",
                *(folder / name, name, name, broker, " --start" * start_themselves),
            )
            if broker.is_loopback:
                log.info("Only this machine can reach that address. For another, give --host.")

    def switch_station_on(self, store: Store, mission_path: Path | None = None) -> StationHarness:
        address, login = self._link_faults.connect(STATION), self.logins[STATION]
        station = StationHarness(
            lambda stack, commands: LiveStation(stack, store, address, login, mission_path, commands),
            lambda live: self._lake.read_gauge(live.hub, self.clock(), live.clock()),
        )
        self._programs[STATION] = self._stack.enter_context(closing(station))
        return station

    def suffer(self, active: Sequence[Fault]) -> None:
        """Be as these faults have it, and sound in all else."""
        self._active = tuple(active)
        self._link_faults.suffer(active)
        self._wiring.suffer(active)
        for name, program in self._programs.items():  # the broker first, as a station cannot start without
            if self._faults("restart", name):
                self._take_down(name)
            elif name in self._down and (name != STATION or self._reaches_broker(name)):
                self._down.remove(name)
                program.restart()
            self._set_frozen(name, bool(self._faults("freeze", name)) and name not in self._down)

    def check(self) -> None:
        """Raise if a part has died that no fault has killed."""
        self._wiring.check()
        for board in self.boards.values():
            board.check()

    def _faults(self, kind: Kind, name: str) -> list[Fault]:
        return [fault for fault in self._active if fault.kind == kind and fault.strikes(name)]

    def _reaches_broker(self, name: str) -> bool:
        return not (BROKER in self._down | self._frozen or self._link_faults.is_cut(name))

    def _take_down(self, name: str) -> None:
        if name in self._down:
            return
        self._down.add(name)
        self._programs[name].kill()
        if name in self.boards and any(fault.power_cut for fault in self._faults("restart", name)):
            self._wiring.cut_power(name)
            tear_journal(self.boards[name].journal)

    def _set_frozen(self, name: str, is_frozen: bool) -> None:
        if is_frozen and name not in self._frozen:
            self._frozen.add(name)
            self._programs[name].freeze()
        elif name in self._frozen and not is_frozen:
            self._frozen.remove(name)
            self._programs[name].thaw()
