"""A robot as its own station: messages and the time go in; its own orders, and messages, come out."""

import math
from concurrent.futures import Executor

from edge.mission.free_space import roadmap_of
from edge.mission.schema import Mission
from edge.peers.leg_negotiation import LegNegotiation
from edge.peers.neighbour_table import NeighbourTable
from edge.peers.return_negotiation import ReturnNegotiation
from edge.peers.run_state import RunState
from edge.protocol.fleet_command import CommandVersion
from edge.protocol.messages import (
    MAX_WAYPOINTS,
    Beacon,
    Duty,
    FleetCommand,
    GaugeUpdate,
    Iterate,
    Message,
    Order,
    Phase,
    Readings,
    RobotDuty,
    Status,
    Targets,
    ZoneNews,
    Zones,
    ZoneUpdate,
)
from edge.protocol.topics import ATTENDED_S, HEARTBEAT_S, LAPSE_S, SILENCE_S, ZONES_EVERY_S, checksum_of
from edge.robot.journal import Progress
from edge.robot.orders import EARLY_S
from edge.traffic.activity import SurveyEnd
from edge.traffic.executive import lead_m
from edge.traffic.reservations import constraints_of
from edge.traffic.return_path import has_return_paths
from edge.util.arrays import Point

SETTLE_S = 2.0  # of listening before it starts a run, and of one run's standing before it drives in it
_UNATTENDED_S = 30.0  # of a station's silence, after which one that started itself also docks by itself
_ECHO_S = 2.5  # with no echo for this long it gives no orders, so its agent finds the link lost


