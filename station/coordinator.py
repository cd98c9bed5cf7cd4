"""The station's logic: status reports, commands, plans and the time go in; orders come out."""

from collections.abc import Mapping
from enum import StrEnum
from functools import partial

from edge.core.geometry import Limits
from edge.fleet.claims import Claim, Fellow, limits_of
from edge.fleet.pilot import Pilot
from edge.fleet.waters import roadmap_of
from edge.link.messages import Order, Phase, Status
from edge.link.topics import HEARTBEAT_S
from edge.mission.schema import Mission
from edge.planners.base import Paths, Situation
from station.dock import Dock
from station.standing import Standing


class Command(StrEnum):
    START = "Start"
    PAUSE = "Pause"
    RETURN = "Return home"
    STOP = "Stop"


# For each of the operator's commands, the phase that it leads to and those in which it is taken.
TRANSITIONS: dict[Command, tuple[Phase, frozenset[Phase]]] = {
    Command.START: (Phase.SURVEYING, frozenset(Phase) - {Phase.SURVEYING}),
    Command.PAUSE: (Phase.PAUSED, frozenset({Phase.SURVEYING, Phase.RETURNING})),
    Command.RETURN: (Phase.RETURNING, frozenset(Phase) - {Phase.RETURNING}),
    Command.STOP: (Phase.STOPPED, frozenset(Phase)),
}


class Coordinator:
    """`odometers_m` (by robot and boot), `elapsed_s` and `steps` carry a resumed run's use of its budget."""

    def __init__(
        self,
        mission: Mission,
        run: int,
        odometers_m: Mapping[str, dict[int, float]],
        elapsed_s: float,
        steps: Mapping[str, int],
    ) -> None:
        self.is_precise = False
        self.phase = Phase.READY
        self.elapsed_s = elapsed_s  # under way, so a pause costs no budget
        self._mission, self._run = mission, run
        self._roadmap = roadmap_of(mission)
        self.pilots = {
            name: Pilot(mission, index, self._roadmap, odometers_m.get(name, {}), steps.get(name, 0))
            for index, name in enumerate(mission.names)
        }
        self._dock = Dock(self._roadmap, mission.fleet.gap_m, list(self.pilots.values()))
        self._stepped_s: float | None = None
        self._sent: dict[str, Order] = {}

    def command(self, command: Command) -> None:
        phase, taken_in = TRANSITIONS[command]
        if self.phase not in taken_in:
            return
        self.phase = phase
        if phase.is_under_way:  # robots drift, or are carried about, while they hold
            self._dock.reset()
            for pilot in self.pilots.values():
                pilot.set_out(recalled=phase is Phase.RETURNING)

    def hear(self, status: Status, now_s: float) -> None:
        self.pilots[status.robot].hear(status, self._run, now_s)

    def conclude(self) -> None:
        """The map is good enough."""
        self.is_precise = True
        for pilot in self.pilots.values():
            pilot.is_spent = True

    def note_planner(self, trouble: str) -> None:
        """What is wrong with the planner, or "" once it answers again."""
        for pilot in self.pilots.values():
            pilot.note_planner(trouble)

    def standings(self) -> list[Standing]:
        return [
            Standing(
                name=name,
                status=pilot.escort.status,
                heard_s=pilot.escort.heard_s,
                claim=pilot.escort.claim,
                odometers_m=pilot.escort.odometers_m,
                steps=pilot.steps,
                short_m=pilot.short_m,
                is_outside=pilot.escort.is_outside,
                is_spent=pilot.is_spent,
                is_done=pilot.is_done,
            )
            for name, pilot in self.pilots.items()
        ]

    def situation(self, now_s: float) -> Situation | None:
        """What the planner needs, if any robot is waiting for it."""
        pilots = self.pilots.values()
        if self.phase is not Phase.SURVEYING or not any(pilot.wants_path(now_s) for pilot in pilots):
            return None
        prospects = tuple(pilot.prospect(now_s, self.elapsed_s) for pilot in pilots)
        return Situation(now_s, prospects, self._limits(now_s)[0])

    def follow(self, paths: Paths, now_s: float) -> None:
        for index, path in paths.items():
            self.pilots[self._mission.robots[index].name].follow(path, now_s)

    def step(self, now_s: float) -> list[Order]:
        """The orders to send now: those that have changed, and those due to be repeated."""
        if self.phase.is_under_way:
            self.elapsed_s += 0.0 if self._stepped_s is None else now_s - self._stepped_s
            self._clear_legs(now_s)
            if all(pilot.is_done for pilot in self.pilots.values()) and not self._dock.untangle():
                self.phase = Phase.FINISHED
        self._stepped_s = now_s
        orders = (
            pilot.escort.order(pilot.mode(self.phase), self._run, now_s) for pilot in self.pilots.values()
        )
        due = [order for order in orders if order is not None and self._is_due(order)]
        self._sent.update((order.robot, order) for order in due)
        return due

    def _is_due(self, order: Order) -> bool:
        last = self._sent.get(order.robot)
        if last is None or order.time_s - last.time_s >= HEARTBEAT_S:
            return True
        return any(
            getattr(order, key) != getattr(last, key) for key in ("boot", "mode", "route", "waypoints")
        )

    def _clear_legs(self, now_s: float) -> None:
        limits = None
        for pilot in self.pilots.values():
            pilot.mind(partial(self._fellows, pilot, now_s), now_s)
            while pilot.wants_leg and pilot.escort.is_linked(now_s):
                limits = limits or self._limits(now_s)
                if (end := pilot.next_leg(now_s, self.elapsed_s, *limits)) is None:
                    break
                pilot.escort.extend(end)
                limits = None  # the new leg is a new claim

    def _fellows(self, own: Pilot, now_s: float) -> list[Fellow]:
        return [
            Fellow(
                place, p.escort.claim, p.escort.is_able(now_s), p.escort.is_moving(now_s), p.wish, p.urgency
            )
            for place, p in enumerate(self.pilots.values())
            if p is not own
        ]

    def _limits(self, now_s: float) -> tuple[Limits, Limits]:
        escorts = (pilot.escort for pilot in self.pilots.values())
        claims = (Claim(index, escort.claim, escort.is_moving(now_s)) for index, escort in enumerate(escorts))
        return limits_of(claims, self._roadmap.shore, self._mission.fleet)
