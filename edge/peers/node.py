"""A robot as its own station: messages and the time go in; its own orders, and messages, come out."""

import math
from concurrent.futures import Executor

from edge.mission.free_space import roadmap_of
from edge.mission.schema import Mission
from edge.peers.leg_negotiation import Clearance
from edge.peers.neighbour_table import Neighbourhood
from edge.peers.return_negotiation import Retreating
from edge.peers.run_state import Shift
from edge.protocol.fleet_command import Ruling
from edge.protocol.messages import (
    MAX_WAYPOINTS,
    Beacon,
    Decree,
    Directive,
    Message,
    Order,
    Phase,
    Readings,
    Status,
    Targets,
    Word,
)
from edge.protocol.topics import HEARTBEAT_S, SILENCE_S
from edge.robot.journal import Progress
from edge.robot.orders import EARLY_S
from edge.traffic.executive import lead_m
from edge.traffic.reservations import limits_of
from edge.traffic.return_path import has_retreats
from edge.util.arrays import Point

SETTLE_S = 2.0  # of listening before it starts a run, and of one run's standing before it drives in it
_UNATTENDED_S = (
    30.0  # with no word from a station, after which one that started itself also comes in by itself
)
_ECHO_S = 2.5  # with no echo for this long it gives no orders, so its agent finds the link lost


