"""The mission executive: one robot's survey, from planned paths to the legs that it asks to reserve."""

import logging
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from edge.core.geometry import MoveConstraints
from edge.geo.region import path_length
from edge.geo.roadmap import NO_CLOSURES, Roadmap
from edge.mission.dock import dock_of, lease_layout
from edge.mission.outings import has_fixed_routes
from edge.mission.schema import Fleet, Mission
from edge.planners.base import RobotPlanState
from edge.planners.polyline import as_path, points_at
from edge.protocol.messages import MAX_WAYPOINTS, Duty, Mode, Phase, Stage, State, Status
from edge.protocol.priority import Priority
from edge.protocol.topics import SILENCE_S
from edge.robot.state_log import FIRST_READING_S
from edge.robot.supervisor import FENCE_AHEAD
from edge.traffic.activity import Activity, Conditions, Failsafe, Failsafes, SurveyEnd, decide
from edge.traffic.backtracking import Backtracking
from edge.traffic.budget import Budget, Spent
from edge.traffic.deadlock import PATIENCE_S, DeadlockTimer, HomeRetry, OscillationRecovery
from edge.traffic.path_queue import PathQueue
from edge.traffic.refuge import Refuge
from edge.traffic.reservations import OtherRobot
from edge.traffic.right_of_way import RightOfWay
from edge.traffic.robot_state import RobotState
from edge.util.arrays import Point

log = logging.getLogger(__name__)

LEAD_S = 6.0  # a robot holds legs for between one and two times this much driving
SPENT_M, _STILL_M = 0.5, 0.1
_ASK_AGAIN_S, _BARRED_S = 1.0, 10.0
_NOOK_MARGINS = 3.0
OUT_AFTER_S = 30.0  # of silence or of a fault, before others take over its area


def lead_m(fleet: Fleet) -> float:
    return max(LEAD_S * fleet.speed_m_s, fleet.speed_m_s**2, 2.0 * fleet.margin_m)


