"""One robot's progress through a survey: its planned path, its budget, and the way home."""

import logging
import math
from collections.abc import Callable

from edge.core.geometry import Limits
from edge.geo.region import between, path_length
from edge.geo.roadmap import Roadmap
from edge.mission.dock import dock_of
from edge.mission.schema import Fleet, Mission
from edge.planners.base import Prospect
from edge.protocol.messages import MAX_WAYPOINTS, Duty, Mode, Phase, Stage, State, Status
from edge.protocol.topics import SILENCE_S
from edge.traffic.budget import Budget
from edge.traffic.failsafes import Trouble, Troubles
from edge.traffic.oscillation import Pen
from edge.traffic.path_queue import Itinerary
from edge.traffic.reservations import Fellow
from edge.traffic.right_of_way import GiveWay
from edge.traffic.robot_state import Escort
from edge.util.arrays import Point

log = logging.getLogger(__name__)

LEAD_S = 6.0  # a robot is kept cleared for between one and two times this much driving
SPENT_M, _STILL_M = 0.5, 0.1
_ASK_AGAIN_S = 1.0
PATIENCE_S = 60.0
_TRAFFIC_SHARE = 0.25  # of a wait counts while others near by move: a boat may take 30 s to turn round
_PROMPT_S = 5.0  # for a plan. The rest of a longer wait for one tries no patience.
_MOST_RETRIES = 10  # of the way home, after stopping short
OUT_AFTER_S = 30.0  # of silence or of a fault, before others take over its ground


def lead_m(fleet: Fleet) -> float:
    return max(LEAD_S * fleet.speed_m_s, fleet.speed_m_s**2, 2.0 * fleet.margin_m)