class Peer:
    """A robot's coordinator in a fleet with no station: it plans, reserves legs and orders its own agent.

    `progress` is what its SD card remembers. With a `fresh` run, it starts that if no other is going on.
    """

    def __init__(
        self,
        mission: Mission,
        name: str,
        boot: int,
        executor: Executor,
        progress: Progress,
        fresh: Progress | None,
    ) -> None:
        fleet = mission.fleet
        self._mission, self._name, self._boot, self._executor = mission, name, boot, executor
        self._robot, self._fresh = mission.names.index(name), fresh
        self._roadmap, lead = roadmap_of(mission), lead_m(fleet)
        # Two reservations of two leads each, and what the other may have added unheard.
        self._near = NeighbourTable(mission, name, 6.0 * lead + fleet.gap_m + fleet.speed_m_s * SILENCE_S)
        self._legs = LegNegotiation(fleet, self._robot, boot, lead)
        self._returns = ReturnNegotiation(mission, self._robot, boot, self._roadmap)
        self._has_return_paths = has_return_paths(mission)
        self._releases = 0  # the halt that the operator has lifted
        self._station, self._duty_echo_s = 0, -1.0
        self._issued_s: float | None = None  # the fleet command
        if progress.run:
            self._near.doubt(-math.inf, 0.0)
        self.command_version = CommandVersion(0, Phase.READY, progress.run)
        self.run_state = self._run_state_of(progress)
        self._targets: tuple[Point, ...] = mission.planner.targets
        self._offset_s, self._remembered_s = -math.inf, progress.time_s  # from uptime to the run's clock
        self._echoed_s = self._beaconed_s = self._attended_s = -math.inf
        self._listening_since_s = self._run_since_s = math.inf
        self._stepped_s = 0.0
        self._has_news = False
        self._coming_zones: Zones | None = None  # of the station's run, before it is on that
        self._zones_told_s, self._station_lacks_zones = -math.inf, False

    @property
    def is_done(self) -> bool:
        return self.run_state.executive.is_done and self._legs.offer is None

    @property
    def heeded(self) -> frozenset[str] | None:
        """The robots whose beacons it wants, itself among them for the echo. None for everybody."""
        others = self._near.heeded()
        return None if others is None else others | {self._name}

    @property
    def zones(self) -> Zones:
        """For its agent."""
        return self._coming_zones or self.run_state.free_space.zones

    def time_s(self, now_s: float) -> float:
        """The run's clock, which stands still until a run is going on."""
        return now_s + self._offset_s if self._has_clock else self._remembered_s

    def progress(self, now_s: float) -> Progress:
        """For its SD card."""
        return self.run_state.progress(self.time_s(now_s))

    def report(self, status: Status, now_s: float) -> None:
        """Its own agent's."""
        self.run_state.free_space.add_shoals(status.run, status.shoals)
        self.run_state.executive.hear(status, self.run_state.run, now_s)

    def hear(self, message: Message, now_s: float) -> bool:
        """False for a message that is none of a peer's business."""
        if message.robot == self._name:
            return self._hear_on_own_topics(message, now_s)
        if (other := self._near.others.get(message.robot)) is None:
            return False
        if isinstance(message, Beacon):
            offers = other.beacon and other.beacon.offer
            if self._near.hear(other, message, now_s):
                self._has_news |= message.offer != offers and other in self._near.close_by()
                self._obey(message, now_s)
        elif isinstance(message, ZoneNews):
            self.run_state.free_space.merge(message.zones)
        elif isinstance(message, Readings | Iterate):
            self._near.call(other, now_s)
            if message.run == self.run_state.run:
                self.run_state.hear(message, other.index)
        else:
            return False
        return True

    def step(self, now_s: float) -> tuple[Order | None, list[Message]]:
        if self._fresh and not self.command_version.number and now_s - self._listening_since_s >= SETTLE_S:
            self._start(self._fresh, now_s)
        run_state, phase, messages = self.run_state, self.command_version.phase, list[Message]()
        messages += self._share_zones(now_s)
        self._near.look_from(run_state.executive.robot_state.position, now_s)
        if phase.is_under_way and now_s - self._run_since_s >= SETTLE_S:
            run_state.elapsed_s += 0.0 if self.is_done else now_s - self._stepped_s
            if phase is Phase.SURVEYING and self._may_plan(now_s):
                messages += run_state.coordinate(now_s, self.time_s(now_s), self._near, self._targets)
            self._grant_legs(now_s)
        self._stepped_s = now_s
        if self._has_news or now_s - self._beaconed_s >= HEARTBEAT_S - EARLY_S:
            self._has_news, self._beaconed_s = False, now_s
            messages.append(self._beacon(now_s))
            messages += map(run_state.gossip.announce_to, self._near.unaware(self._robot, self._boot))
        return self._order(now_s), messages

    def _share_zones(self, now_s: float) -> list[ZoneNews]:
        run_state, free_space = self.run_state, self.run_state.free_space
        if free_space.step(now_s):
            run_state.roadmap.close(free_space.closures)
            self._legs.offer = None
        if not free_space.digest or now_s - self._zones_told_s < ZONES_EVERY_S:
            return []
        others = {other.beacon.free_space for other in self._near.linked(run_state.run) if other.beacon}
        is_wanted = self._station_lacks_zones or bool(others - {None, free_space.digest})
        self._zones_told_s, self._station_lacks_zones = now_s, False
        return [ZoneNews(robot=self._name, boot=self._boot, zones=free_space.zones)] if is_wanted else []

    def _take_zones(self, zones: Zones) -> None:
        if zones.run == self.run_state.run:
            self.run_state.free_space.merge(zones)
            self._coming_zones, self._station_lacks_zones = None, zones != self.run_state.free_space.zones
        elif self.is_done or not self.command_version.phase.is_under_way:
            self._coming_zones = zones

    @property
    def _has_clock(self) -> bool:
        return bool(self.command_version.number) or self.command_version.phase.is_under_way

    @property
    def _may_resume_run(self) -> bool:
        return bool(self.run_state.run) and not self.run_state.executive.is_survey_over

    def _is_linked(self, now_s: float) -> bool:
        return now_s - self._echoed_s < SILENCE_S and now_s - self._listening_since_s >= SETTLE_S

    def _may_order(self, now_s: float) -> bool:
        return now_s - self._echoed_s < _ECHO_S

    def _may_plan(self, now_s: float) -> bool:
        return True

    def _reason(self, now_s: float) -> str:
        return self.run_state.executive.reason

    def _order(self, now_s: float) -> Order | None:
        executive, phase = self.run_state.executive, self.command_version.phase
        if phase.is_under_way and not self._may_order(now_s):
            return None
        keeps_place = (
            phase.is_under_way
            and executive.may_keep_place
            and not (self.is_done and self._near.are_all_done())
        )
        return executive.robot_state.order(
            executive.mode(phase),
            self.run_state.run,
            self.time_s(now_s),
            keeps_place=keeps_place,
            is_recalled=phase is Phase.RETURNING,
            releases=self._releases,
            reason=self._reason(now_s),
        )

    def _may_change_return_path(self, now_s: float) -> bool:
        """Whether its agent is getting orders, and so will not drive the one that it has."""
        state = self.run_state.executive.robot_state
        return now_s - self._echoed_s < _ECHO_S and state.is_synced and state.is_in_touch(now_s)

    def _hear_on_own_topics(self, message: Message, now_s: float) -> bool:
        if isinstance(message, Beacon):
            if message.boot == self._boot:
                if math.isfinite(self._echoed_s) and message.uptime_s - self._echoed_s >= SILENCE_S:
                    self._near.doubt(self._echoed_s - SILENCE_S, now_s)
                self._echoed_s = max(self._echoed_s, message.uptime_s)
                self._legs.echoed = max(self._legs.echoed, message.offer)
                self._listening_since_s = min(self._listening_since_s, now_s)
        elif isinstance(message, FleetCommand):
            self._obey(message, now_s)
        elif isinstance(message, RobotDuty):
            self._take_duty(message, now_s)
        elif isinstance(message, Targets):
            if self._attendant(now_s) in (0, message.station):
                self._targets, self._station, self._attended_s = message.points, message.station, now_s
        elif isinstance(message, ZoneUpdate):
            self._take_zones(message.zones)
        elif isinstance(message, GaugeUpdate):
            if message.run == self.run_state.run:
                self.run_state.gauge = message.gauge
        else:
            return isinstance(message, ZoneNews)  # its own
        return True

    def _attendant(self, now_s: float) -> int:
        """The station that it is with, if any."""
        return self._station if now_s - self._attended_s < ATTENDED_S else 0

    def _take_duty(self, message: RobotDuty, now_s: float) -> None:
        """Not an overtaken one. A stale one can only pause."""
        executive, echo_s = self.run_state.executive, now_s if message.echo_s is None else message.echo_s
        is_stale = now_s - echo_s > SILENCE_S and message.duty is not Duty.PAUSED
        if message.boot != self._boot or echo_s < self._duty_echo_s or is_stale:
            return
        self._duty_echo_s, self._has_news = echo_s, True
        if message.duty is not executive.duty:
            self._legs.offer = None
            executive.direct(message.duty, self.command_version.phase)
        if message.move and message.move[0] is executive.stage:
            executive.move(message.move[1])
        if now_s - echo_s <= SILENCE_S:
            before = executive.outing, executive.relaunches
            self.run_state.send_out(message)
            if before != (executive.outing, executive.relaunches):
                self._legs.offer = None

    def _start(self, fresh: Progress, now_s: float) -> None:
        """Carry on the run that its SD card remembers, or begin a new one if that is over."""
        run, time_s = (self.run_state.run, self.time_s(now_s)) if self._may_resume_run else (fresh.run, now_s)
        self._adopt(CommandVersion(1, Phase.SURVEYING, run), fresh.started_unix_s, time_s, now_s)

    def _obey(self, message: FleetCommand, now_s: float) -> None:
        if (version := CommandVersion.of(message)).outranks(self.command_version):
            has_lapsed, self._issued_s = self._has_lapsed(message, now_s), message.issued_s
            self._adopt(version, message.started_unix_s, message.time_s, now_s)
            if has_lapsed and self.run_state.executive.is_launched:
                self.run_state.executive.direct(Duty.PAUSED, version.phase)
        if (
            isinstance(message, Beacon)
            and message.decree
            and self.command_version.number
            and message.run == self.run_state.run
        ):
            # The message that was least delayed tells the run's clock best.
            self._offset_s = max(self._offset_s, message.time_s - now_s)
            self.run_state.elapsed_s = max(self.run_state.elapsed_s, message.elapsed_s)
            is_of_all = message.is_precise and message.lease is None  # else it speaks of one lease
            if is_of_all and (message.outing or 1) >= self.run_state.executive.outing:
                self.run_state.conclude()

    def _has_lapsed(self, message: FleetCommand, now_s: float) -> bool:
        """Whether it comes too late to end a stop or a pause."""
        held = self.command_version
        if message.issued_s is None or not held.number or held.phase.is_under_way:
            return False
        time_s = max(message.time_s, self.time_s(now_s) if message.run == held.run else 0.0)
        return message.phase.is_under_way and time_s - message.issued_s > LAPSE_S

    def _adopt(self, version: CommandVersion, started_unix_s: float, time_s: float, now_s: float) -> None:
        before, self.command_version, self._has_news = self.command_version, version, True
        # A halt comes with a fleet command, so only a later one is the operator's answer to it.
        if version.number > max(before.number, 1) and (status := self.run_state.executive.robot_state.status):
            self._releases = status.halt if version.phase.is_under_way else 0
        if version.run != before.run:
            reserved = self.run_state.executive.robot_state.reserved
            self.run_state = self._run_state_of(
                Progress(run=version.run, started_unix_s=started_unix_s, zones=self._coming_zones)
            )
            self.run_state.executive.robot_state.inherit(reserved)
            self._near.cease_doubting()
        if version.run != before.run or not before.number:
            self._offset_s, self._run_since_s = time_s - now_s, now_s
        if (version.phase, version.run) != (before.phase, before.run):
            self._legs.offer = None
            if version.phase.is_under_way:
                self._coming_zones = None
                self.run_state.executive.get_under_way(version.phase)

    def _run_state_of(self, progress: Progress) -> RunState:
        return RunState(self._mission, self._robot, self._boot, progress, self._roadmap, self._executor)

    def _update_executive(self, now_s: float) -> None:
        """And grant it the leg that it has offered, once that is confirmed."""
        executive, legs, is_linked = self.run_state.executive, self._legs, self._is_linked(now_s)
        executive.knows_the_fleet = (
            now_s - self._echoed_s < _ECHO_S and is_linked and self._near.knows_of_all(now_s)
        )
        executive.is_unattended = self._fresh is not None and now_s - self._attended_s >= _UNATTENDED_S
        executive.update(self._near.other_robots, now_s, self.run_state.elapsed_s)
        end = legs.settle(executive.robot_state.route_end, self._near, now_s)
        if end and executive.robot_state.is_synced:
            executive.robot_state.extend(end)

    def _grant_legs(self, now_s: float) -> None:
        executive, legs, is_linked = self.run_state.executive, self._legs, self._is_linked(now_s)
        self._update_executive(now_s)
        if self._has_return_paths and executive.is_launched and self._may_change_return_path(now_s):
            self._has_news |= self._returns.step(executive, self._near, now_s)
        else:
            self._returns.drop()
        if is_linked and self._near.knows_of_all(now_s) and legs.is_free(now_s) and executive.wants_leg:
            reservations = self._near.reservations(is_for_planning=False)
            constraints = constraints_of(reservations, self._roadmap.shore, self._mission.fleet)
            if end := executive.next_leg(now_s, self.run_state.elapsed_s, *constraints):
                legs.propose(executive.robot_state.route_end, end, now_s)
                self._has_news = True

    def _beacon(self, now_s: float) -> Beacon:
        run_state, offer = self.run_state, self._legs.offer
        executive, state = run_state.executive, run_state.executive.robot_state
        reserved = [*state.footprint, *([offer] if offer else [])] if state.has_been_placed else []
        is_free = self._may_change_return_path(now_s)
        return Beacon(
            robot=self._name,
            boot=self._boot,
            uptime_s=round(now_s, 3),
            decree=self.command_version.number,
            phase=self.command_version.phase,
            run=run_state.run,
            started_unix_s=run_state.started_unix_s,
            time_s=round(self.time_s(now_s), 3),
            issued_s=self._issued_s,
            elapsed_s=round(run_state.elapsed_s, 1),
            driven_m=round(state.driven_m, 1),
            offer=self._legs.number,
            reserved=rounded(reserved),
            bound_for=rounded(executive.planned[:1]),
            is_moving=state.is_moving(now_s),
            is_survey_over=executive.is_survey_over,
            is_done=self.is_done,
            is_precise=run_state.is_precise,
            gave_up=executive.survey_end is SurveyEnd.DEADLOCK,
            is_outside=state.is_outside,
            short_m=round(executive.short_m, 1),
            duty=executive.duty,
            duty_echo_s=round(self._duty_echo_s, 3),
            station=self._attendant(now_s),
            stage=executive.stage,
            water_m=round(state.water_m, 1),
            outing=executive.outing,
            relaunches=executive.relaunches,
            wanted_v=executive.wanted_v,
            free_space=run_state.free_space.digest,
            gauge=checksum_of(run_state.gauge) if run_state.gauge else 0,
            is_able=executive.is_able(now_s),
            requested_path=rounded(executive.requested_path[:MAX_WAYPOINTS]),
            priority=executive.priority.encode(),
            blind_s=round(state.unseen_s(now_s), 1),
            return_path_id=self._returns.number if is_free and self._has_return_paths else 0,
            ways_home=tuple(map(rounded, self._returns.ways(executive, is_free))),
            return_paths_heard=self._near.return_paths_heard() if self._has_return_paths else (),
            missing=self._near.missing() if self.command_version.phase.is_under_way else (),
            heard=tuple(
                (other.index, beacon.boot, beacon.offer, run_state.gossip.count(other.name, beacon.boot))
                for other in self._near.audible()
                if (beacon := other.beacon)
            ),
        )


def rounded(points: list[Point]) -> tuple[Point, ...]:
    return tuple((round(x, 2), round(y, 2)) for x, y in points)