class Executive:
    """The mission executive of the robot `index`. Its activity comes from the table in `activity`.

    In move constraints the robot is known as `owner`, by default the same.
    """

    stage: Stage | None = None  # with a dock
    is_unattended = False  # no operator will call it in
    knows_the_fleet = True  # what it is told of the others is up to date
    is_checking_in = False  # it is due within the radio's reach
    plan_ahead_m = 0.0  # with this much of its plan left, it asks for more
    _blocks_dock = False  # it has ended its survey there, though it need not return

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
        self._home = dock.places[index] if dock else roadmap.berth(robot.start)
        self.refuge = Refuge(mission, index, roadmap)
        beyond_m = dock.ways_in_m[index] if dock else 0.0
        if mission.has_leases and not dock and (place := lease_layout(mission).places[index]):
            self._home, beyond_m = place, math.dist(self._home, place)
        self.robot_state = RobotState(
            self._home if dock else roadmap.berth(robot.start), roadmap, odometers_m
        )
        self.survey_end: SurveyEnd | None = None
        self.is_recalled = False  # with the fleet, or alone
        self.duty = Duty.FLEET
        self.steps = steps  # planned moves
        self.outing, self.relaunches = 1, 0
        self.wanted_v: float | None = None  # of a new battery, while the old one has ended its survey
        self._mission, self._owner, self._roadmap = mission, index if owner is None else owner, roadmap
        self._index, self._lead_m = index, lead_m(mission.fleet)
        home = partial(self.refuge.near, self._home)
        self._budget = Budget(mission, robot, roadmap, self.robot_state, home, beyond_m)
        self._survey = PathQueue(roadmap, self._owner)
        self._way_home: PathQueue | None = None
        self._backtracking, self._closures = Backtracking(roadmap, self._owner), roadmap.closures
        self._right_of_way = RightOfWay(mission, index, self._owner, roadmap, self.robot_state)
        self._home_retry = HomeRetry(mission.fleet.gap_m)
        self._deadlock = DeadlockTimer(mission.safety.planner_slow_s)
        self._ask_after_s = -math.inf
        self._well_s = self._unbarred_s = -math.inf
        self._oscillation = OscillationRecovery(mission, roadmap)
        self._failsafes = Failsafes(mission.safety)
        self._fault_return_s = 0.0  # for how long a fault that may pass has sent it home
        self._updated_s, self._elapsed_s = -math.inf, 0.0
        self._left_route: tuple[int, int] | None = None  # boot and route

    @property
    def home(self) -> Point:
        return self.refuge.near(self._home)

    @property
    def reason(self) -> str:
        """The fault that has changed its course, in the operator's words."""
        return self._failsafes.reason

    @property
    def requested_path(self) -> list[Point]:
        """Where it would go, while others stand in its way."""
        return self._right_of_way.requested_path

    @property
    def priority(self) -> Priority:
        return self._right_of_way.priority

    @property
    def is_paused(self) -> bool:
        return self.duty is Duty.PAUSED

    @property
    def is_launched(self) -> bool:
        """Whether its motors may run."""
        return self.stage is None or self.stage.is_launched

    @property
    def may_keep_place(self) -> bool:
        """A paused robot whose motors are off may be in somebody's hands, so they stay off."""
        status = self.robot_state.status
        if not self.is_paused or status is None:
            return self.is_launched
        return self.is_launched and not (status.are_motors_off or status.mode is Mode.STOP)

    @property
    def is_afloat(self) -> bool:
        """Whether it holds a reservation."""
        return self.stage is None or self.stage.is_afloat

    @property
    def is_survey_over(self) -> bool:
        return self.survey_end is not None

    @property
    def activity(self) -> Activity:
        battery, sensor, planner = self._failsafes.actions
        return decide(
            Conditions(
                self.is_recalled,
                self._blocks_dock,
                self.is_survey_over,
                self._mission.survey.return_home,
                bool(self._survey.waypoints),
                battery,
                sensor,
                planner,
                self.is_checking_in,
                self.is_backtracking,
            )
        )

    @property
    def is_backtracking(self) -> bool:
        return self._backtracking.course is not None

    @property
    def is_homeward(self) -> bool:
        return self.activity.is_homeward

    @property
    def is_done(self) -> bool:
        return self._is_at_rest

    @property
    def _is_at_rest(self) -> bool:
        """It has come as far as it will by itself."""
        if not self.robot_state.is_synced or self.robot_state.to_come or self._right_of_way.is_busy:
            return False
        if not (activity := self.activity).is_homeward:
            return activity is Activity.STATION_KEEPING
        may_set_out = activity is Activity.FAULT_RETURN and self._fault_return_s < PATIENCE_S
        may_set_out |= activity in (Activity.CHECK_IN, Activity.BACKTRACK)
        return self._way_home is not None and not self._way_home.waypoints and not may_set_out

    @property
    def short_m(self) -> float:
        """How far from home it has stopped on its way there; 0 if it has not."""
        if not (self._is_at_rest and self.is_homeward):
            return 0.0
        short_m = math.dist(self.robot_state.position, self.home)
        return short_m if short_m > 2.0 * self._roadmap.margin_m else 0.0

    @property
    def wants_leg(self) -> bool:
        return self._has_room and not self._is_at_rest

    @property
    def _has_room(self) -> bool:
        state = self.robot_state
        has_room = len(state.to_come) < MAX_WAYPOINTS - 1 and state.cleared_m < self._lead_m
        return state.is_synced and has_room and not self.is_paused

    @property
    def destination(self) -> Point:
        return self.home

    @property
    def planned(self) -> list[Point]:
        """The waypoints of its survey that it has not been granted yet."""
        return [] if self.is_survey_over or self.is_recalled else list(self._survey.waypoints)

    @property
    def _has_stepped_enough(self) -> bool:
        return self.steps - self.earlier.steps >= (self._mission.survey.steps or math.inf)

    @property
    def earlier(self) -> Spent:
        return self._budget.earlier

    @property
    def has_new_battery(self) -> bool:
        status = self.robot_state.status
        if self.wanted_v is None or status is None or status.battery_v is None:
            return False
        return status.battery_v >= self.wanted_v and not status.state.is_driving

    def is_able(self, now_s: float) -> bool:
        """Whether it would give way if it were asked to."""
        return self.robot_state.is_able(now_s) and not self.is_paused

    def is_ailing(self, now_s: float) -> bool:
        """Whether it has been idle for so long that others should take over its area."""
        return now_s - self._well_s > OUT_AFTER_S

    def left_m(self, elapsed_s: float) -> float:
        return self._budget.unspent_m(elapsed_s)

    def mode(self, phase: Phase) -> Mode:
        if phase is Phase.STOPPED:
            return Mode.STOP
        if not phase.is_under_way or self.is_done or self.is_paused:
            return Mode.HOLD
        return Mode.HOME if self.is_homeward else Mode.SURVEY

    def hear(self, status: Status, run: int, now_s: float) -> None:
        state, failsafes = self.robot_state, self._failsafes
        if not state.is_news(status):
            return
        if state.is_new_boot(status):
            if self.is_done:  # its battery may have been changed
                failsafes.note(Failsafe.BATTERY, False)
            self.reset_route(self.is_recalled)
            self._budget.change_battery()
        if not (state.is_linked(now_s) and _is_waiting(status)):
            self._deadlock.reset()
        state.hear(status, run, now_s)
        if self._mission.safety.min_depth_m:
            self._backtracking.hear(status, self.destination if self.is_homeward else None)
        if status.has_left_route and self._left_route != (status.boot, status.route):
            self._left_route = status.boot, status.route
            self.reset_route(self.is_recalled)
        is_sensor_waking = status.is_sensor_silent and status.uptime_s < FIRST_READING_S
        if not status.cause.endswith(FENCE_AHEAD):
            self._unbarred_s = now_s
        elif now_s - self._unbarred_s >= _BARRED_S:  # it has drifted to where its next leg crosses the fence
            self._unbarred_s = now_s
            self.reset_route(self.is_recalled)
        if self._mission.safety.sensor_silent == "return home" and not is_sensor_waking:
            if status.is_sensor_silent and state.to_come and not self.is_homeward:
                self.reset_route(self.is_recalled)
            failsafes.note(Failsafe.SENSOR, status.is_sensor_silent)
        is_idle = status.state in (State.FAULT, State.TAKEN_OVER) or self.is_paused
        if not (is_idle or status.is_sensor_silent):
            self._well_s = now_s
        if self.has_new_battery and Failsafe.BATTERY in failsafes:  # changed with its board left on
            self._change_battery()
        if status.battery_v is not None:
            self._budget.note_battery(now_s, status.battery_v, status.state.is_driving)

    def get_under_way(self, phase: Phase) -> None:
        """At the operator's command to the whole fleet. A return leaves nobody behind."""
        if phase is Phase.RETURNING and self.is_paused:
            self.duty = Duty.FLEET
        self.reset_route(recalled=phase is Phase.RETURNING or self.duty is Duty.RECALLED)

    def direct(self, duty: Duty, phase: Phase) -> None:
        """At the operator's command to this robot alone."""
        if duty is not self.duty:
            self.duty = duty
            self.reset_route(recalled=phase is Phase.RETURNING or duty is Duty.RECALLED)

    def end_survey(self, why: SurveyEnd) -> None:
        if self.survey_end is None and why is SurveyEnd.BATTERY:
            self.wanted_v = self._budget.wanted_v
        self.survey_end = self.survey_end or why

    def relaunch(self) -> None:
        """At the operator's command: go on with the budget that is left, if the battery is a new one."""
        if self.has_new_battery:
            self.relaunches += 1
            self._survey_again()

    def begin_outing(self, outing: int, earlier: Spent) -> None:
        """At the operator's command: a whole budget again. A low battery still keeps it home."""
        self.restore_outing(outing, earlier)
        if self.wanted_v is None or self.has_new_battery:
            self._survey_again()
        self._survey.clear()

    def restore_outing(self, outing: int, earlier: Spent) -> None:
        self.outing, self._budget.earlier = outing, earlier

    def restore_low_battery(self, wanted_v: float, is_same_boot: bool) -> None:
        """Its survey stays over. If it has not been switched off, it may still have to get home."""
        self.survey_end, self.wanted_v = SurveyEnd.BATTERY, wanted_v
        self._failsafes.note(Failsafe.BATTERY, is_same_boot)

    def _change_battery(self) -> None:
        self._failsafes.note(Failsafe.BATTERY, False)
        self._budget.change_battery()

    def _survey_again(self) -> None:
        self.reset_route(self.is_recalled)
        if self.wanted_v is not None:
            self._change_battery()
        self.survey_end = self.wanted_v = None
        self._blocks_dock = False
        (self._survey.start_afresh if has_fixed_routes(self._mission) else self._survey.clear)()

    def restore(self, stage: Stage) -> None:
        """As it was before a restart. With no dock there is nothing to restore."""

    def move(self, stage: Stage) -> None:
        """At the operator's command at the dock, if there is one."""

    def withdraw_call(self, before: Stage) -> None:
        """The operator's call to the dock has lapsed."""

    def reset_route(self, recalled: bool) -> None:
        """Begin afresh from wherever the robot now is. What it has not driven of its survey is kept."""
        state = self.robot_state
        if state.is_synced and state.to_come and not self.is_homeward:
            self._survey.insert(state.reserved)
        state.withdraw()
        self.is_recalled, self._way_home = recalled, None
        self._deadlock.reset()
        self._right_of_way.reset()
        self._backtracking.reset()
        self._home_retry = HomeRetry(self._mission.fleet.gap_m)

    def replan(self) -> None:
        """Forget the paths that it has not been granted yet."""
        self._survey.clear()
        self._way_home = None

    def lead_out(self, waypoints: list[Point]) -> None:
        """Begin with these, and ask for the first plan meanwhile."""
        if not self._survey.waypoints:
            self._survey.insert(waypoints)
            self.plan_ahead_m = math.inf

    def return_to(self, home: Point) -> None:
        if home != self._home:
            self._home, self._way_home = home, None

    def excuse_wait(self) -> None:
        """It waits for the link, which is no deadlock."""
        self._deadlock.reset()

    def update(self, fleet: Callable[[], list[OtherRobot]], now_s: float, elapsed_s: float) -> None:
        """Called at each step under way, before any leg is asked for."""
        step_s, self._updated_s = min(now_s - self._updated_s, SILENCE_S), now_s
        self._elapsed_s = elapsed_s
        if self._roadmap.closures is not self._closures:
            self._withdraw_from_closures()
        if self._mission.safety.min_depth_m and self.robot_state.is_synced and self.robot_state.status:
            self._check_way_home(self.robot_state.status)
        is_fault_return = self.activity is Activity.FAULT_RETURN
        self._fault_return_s = self._fault_return_s + step_s if is_fault_return else 0.0
        if self._is_at_rest:  # which is no wait, should it set out again
            self._deadlock.reset()
        elif self._deadlock.is_running and self._right_of_way.sees_traffic:
            self._deadlock.allow_for_traffic(step_s)
        if Failsafe.BATTERY not in self._failsafes and self.robot_state.is_synced:
            spare_m = self._budget.spare_charge_m(self.robot_state.route_end)
            if -math.inf < spare_m < SPENT_M:
                if spare_m < -self._lead_m and self._budget.heeds_battery and not self.is_homeward:
                    self.reset_route(self.is_recalled)  # it cannot afford even the legs that it has
                self._run_low()
        if self._way_home is not None and not self.is_homeward:
            self._way_home = None
            self._survey.start_afresh()
        if not (self.robot_state.is_synced and self.is_able(now_s)):
            return
        right_of_way = self._right_of_way
        is_short = right_of_way.look(fleet, now_s) and self.short_m
        # One that got home and has drifted since may be in somebody's hands.
        is_short = is_short and math.dist(self.robot_state.route_end, self.home) > self._roadmap.margin_m
        if is_short and self._home_retry.is_due(right_of_way.fleet, self.robot_state.route_end, self.home):
            self._way_home = None

    def _withdraw_from_closures(self) -> None:
        """Take back what newly closed water cuts through."""
        state, roadmap = self.robot_state, self._roadmap
        # Its own track may lead among shoals, but not through the operator's zones.
        heeds = roadmap.closures.drawn != self._closures.drawn or not self.is_backtracking
        self._closures = roadmap.closures
        if heeds and state.is_synced and roadmap.meets_closures(state.route):
            self.reset_route(self.is_recalled)
        if roadmap.meets_closures(state.return_paths.way):
            state.return_paths.replace([])
        if math.dist(state.route_end, self.destination) > roadmap.margin_m and not self.is_backtracking:
            self._way_home = None
        if has_fixed_routes(self._mission):
            self._survey.cut_at_closures(state.route_end)
        elif roadmap.meets_closures([state.route_end, *self._survey.waypoints]):
            self._survey.clear()

    def _check_way_home(self, status: Status) -> None:
        state, was_backtracking = self.robot_state, self.is_backtracking
        is_blind = status.depth_m is None and self.is_homeward and self.activity is not Activity.BACKTRACK
        self._backtracking.look(state.route_end, self.destination, is_blind, bool(state.to_come))
        if self.is_backtracking != was_backtracking:
            self._way_home = None

    def note_planner(self, trouble: str) -> None:
        """What is wrong with the planner, or "" once it answers again."""
        self._failsafes.note(Failsafe.PLANNER, bool(trouble), trouble)

    def wants_path(self, now_s: float) -> bool:
        is_ending = self.is_survey_over or self.is_recalled
        has_plan = bool(waypoints := self._survey.waypoints) and (
            not self.plan_ahead_m or path_length([self.robot_state.route_end, *waypoints]) > self.plan_ahead_m
        )
        if has_plan:
            return False
        idle = not (is_ending or self._has_stepped_enough or self.is_checking_in)
        idle &= not self.is_backtracking
        idle &= Failsafe.SENSOR not in self._failsafes and not (self._right_of_way.is_aside or self.is_paused)
        return idle and self.robot_state.is_synced and now_s >= self._ask_after_s

    def plan_state(self, now_s: float, elapsed_s: float) -> RobotPlanState:
        planned, route_end = self.planned, self.robot_state.route_end
        self._deadlock.note_request(self.wants_path(now_s), now_s)
        return RobotPlanState(
            ahead=(self.robot_state.position, *(self.robot_state.to_come or [route_end]), *planned),
            budget_m=self._budget.left_m(planned, elapsed_s),
            home=self.home if self._mission.survey.return_home else None,
            wants_path=self.wants_path(now_s),
            time_budget_m=self._budget.time_left_m(elapsed_s) - path_length([route_end, *planned]),
            corner_m=self._budget.corner_m,
            is_out=self.is_survey_over or self.is_recalled or self.is_ailing(now_s),
            drift_m_s=self.robot_state.drift_m_s,
            charge_m=self._budget.charge_after_m(planned),
            turn_radius_m=self._budget.turn_radius_m,
            launches=self.outing + self.relaunches,
            name=self.name,
        )

    def follow(self, path: list[Point] | None, now_s: float) -> None:
        self._deadlock.note_plan(now_s)
        self._ask_after_s = now_s + _ASK_AGAIN_S
        if path and math.dist(path[-1], self.robot_state.route_end) >= _STILL_M:
            self.steps += 1
            self._oscillation.note(path)
        self._survey.waypoints.extend(path or [])
        if path and self._closures is not NO_CLOSURES:
            self._survey.cut_at_closures(self.robot_state.route_end)
        if path is None and not (self._survey.waypoints or self.is_checking_in or self._leave_nook()):
            # A planner fits its routes to the charge, so they may end before the failsafe is raised.
            is_low = self._budget.is_cut_short(self._elapsed_s) and not has_fixed_routes(self._mission)
            self.end_survey(SurveyEnd.BATTERY if is_low else SurveyEnd.PLAN)

    def _leave_nook(self) -> bool:
        """Among shoals a planner may see no way on. With budget to spare, it is asked again further out."""
        route_end, step_m = self.robot_state.route_end, _NOOK_MARGINS * self._roadmap.margin_m
        if not self._closures.shoals or has_fixed_routes(self._mission):
            return False
        if (way := self._roadmap.path(route_end, self.home)) is None:
            return True  # it backtracks
        if min(path_length(way), 0.25 * self._budget.slack_m(route_end, self._elapsed_s)) < step_m:
            return False
        self._survey.insert(as_path(points_at(np.array(way), np.array([step_m]))))
        return True

    def next_leg(
        self, now_s: float, elapsed_s: float, everyone: MoveConstraints, standing: MoveConstraints
    ) -> Point | None:
        """The end of one more leg for the robot's route, if one is safe and within its means."""
        route_end = self.robot_state.route_end
        if self.is_backtracking:
            shore = self._backtracking.roadmap.shore
            everyone, standing = everyone._replace(shore=shore), standing._replace(shore=shore)
        elif self._budget.is_cut_off(route_end) and self.robot_state.to_come:
            return None  # it backtracks once it stands
        elif not (self.is_survey_over or self.is_recalled):
            has_no_moves = self._has_stepped_enough and not self._survey.waypoints
            if has_no_moves or self._budget.slack_m(route_end, elapsed_s) < SPENT_M:
                if -math.inf < self._budget.spare_charge_m(route_end) < SPENT_M:
                    self._run_low()
                self.end_survey(SurveyEnd.BUDGET)
        if way_out := self._oscillation.way_out(route_end, standing, self._owner):
            self._survey.pass_waypoint()
            self._survey.insert([way_out])
        right_of_way = self._right_of_way
        right_of_way.decide(
            self._own_path(), self.is_homeward, self._budget.spare_charge_m(route_end), standing
        )
        if right_of_way.is_aside:
            self._way_home = self._home_retry.blockers = None
            self._survey.start_afresh()
        course = right_of_way.course(self._own_path())
        end = course.next_leg(route_end, self._lead_m, everyone, standing, now_s) if course else None
        if end and not (self.is_homeward or right_of_way.is_aside):
            end = self._affordable(route_end, end, elapsed_s)
        self._watch_for_deadlock(now_s)
        return end

    def _own_path(self) -> PathQueue | None:
        """Its own course."""
        if not self.is_homeward:
            return None if self.is_survey_over else self._survey
        self._way_home = (
            self._backtracking.course
            or self._way_home
            or PathQueue(self._roadmap, self._owner, [self.destination])
        )
        return self._way_home

    def _affordable(self, route_end: Point, end: Point, elapsed_s: float) -> Point | None:
        """As much of a leg as leaves enough to get home."""
        if (slack_m := self._budget.slack_m(end, elapsed_s)) >= 0.0:
            return end
        if slack_m == -math.inf:  # a nook from which no way home is known
            self._survey.pass_waypoint()
            return None
        if self._budget.heeds_battery and self._budget.spare_charge_m(end) == slack_m:
            self._run_low()
        self.end_survey(SurveyEnd.BUDGET)
        end = self._budget.furthest_towards(end, elapsed_s)
        return end if math.dist(route_end, end) >= SPENT_M else None

    def _run_low(self) -> None:
        self._failsafes.note(Failsafe.BATTERY, True)
        if self._budget.heeds_battery:
            self.end_survey(SurveyEnd.BATTERY)

    def _watch_for_deadlock(self, now_s: float) -> None:
        status, activity = self.robot_state.status, self.activity
        is_excused = activity in (Activity.FAULT_RETURN, Activity.CHECK_IN) or self._right_of_way.is_hopeful
        is_excused |= Failsafe.PLANNER in self._failsafes and not activity.is_homeward
        is_waiting = status is not None and _is_waiting(status) and not self.robot_state.to_come
        if self._deadlock.expires(is_waiting and not is_excused, now_s):
            log.warning("%s has found no safe way on for %d s, and gives up.", self.name, PATIENCE_S)
            if not self.is_recalled:
                self.end_survey(SurveyEnd.DEADLOCK)
            if self._way_home is not None:
                self._way_home.pass_waypoint()


def _is_waiting(status: Status) -> bool:
    """For a leg, with nothing else the matter."""
    return status.state in (State.WAITING, State.STEERING_BACK) and not status.is_cut_off