class Pilot:
    """For the mission's robot `index`. In limits it is known as `owner`, by default the same."""

    stage: Stage | None = None  # with a dock
    is_unattended = False  # no operator will call it in
    knows_the_fleet = True  # what it is told of the others is up to date

    def __init__(
        self,
        mission: Mission,
        index: int,
        roadmap: Roadmap,
        odometers_m: dict[int, float],
        steps: int = 0,
        owner: int | None = None,
    ) -> None:
        robot, dock = mission.robots[index], dock_of(mission)
        self.name = robot.name
        self.home = dock.places[index] if dock else roadmap.berth(robot.start)
        self.escort = Escort(self.home, roadmap, odometers_m)
        self.is_spent = False  # its budget or its plan has run out
        self.is_recalled = False  # with the fleet, or alone
        self.duty = Duty.FLEET
        self.steps = steps  # planned moves
        self._mission, self._owner, self._roadmap = mission, index if owner is None else owner, roadmap
        self._index, self._lead_m = index, lead_m(mission.fleet)
        beyond_m = dock.ways_in_m[index] if dock else 0.0
        self._budget = Budget(mission, robot, roadmap, self.escort, self.home, beyond_m)
        self._survey = Itinerary(roadmap, self._owner)
        self._way_home: Itinerary | None = None
        self._give_way = GiveWay(mission, index, self._owner, roadmap, self.escort)
        self._hindrances: list[Fellow] | None = None  # those about it when it stopped short of home
        self._retries = 0
        self._ask_after_s = -math.inf
        self._unblocked_s = self._asked_s = math.inf
        self._well_s = -math.inf
        self._pen = Pen(mission, roadmap)
        self._troubles = Troubles(mission.safety)
        self._sheltering_s = 0.0  # for how long a fault that may pass has sent it home
        self._minded_s = -math.inf
        self._left_route: tuple[int, int] | None = None  # boot and route

    @property
    def reason(self) -> str:
        """The fault that has changed its course, in the operator's words."""
        return self._troubles.reason

    @property
    def wish(self) -> list[Point]:
        """Where it would go, while others stand in its way."""
        return self._give_way.wish

    @property
    def urgency(self) -> float:
        return self._give_way.urgency

    @property
    def is_paused(self) -> bool:
        return self.duty is Duty.PAUSED

    @property
    def is_launched(self) -> bool:
        """Whether its motors may run."""
        return self.stage is None or self.stage.is_launched

    @property
    def is_afloat(self) -> bool:
        """Whether it holds ground."""
        return self.stage is None or self.stage.is_afloat

    @property
    def is_homeward(self) -> bool:
        troubles = self._troubles
        if self.is_recalled or self._is_sheltering or troubles.calls_for(Trouble.BATTERY, "return home"):
            return True
        is_held = troubles.calls_for(Trouble.BATTERY, "hold")
        return self.is_spent and self._mission.survey.return_home and not is_held

    @property
    def _is_sheltering(self) -> bool:
        """It goes home for as long as a fault lasts, and keeps its survey."""
        has_no_plan = self._troubles.calls_for(Trouble.PLANNER, "return home") and not self._survey.waypoints
        return not self.is_spent and (has_no_plan or self._troubles.calls_for(Trouble.SENSOR, "return home"))

    @property
    def is_done(self) -> bool:
        return self._is_at_rest

    @property
    def _is_at_rest(self) -> bool:
        """It has come as far as it will by itself."""
        if not self.escort.is_anchored or self.escort.to_come or self._give_way.is_busy:
            return False
        if self._is_sheltering and not self.is_recalled and self._sheltering_s < PATIENCE_S:
            return False
        return (
            self._way_home is not None and not self._way_home.waypoints if self.is_homeward else self.is_spent
        )

    @property
    def short_m(self) -> float:
        """How far from home it has stopped on its way there; 0 if it has not."""
        if not (self.is_homeward and self._is_at_rest):
            return 0.0
        short_m = math.dist(self.escort.position, self.home)
        return short_m if short_m > 2.0 * self._roadmap.margin_m else 0.0

    @property
    def wants_leg(self) -> bool:
        return self._has_room and not self._is_at_rest

    @property
    def _has_room(self) -> bool:
        escort = self.escort
        has_room = len(escort.to_come) < MAX_WAYPOINTS - 1 and escort.cleared_m < self._lead_m
        return escort.is_anchored and has_room and not self.is_paused

    @property
    def _destination(self) -> Point:
        return self.home

    @property
    def planned(self) -> list[Point]:
        """The waypoints of its survey that it has not been cleared for yet."""
        return [] if self.is_spent or self.is_recalled else list(self._survey.waypoints)

    @property
    def _has_stepped_enough(self) -> bool:
        return self.steps >= (self._mission.survey.steps or math.inf)

    def is_able(self, now_s: float) -> bool:
        """Whether it would give way if it were asked to."""
        return self.escort.is_able(now_s) and not self.is_paused

    def mode(self, phase: Phase) -> Mode:
        if phase is Phase.STOPPED:
            return Mode.STOP
        if not phase.is_under_way or self.is_done or self.is_paused:
            return Mode.HOLD
        return Mode.HOME if self.is_homeward else Mode.SURVEY

    def hear(self, status: Status, run: int, now_s: float) -> None:
        escort, troubles = self.escort, self._troubles
        if not escort.is_news(status):
            return
        if escort.is_new_boot(status):
            if self.is_done:  # its battery may have been changed
                troubles.note(Trouble.BATTERY, False)
            self.set_out(self.is_recalled)
            self._budget.change_battery()
        if not (escort.is_linked(now_s) and _is_waiting(status)):
            self._unblocked_s = math.inf
        escort.hear(status, run, now_s)
        if status.has_left_route and self._left_route != (status.boot, status.route):
            self._left_route = status.boot, status.route
            self.set_out(self.is_recalled)
        if self._mission.safety.sensor_silent == "return home":
            if status.is_sensor_silent and escort.to_come and not self.is_homeward:
                self.set_out(self.is_recalled)
            troubles.note(Trouble.SENSOR, status.is_sensor_silent)
        is_idle = status.state in (State.FAULT, State.TAKEN_OVER) or self.is_paused
        if not (is_idle or status.is_sensor_silent):
            self._well_s = now_s
        if status.battery_v is not None:
            self._budget.note_battery(now_s, status.battery_v, status.state.is_driving)

    def get_under_way(self, phase: Phase) -> None:
        """At the operator's command to the whole fleet. A return leaves nobody behind."""
        if phase is Phase.RETURNING and self.is_paused:
            self.duty = Duty.FLEET
        self.set_out(recalled=phase is Phase.RETURNING or self.duty is Duty.RECALLED)

    def direct(self, duty: Duty, phase: Phase) -> None:
        """At the operator's command to this robot alone."""
        if duty is not self.duty:
            self.duty = duty
            self.set_out(recalled=phase is Phase.RETURNING or duty is Duty.RECALLED)

    def restore(self, stage: Stage) -> None:
        """As it was before a restart. With no dock there is nothing to restore."""

    def move(self, stage: Stage) -> None:
        """At the operator's command at the dock, if there is one."""

    def set_out(self, recalled: bool) -> None:
        """Begin afresh from wherever the robot now is. What it has not driven of its survey is kept."""
        escort = self.escort
        if escort.is_anchored and escort.to_come and not self.is_homeward:
            self._survey.insert(escort.claim)
        escort.withdraw()
        self.is_recalled, self._way_home, self._unblocked_s = recalled, None, math.inf
        self._give_way.reset()
        self._hindrances, self._retries = None, 0

    def mind(self, fellows: Callable[[], list[Fellow]], now_s: float, elapsed_s: float) -> None:
        """Called at each step under way, before any leg is asked for."""
        step_s, self._minded_s = min(now_s - self._minded_s, SILENCE_S), now_s
        self._sheltering_s = self._sheltering_s + step_s if self._is_sheltering else 0.0
        if self._is_at_rest:  # which is no wait, should it set out again
            self._unblocked_s = math.inf
        elif self._unblocked_s < math.inf and self._give_way.sees_traffic:
            self._unblocked_s += (1.0 - _TRAFFIC_SHARE) * step_s
        if Trouble.BATTERY not in self._troubles and self.escort.is_anchored:
            spare_m = self._budget.spare_charge_m(self.escort.anchor)
            if -math.inf < spare_m < SPENT_M:
                if spare_m < -self._lead_m and self._budget.heeds_battery and not self.is_homeward:
                    self.set_out(self.is_recalled)  # it cannot afford even the legs that it has
                self._run_low()
        if self._way_home is not None and not self.is_homeward:
            self._way_home = None
            self._survey.start_afresh()
        if not (self.escort.is_anchored and self.is_able(now_s)):
            return
        if self._give_way.look(fellows, now_s) and self.short_m:
            self._try_home_again(self._give_way.fellows)

    def note_planner(self, trouble: str) -> None:
        """What is wrong with the planner, or "" once it answers again."""
        self._troubles.note(Trouble.PLANNER, bool(trouble), trouble)

    def wants_path(self, now_s: float) -> bool:
        idle = not (self._survey.waypoints or self.is_spent or self.is_recalled or self._has_stepped_enough)
        idle &= Trouble.SENSOR not in self._troubles and not (self._give_way.is_aside or self.is_paused)
        return idle and self.escort.is_anchored and now_s >= self._ask_after_s

    def prospect(self, now_s: float, elapsed_s: float) -> Prospect:
        planned, anchor = self.planned, self.escort.anchor
        self._asked_s = min(self._asked_s, now_s) if self.wants_path(now_s) else math.inf
        return Prospect(
            ahead=(self.escort.position, *(self.escort.to_come or [anchor]), *planned),
            budget_m=self._budget.left_m(planned, elapsed_s),
            home=self.home if self._mission.survey.return_home else None,
            wants_path=self.wants_path(now_s),
            time_budget_m=self._budget.time_left_m(elapsed_s) - path_length([anchor, *planned]),
            corner_m=self._budget.corner_m,
            is_out=self.is_spent or self.is_recalled or now_s - self._well_s > OUT_AFTER_S,
            drift_m_s=self.escort.drift_m_s,
            charge_m=self._budget.charge_after_m(planned),
            turn_radius_m=self._budget.turn_radius_m,
        )

    def follow(self, path: list[Point] | None, now_s: float) -> None:
        self._unblocked_s += self._overdue_s(now_s)
        self._ask_after_s, self._asked_s = now_s + _ASK_AGAIN_S, math.inf
        if path and math.dist(path[-1], self.escort.anchor) >= _STILL_M:
            self.steps += 1
            self._pen.note(path)
        self._survey.waypoints.extend(path or [])
        self.is_spent |= path is None and not self._survey.waypoints

    def next_leg(self, now_s: float, elapsed_s: float, everyone: Limits, standing: Limits) -> Point | None:
        """The end of one more leg for the robot's route, if one is safe and within its means."""
        anchor = self.escort.anchor
        if not (self.is_spent or self.is_recalled):
            has_no_moves = self._has_stepped_enough and not self._survey.waypoints
            self.is_spent = has_no_moves or self._budget.slack_m(anchor, elapsed_s) < SPENT_M
            if self.is_spent and -math.inf < self._budget.spare_charge_m(anchor) < SPENT_M:
                self._run_low()
        if way_out := self._pen.way_out(anchor, standing, self._owner):
            self._survey.pass_waypoint()
            self._survey.insert([way_out])
        give_way = self._give_way
        give_way.think(self._errand(), self.is_homeward, self._budget.spare_charge_m(anchor), standing)
        if give_way.is_aside:
            self._way_home, self._hindrances = None, None
            self._survey.start_afresh()
        course = give_way.course(self._errand())
        end = course.next_leg(anchor, self._lead_m, everyone, standing, now_s) if course else None
        if end and not (self.is_homeward or give_way.is_aside):
            end = self._affordable(anchor, end, elapsed_s)
        self._watch_for_deadlock(now_s)
        return end

    def _errand(self) -> Itinerary | None:
        """Its own course."""
        if not self.is_homeward:
            return None if self.is_spent else self._survey
        self._way_home = self._way_home or Itinerary(self._roadmap, self._owner, [self._destination])
        return self._way_home

    def _try_home_again(self, fellows: list[Fellow]) -> None:
        """Once one of those that may have stopped it has moved, or can again."""
        gap_m, ends = self._mission.fleet.gap_m, (self.escort.anchor, self.home)
        if self._hindrances is None:
            self._hindrances = [
                fellow
                for fellow in fellows
                if not fellow.is_able or any(math.dist(fellow.claim[0], end) < 2.0 * gap_m for end in ends)
            ]
        now = {fellow.place: fellow for fellow in fellows}
        if self._retries < _MOST_RETRIES and any(
            then.place not in now  # lifted out
            or now[then.place].is_able > then.is_able
            or math.dist(now[then.place].claim[0], then.claim[0]) > gap_m
            for then in self._hindrances
        ):
            self._way_home, self._hindrances, self._retries = None, None, self._retries + 1

    def _affordable(self, anchor: Point, end: Point, elapsed_s: float) -> Point | None:
        """As much of a leg as leaves enough to get home."""
        if (slack_m := self._budget.slack_m(end, elapsed_s)) >= 0.0:
            return end
        if slack_m == -math.inf:  # a nook from which no way home is known
            self._survey.pass_waypoint()
            return None
        self.is_spent = True
        if self._budget.heeds_battery and self._budget.spare_charge_m(end) == slack_m:
            self._run_low()
        fits, too_far = 0.0, 1.0
        for _ in range(8):
            share = 0.5 * (fits + too_far)
            if self._budget.slack_m(between(anchor, end, share), elapsed_s) >= 0.0:
                fits = share
            else:
                too_far = share
        return between(anchor, end, fits) if fits * math.dist(anchor, end) >= SPENT_M else None

    def _run_low(self) -> None:
        self._troubles.note(Trouble.BATTERY, True)
        self.is_spent |= self._budget.heeds_battery

    def _overdue_s(self, now_s: float) -> float:
        return min(max(now_s - self._asked_s - _PROMPT_S, 0.0), self._mission.safety.planner_slow_s)

    def _watch_for_deadlock(self, now_s: float) -> None:
        status = self.escort.status
        is_excused = self._is_sheltering or (Trouble.PLANNER in self._troubles and not self.is_homeward)
        is_excused |= self._give_way.is_hopeful
        if self.escort.to_come or status is None or not _is_waiting(status) or is_excused:
            self._unblocked_s = math.inf
            return
        self._unblocked_s = min(self._unblocked_s, now_s)
        if now_s - self._unblocked_s > PATIENCE_S + self._overdue_s(now_s):
            log.warning("%s has found no safe way on for %d s, and gives up.", self.name, PATIENCE_S)
            self._unblocked_s = math.inf
            self.is_spent |= not self.is_recalled
            if self._way_home is not None:
                self._way_home.pass_waypoint()


def _is_waiting(status: Status) -> bool:
    """For a leg, with nothing else the matter."""
    return status.state in (State.WAITING, State.STEERING_BACK) and not status.is_cut_off
