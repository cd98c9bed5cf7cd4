"""The station's part in leases: it deals them for each outing, and extends them for robots that it hears."""

import math
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import msgspec
import numpy as np

from edge.geo.roadmap import NO_CLOSURES, Closures
from edge.leases.cells import SHARED, cells_of
from edge.leases.partition import deal
from edge.leases.table import LeaseTable, term
from edge.mission.schema import Mission
from edge.protocol.messages import Beacon, Leases
from edge.protocol.topics import GRACE_S
from edge.util.arrays import Floats, Ints
from edge.util.worker import Worker

MUSTER_S = 10.0  # for which a deal waits for robots that are not heard


class Ledger(msgspec.Struct, frozen=True):
    """What the station has promised: the table, and by robot when it is to be back."""

    leases: Leases | None = None
    back_by_s: dict[str, float] = {}


class Lessor:
    """Keeps the station's lease table for `run`. Nothing may be sent but what is in `stored`.

    `work_at` gives the work at points (m, 2), and runs on the `executor`.
    """

    def __init__(
        self,
        mission: Mission,
        run: int,
        stored: Ledger,
        executor: Executor,
        work_at: Callable[[Floats], Floats],
    ) -> None:
        self.run, self.cells = run, cells_of(mission)
        self.stored = stored if stored.leases is None or stored.leases.run == run else Ledger()
        self.table = LeaseTable.decode(self.stored.leases, self.cells) if self.stored.leases else None
        self._mission, self._work_at, self._back_by_s = mission, work_at, dict(self.stored.back_by_s)
        self._last = self.stored.leases  # also if it is of a mission that has changed since
        self._worker = Worker[tuple[object, Ints]](executor, math.inf, lambda _: None)
        self._draft: tuple[object, Ints] | None = None  # with the outing, robots and closures that it is for
        self._wanted_s = math.inf
        self.closures = NO_CLOSURES  # that a deal goes round

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.table.encoded if self.table else self._last, dict(self._back_by_s))

    def hear(self, leases: Leases) -> None:
        is_current = leases.run == self.run and (self._last is None or leases.deal >= self._last.deal)
        if is_current and (table := LeaseTable.decode(leases, self.cells)):
            self.table = self.table.merged(table) if self.table else table

    def extend(self, name: str, until_s: float) -> None:
        if self.table and self.table.is_timed and until_s > self._back_by_s.get(name, -math.inf):
            self._back_by_s[name] = term(until_s)

    def prepare(self, outing: int, present: Collection[str], now_s: float) -> Ints | None:
        """The holders of a deal among these robots, once they are worked out."""
        wanted = outing, frozenset(map(self._mission.names.index, present)), self.closures
        self._draft = self._worker.collect(now_s) or self._draft
        if (self._draft is None or self._draft[0] != wanted) and self._worker.is_free(now_s):
            self._worker.ask(partial(self._draw_up, wanted), now_s, is_planning=False)
            self._draft = self._worker.collect(now_s) or self._draft
        return self._draft[1] if self._draft and self._draft[0] == wanted else None

    def begin(
        self, outing: int, heard: Mapping[str, Beacon], last: Mapping[str, Beacon], time_s: float
    ) -> None:
        """Give this outing its leases, unless it has them. `last` has the beacons of silent robots too.

        The water is dealt anew only if each robot has given up its old lease. Else all keep theirs.
        """
        if self.table and self.table.outing >= outing:
            return
        present = [name for name, beacon in heard.items() if (beacon.outing or 1) >= outing and beacon.lease]
        self._wanted_s = min(self._wanted_s, time_s) if present else math.inf
        if len(present) < len(self._mission.robots) and time_s - self._wanted_s < MUSTER_S:
            return
        before = self.ledger.leases
        names = {*self._mission.names, *self._back_by_s}
        if before and not all(
            self._is_free(one, before, last.get(one), one in present, time_s) for one in names
        ):
            if self.table:
                self.table, self._wanted_s = replace(self.table, outing=outing), math.inf
        elif (holders := self.prepare(outing, present, time_s)) is not None:
            number = 1 + (before.deal if before else 0)
            self.table = LeaseTable(
                self.run, number, outing, True, self.cells, holders, np.zeros_like(holders)
            )
            self._back_by_s, self._wanted_s = {}, math.inf

    def _is_free(
        self, name: str, leases: Leases, beacon: Beacon | None, is_present: bool, time_s: float
    ) -> bool:
        """Whether the robot's lease is of no more use to it."""
        if beacon is not None and (is_present or _has_finished(beacon, leases.outing)):
            if self._is_home(name, beacon):
                return True
            if is_present and self.table:
                return False
        return is_present or (
            leases.is_timed and time_s > self._back_by_s.get(name, -math.inf) + 2.0 * GRACE_S
        )

    def _is_home(self, name: str, beacon: Beacon) -> bool:
        if (
            name not in self._mission.names
            or not beacon.reserved
            or (beacon.stage and not beacon.stage.is_afloat)
        ):
            return True
        holder = self.cells.fixed[self.cells.at(np.array(beacon.reserved[:1]))[0]]
        return bool(holder in (SHARED, self._mission.names.index(name)))

    def _draw_up(self, wanted: tuple[int, frozenset[int], Closures]) -> tuple[object, Ints]:
        _, present, closures = wanted
        cells = self.cells.closed_by(closures, self._mission.fleet.margin_m)
        return wanted, deal(self._mission, cells, self._work_at(cells.sites), present)


def _has_finished(beacon: Beacon, outing: int) -> bool:
    return beacon.is_done and beacon.is_survey_over and (beacon.outing or 1) >= outing
