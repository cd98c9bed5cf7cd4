"""The station's logic for robots that hold leases, in either fleet mode: it briefs those that it hears."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import msgspec

from edge.leases.check_in import term_s
from edge.peers.neighbour import Neighbour
from edge.peers.sample_gossip import SampleRing
from edge.protocol.messages import (
    MAX_RELAYED,
    Beacon,
    Briefing,
    LeaseNews,
    Message,
    Phase,
    Sample,
    Stage,
    Status,
)
from edge.protocol.topics import GRACE_S, SILENCE_S
from edge.util.arrays import Floats
from station.fleet.base import LeaseSummary, RobotSummary
from station.fleet.lessor import Ledger, Lessor
from station.fleet.peer_monitor import PeerMonitor

_RING_SAMPLES = 1 << 15


class Sighting(msgspec.Struct, frozen=True):
    """A robot's last reports, as they are stored: it may be out of range when the station starts again."""

    beacon: Beacon
    status: Status | None
    heard_s: float  # on the run's clock


class LeaseMonitor(PeerMonitor):
    """A `PeerMonitor` that is also the lessor, and passes each robot's samples on to the others.

    `open` comes before the first step.
    """

    def open(
        self,
        facts: Callable[[str, Any], Any],
        samples: Iterable[Sample],
        executor: Executor,
        work_at: Callable[[Floats], Floats],
    ) -> None:
        self._lessor_for = partial(Lessor, self._mission, executor=executor, work_at=work_at)
        self.lessor = self._lessor_for(self.run, msgspec.convert(facts("leases", {}), Ledger))
        self._ring, self._feed = SampleRing(self._mission.names, self.run, _RING_SAMPLES), 0
        self._briefed: dict[str, Beacon] = {}  # the beacon that each was last answered
        self._recalled = msgspec.convert(facts("sightings", {}), dict[str, Sighting])
        for name, seen in self._recalled.items():
            if name in self._robots and seen.beacon.run == self.run:
                # Not to pass for heard now, or for one that has just fallen silent.
                self._robots[name].hear(seen.beacon, seen.heard_s - 2.0 * SILENCE_S)
                self._statuses |= {name: seen.status} if seen.status else {}
                self._least_number = max(self._least_number, seen.beacon.decree)
        for sample in samples:
            self.on_sample(sample)

    @property
    def phase(self) -> Phase:
        """A station that has restarted has heard no command, though boats are out under one."""
        if self._held is None and not self._version.number:
            for robot in self._robots.values():
                beacon = robot.beacon
                if beacon and beacon.run == self.run and beacon.phase.is_under_way and self._is_out(robot):
                    return beacon.phase
        return super().phase

    @property
    def has_unsaved(self) -> bool:
        return self.lessor.ledger != self.lessor.stored

    def facts(self) -> dict[str, object]:
        sightings = {
            name: Sighting(robot.beacon, self._statuses.get(name), round(robot.heard_s + self.offset_s, 1))
            for name, robot in self._robots.items()
            if robot.beacon and robot.beacon.run == self.run
        }
        return {"leases": self.lessor.ledger, "sightings": self._recalled | sightings}

    def on_saved(self) -> None:
        self.lessor.stored = self.lessor.ledger

    def join(self, run: int, started_unix_s: float, offset_s: float) -> None:
        super().join(run, started_unix_s, offset_s)
        self.lessor = self._lessor_for(run, Ledger())

    def on_message(self, message: Message, now_s: float) -> bool:
        if isinstance(message, LeaseNews):
            self.lessor.hear(message.leases)
            return True
        return super().on_message(message, now_s)

    def on_sample(self, sample: Sample) -> None:
        if sample.robot in self._robots:
            self._ring.add(sample)

    def is_lost(self, robot: RobotSummary, now_s: float) -> bool:
        """Silence is to be expected, until the robot is overdue."""
        return super().is_lost(robot, now_s) and not (robot.lease and now_s < robot.lease.due_s)

    def step(self, now_s: float) -> list[Message]:
        messages, time_s = super().step(now_s), self.run_clock_s(now_s)
        # So that a robot can tell this station's count of samples from that of the last.
        self._feed = self._feed or 1 + hash((self._station, self._ring.count, round(time_s, 3))) % 2**40
        last = {name: one.beacon for name, one in self._recalled.items()}
        last |= {name: one.beacon for name, one in self._robots.items() if one.beacon}
        # One that has been told to go out again may have, whatever it last said.
        last = {name: one for name, one in last.items() if one.relaunches >= self._relaunches.get(name, 0)}
        heard = {
            name: robot.beacon
            for name, robot in self._robots.items()
            if robot.beacon and robot.is_linked(now_s) and self.ownership.is_ours(name)
        }
        for robot in self._robots.values():
            if robot.stage is Stage.ASHORE and SILENCE_S < now_s - robot.heard_s < 2.0 * SILENCE_S:
                robot.is_left_ashore |= any(now_s - one.heard_s < 1.0 for one in self._robots.values())
        # A peer that has begun a run by itself deals its first leases too.
        if self.lessor.table is None or self.lessor.table.outing < self.outing.number:
            self.free_space.step(now_s)
            self.lessor.closures = self.free_space.closures
        may_deal = self._station == self.run or self.lessor.table is not None
        if may_deal and self.is_starting:
            self.lessor.begin(self.outing.number, heard, last, time_s)
        elif may_deal and self.lessor.table is None and len(heard) == len(self._robots):
            self.lessor.prepare(self.outing.number, heard, time_s)
        return [*messages, *filter(None, (self._briefing(beacon, time_s) for beacon in heard.values()))]

    def _is_out(self, robot: Neighbour) -> bool:
        return robot.is_still_out(self._now_s, self._mission)

    def _briefing(self, beacon: Beacon, time_s: float) -> Briefing | None:
        """One for each beacon, so that none pile up ahead of a stop."""
        name, lease, lessor = beacon.robot, beacon.lease, self.lessor
        if lease is None or lessor.table is None or not (beacon.run == self.run or self.is_starting):
            return None
        if beacon.run == self.run or name not in lessor.stored.back_by_s:
            whole_s = (
                lease.back_in_s if beacon.run == self.run else term_s(self._mission, self._mission.budget_m)
            )
            lessor.extend(name, time_s + whole_s)
        stored = lessor.stored
        if self._briefed.get(name) is beacon or stored.leases != lessor.table.encoded:
            return None
        self._briefed[name] = beacon
        first = max(lease.relayed if lease.feed == self._feed else 0, self._ring.count - _RING_SAMPLES)
        return Briefing(
            robot=name,
            boot=beacon.boot,
            run=self.run,
            deal=lessor.table.deal,
            table=lessor.table.digest,
            leases=stored.leases if lease.table != lessor.table.digest else None,
            back_by_s=stored.back_by_s.get(name),
            feed=self._feed,
            first=first,
            rows=tuple(
                (self._robots[one.robot].index, one.time_s, one.x_m, one.y_m, one.value)
                for one in self._ring.since(first, MAX_RELAYED)
            ),
        )

    def _lease_summary(self, robot: Neighbour, beacon: Beacon) -> LeaseSummary | None:
        lease, table = beacon.lease, self.lessor.table
        if beacon.is_done or robot.is_left_ashore or not beacon.phase.is_under_way:
            return None
        if lease is None or lease.due_s is None or lease.back_by_s is None:
            return None
        seen = self._recalled.get(robot.name)
        heard_s = seen.heard_s if seen and seen.beacon is beacon else robot.heard_s
        lag_s = heard_s - beacon.time_s  # from the run's clock to the station's
        # It may have heard of an extension since.
        back_by_s = max(self.lessor.stored.back_by_s.get(robot.name, -math.inf), lease.back_by_s)
        ends_s = back_by_s + GRACE_S + lag_s if table is None or table.is_timed else math.inf
        return LeaseSummary(lease.due_s + lag_s, ends_s, list(lease.route), lease.is_inside)