class Peer:
    """`progress` is what its card remembers. With a `fresh` run, it starts that if no other is going on."""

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
        # Two claims of two leads each, and what the other may have added unheard.
        self._near = Neighbourhood(mission, name, 6.0 * lead + fleet.gap_m + fleet.speed_m_s * SILENCE_S)
        self._clearance = Clearance(fleet, self._robot, boot, lead)
        self._retreating = Retreating(mission, self._robot, boot, self._roadmap)
        self._has_retreats = has_retreats(mission)
        self._releases = 0  # the halt that the operator has lifted
        if progress.run:
            self._near.doubt(-math.inf, 0.0)
        self.ruling = Ruling(0, Phase.READY, progress.run)
        self.shift = self._shift_in(progress)
        self._targets: tuple[Point, ...] = mission.planner.targets
        self._offset_s, self._remembered_s = -math.inf, progress.time_s  # from uptime to the run's clock
        self._echoed_s = self._beaconed_s = self._attended_s = -math.inf
        self._listening_since_s = self._run_since_s = math.inf
        self._stepped_s = 0.0
        self._has_news = False

    @property
    def is_done(self) -> bool:
        return self.shift.pilot.is_done and self._clearance.offer is None

    @property
    def heeded(self) -> frozenset[str] | None:
        """The robots whose beacons it wants, itself among them for the echo. None for everybody."""
        others = self._near.heeded()
        return None if others is None else others | {self._name}

    def time_s(self, now_s: float) -> float:
        """The run's clock, which stands still until a run is going on."""
        return now_s + self._offset_s if self.ruling.number else self._remembered_s

    def report(self, status: Status, now_s: float) -> None:
        """Its own agent's."""
        self.shift.pilot.hear(status, self.shift.run, now_s)

    def hear(self, message: Message, now_s: float) -> bool:
        """False for a message that is none of a peer's business."""
        if message.robot == self._name:
            return self._hear_own(message, now_s)
        if (other := self._near.others.get(message.robot)) is None:
            return False
        if isinstance(message, Beacon):
            offers = other.beacon and other.beacon.offer
            if self._near.hear(other, message, now_s):
                self._has_news |= message.offer != offers and other in self._near.close_by()
                self._obey(message, now_s)
        elif isinstance(message, Readings | Word):
            self._near.call(other, now_s)
            if message.run == self.shift.run:
                self.shift.hear(message, other.index)
        else:
            return False
        return True

    def step(self, now_s: float) -> tuple[Order | None, list[Message]]:
        if self._fresh and not self.ruling.number and now_s - self._listening_since_s >= SETTLE_S:
            self._start(self._fresh, now_s)
        shift, phase, messages = self.shift, self.ruling.phase, list[Message]()
        self._near.look_from(shift.pilot.escort.position, now_s)
        if phase.is_under_way and now_s - self._run_since_s >= SETTLE_S:
            shift.elapsed_s += 0.0 if self.is_done else now_s - self._stepped_s
            if phase is Phase.SURVEYING:
                messages += shift.confer(now_s, self.time_s(now_s), self._near, self._targets)
            self._clear_legs(now_s)
        self._stepped_s = now_s
        if self._has_news or now_s - self._beaconed_s >= HEARTBEAT_S - EARLY_S:
            self._has_news, self._beaconed_s = False, now_s
            messages.append(self._beacon(now_s))
            messages += (shift.sharing.knock(other) for other in self._near.unaware(self._robot, self._boot))
        return self._order(now_s), messages

    def _order(self, now_s: float) -> Order | None:
        pilot, phase = self.shift.pilot, self.ruling.phase
        if phase.is_under_way and now_s - self._echoed_s >= _ECHO_S:
            return None
        keeps_place = (
            phase.is_under_way and pilot.is_launched and not (self.is_done and self._near.are_all_done())
        )
        return pilot.escort.order(
            pilot.mode(phase),
            self.shift.run,
            self.time_s(now_s),
            keeps_place=keeps_place,
            is_recalled=phase is Phase.RETURNING,
            releases=self._releases,
            reason=pilot.reason,
        )

    def _may_change_retreat(self, now_s: float) -> bool:
        """Whether its agent is getting orders, and so will not drive the one that it has."""
        escort = self.shift.pilot.escort
        return now_s - self._echoed_s < _ECHO_S and escort.is_anchored and escort.is_in_touch(now_s)

    def _hear_own(self, message: Message, now_s: float) -> bool:
        if isinstance(message, Beacon):
            if message.boot == self._boot:
                if math.isfinite(self._echoed_s) and message.uptime_s - self._echoed_s >= SILENCE_S:
                    self._near.doubt(self._echoed_s - SILENCE_S, now_s)
                self._echoed_s = max(self._echoed_s, message.uptime_s)
                self._clearance.echoed = max(self._clearance.echoed, message.offer)
                self._listening_since_s = min(self._listening_since_s, now_s)
        elif isinstance(message, Decree):
            self._obey(message, now_s)
        elif isinstance(message, Directive):
            if message.boot == self._boot and message.duty is not self.shift.pilot.duty:
                self._clearance.offer, self._has_news = None, True
                self.shift.pilot.direct(message.duty, self.ruling.phase)
            if message.boot == self._boot and message.move and message.move[0] is self.shift.pilot.stage:
                self._has_news = True
                self.shift.pilot.move(message.move[1])
        elif isinstance(message, Targets):
            self._targets, self._attended_s = message.points, now_s
        else:
            return False
        return True

    def _start(self, fresh: Progress, now_s: float) -> None:
        """Carry on the run that its card remembers, or begin a new one if that is over."""
        shift = self.shift
        is_resumed = bool(shift.run) and not shift.pilot.is_spent
        run, time_s = (shift.run, self._remembered_s) if is_resumed else (fresh.run, now_s)
        self._adopt(Ruling(1, Phase.SURVEYING, run), fresh.started_unix_s, time_s, now_s)

    def _obey(self, message: Decree, now_s: float) -> None:
        if (ruling := Ruling.of(message)).outranks(self.ruling):
            self._adopt(ruling, message.started_unix_s, message.time_s, now_s)
        if (
            isinstance(message, Beacon)
            and message.decree
            and self.ruling.number
            and message.run == self.shift.run
        ):
            # The message that was least delayed tells the run's clock best.
            self._offset_s = max(self._offset_s, message.time_s - now_s)
            self.shift.elapsed_s = max(self.shift.elapsed_s, message.elapsed_s)
            if message.is_precise:
                self.shift.conclude()

    def _adopt(self, ruling: Ruling, started_unix_s: float, time_s: float, now_s: float) -> None:
        before, self.ruling, self._has_news = self.ruling, ruling, True
        # A halt comes with a decree, so only a later one is the operator's answer to it.
        if ruling.number > max(before.number, 1) and (status := self.shift.pilot.escort.status):
            self._releases = status.halt if ruling.phase.is_under_way else 0
        if ruling.run != before.run:
            claim = self.shift.pilot.escort.claim
            self.shift = self._shift_in(Progress(run=ruling.run, started_unix_s=started_unix_s))
            self.shift.pilot.escort.inherit(claim)
            self._near.cease_doubting()
        if ruling.run != before.run or not before.number:
            self._offset_s, self._run_since_s = time_s - now_s, now_s
        if (ruling.phase, ruling.run) != (before.phase, before.run):
            self._clearance.offer = None
            if ruling.phase.is_under_way:
                self.shift.pilot.get_under_way(ruling.phase)

    def _shift_in(self, progress: Progress) -> Shift:
        return Shift(self._mission, self._robot, self._boot, progress, self._roadmap, self._executor)

    def _clear_legs(self, now_s: float) -> None:
        pilot, clearance = self.shift.pilot, self._clearance
        is_linked = now_s - self._echoed_s < SILENCE_S and now_s - self._listening_since_s >= SETTLE_S
        pilot.knows_the_fleet = (
            now_s - self._echoed_s < _ECHO_S and is_linked and self._near.knows_of_all(now_s)
        )
        pilot.is_unattended = self._fresh is not None and now_s - self._attended_s >= _UNATTENDED_S
        pilot.mind(self._near.fellows, now_s, self.shift.elapsed_s)
        if (end := clearance.settle(pilot.escort.anchor, self._near, now_s)) and pilot.escort.is_anchored:
            pilot.escort.extend(end)
        if self._has_retreats and pilot.is_launched and self._may_change_retreat(now_s):
            self._has_news |= self._retreating.step(pilot, self._near, now_s)
        else:
            self._retreating.drop()
        if is_linked and self._near.knows_of_all(now_s) and clearance.is_free(now_s) and pilot.wants_leg:
            claims = self._near.claims(is_for_planning=False)
            limits = limits_of(claims, self._roadmap.shore, self._mission.fleet)
            if end := pilot.next_leg(now_s, self.shift.elapsed_s, *limits):
                clearance.propose(pilot.escort.anchor, end, now_s)
                self._has_news = True

    def _beacon(self, now_s: float) -> Beacon:
        shift, offer = self.shift, self._clearance.offer
        pilot, escort = shift.pilot, shift.pilot.escort
        claim = [*escort.ground, *([offer] if offer else [])] if escort.has_been_placed else []
        is_free = self._may_change_retreat(now_s)
        return Beacon(
            robot=self._name,
            boot=self._boot,
            uptime_s=round(now_s, 3),
            decree=self.ruling.number,
            phase=self.ruling.phase,
            run=shift.run,
            started_unix_s=shift.started_unix_s,
            time_s=round(self.time_s(now_s), 3),
            elapsed_s=round(shift.elapsed_s, 1),
            driven_m=round(escort.driven_m, 1),
            offer=self._clearance.number,
            claim=_rounded(claim),
            bound_for=_rounded(pilot.planned[:1]),
            is_moving=escort.is_moving(now_s),
            is_spent=pilot.is_spent,
            is_done=self.is_done,
            is_precise=shift.is_precise,
            is_outside=escort.is_outside,
            short_m=round(pilot.short_m, 1),
            duty=pilot.duty,
            stage=pilot.stage,
            water_m=round(escort.water_m, 1),
            is_able=pilot.is_able(now_s),
            wish=_rounded(pilot.wish[:MAX_WAYPOINTS]),
            urgency=pilot.urgency,
            blind_s=round(escort.unseen_s(now_s), 1),
            retreat=self._retreating.number if is_free and self._has_retreats else 0,
            ways_home=tuple(map(_rounded, self._retreating.ways(pilot, is_free))),
            retreats_heard=self._near.retreats_heard() if self._has_retreats else (),
            missing=self._near.missing() if self.ruling.phase.is_under_way else (),
            heard=tuple(
                (other.index, beacon.boot, beacon.offer, shift.sharing.count(other.name, beacon.boot))
                for other in self._near.audible()
                if (beacon := other.beacon)
            ),
        )


def _rounded(points: list[Point]) -> tuple[Point, ...]:
    return tuple((round(x, 2), round(y, 2)) for x, y in points)
