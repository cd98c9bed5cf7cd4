"""Keeping a robot's executive within its lease: in space, and in time."""

import math
from dataclasses import replace

import numpy as np

from edge.geo.region import path_length
from edge.leases.cells import SHARED, cells_of
from edge.leases.check_in import SLOWNESS, CheckInSchedule, term_s
from edge.leases.tenure import Tenure
from edge.leases.territory import LeaseRoadmap, Territory
from edge.mission.outings import has_fixed_routes
from edge.mission.planner_kinds import PLANNERS
from edge.mission.schema import Mission
from edge.planners.base import PlanRequest, standing_constraints
from edge.planners.polyline import as_path, distances_along, points_at, simplified
from edge.protocol.messages import MAX_RETURN_WAYPOINTS, Stage
from edge.robot.journal import Progress
from edge.traffic.activity import Activity, SurveyEnd
from edge.traffic.docking import executive_for
from edge.traffic.executive import SPENT_M, Executive
from edge.util.arrays import Bools, Floats, Point

_LOOK_EVERY_S, _TELL_EVERY_S = 1.0, 5.0
_LAST_SPARE_S = 30.0  # with which it turns for home, to be back in time
_LEAD_OUT_S, _LEAD_OUT_SHARE = 25.0, 0.04  # of driving while the first plan is made, and of the budget
_LONGEST_PLAN_S = 120.0
_BLIND_S = 3.0


class LeaseKeeper:
    """Draws a robot's lease on its executive's `roadmap`, and says which legs need nobody's leave.

    It also turns the robot for a contact or for home when one is due, and asks for plans early enough.
    """

    def __init__(
        self, mission: Mission, robot: int, run: int, executive: Executive, roadmap: LeaseRoadmap
    ) -> None:
        self.cells = cells_of(mission)
        self.tenure, self.schedule = Tenure(self.cells, robot, run), CheckInSchedule(mission, 0.0)
        self.own: Territory | None = None
        self.has_entered = False  # it has been in this deal's lease, so it may find its own way back into it
        self.rest_of_route: list[Point] = []  # that its planner has in mind
        self._mission, self._robot, self._executive, self._roadmap = mission, robot, executive, roadmap
        self._anchor, self._berth = executive.home, roadmap.berth(mission.robots[robot].start)
        self._with_shared: Territory | None = None
        self._drawn = self._deal = self._launch = 0  # the table's digest and deal; the launch last led out
        self._middle = self._place
        self._way_home: list[Point] = [self._place]
        self._route: list[Point] = []
        self._looked_s = self._told_s = -math.inf
        self._wanted_s, self._planning_s = math.inf, 0.0
        self._had_rendezvous, self._last_sorties = False, 0

    @property
    def _place(self) -> Point:
        """Where it waits."""
        return self._executive.refuge.near(self._anchor)

    @property
    def is_inside(self) -> bool:
        """Whether its reservation lies in its lease, so that nobody else need mind it."""
        return self.own is not None and self.own.holds(*self._executive.robot_state.reserved)

    @property
    def is_bound_to_lease(self) -> bool:
        """It has been in its lease, and is not on its way through the shared water."""
        return self.has_entered and self.own is not None and self.own.holds(self._executive.destination)

    @property
    def is_on_leased_water(self) -> bool:
        """Or on the shared water. Else it may be in another's lease."""
        return self._with_shared is not None and self._with_shared.holds(
            self._executive.robot_state.route_end
        )

    @property
    def needed(self) -> list[Point]:
        """What it cannot give away: its reservation, and its way home."""
        return [*self._executive.robot_state.reserved, *self._way_home]

    def back_in_s(self, elapsed_s: float) -> float:
        """At the latest, if it goes on from now."""
        left_m = 0.0 if self._executive.activity is Activity.RETURN else self._executive.left_m(elapsed_s)
        if not self._mission.survey.return_home:  # the way back within reach comes on top
            left_m += left_m + path_length(self.needed)
        return term_s(self._mission, max(left_m, path_length(self.needed)))

    def due_s(self, time_s: float) -> float:
        """When it will have been heard again, even if the radio reaches only its waiting place."""
        if (unheard_s := self._mission.safety.unheard_s) is None:
            return self.tenure.back_by_s
        inward_s = SLOWNESS * path_length(self._way_home) / self._mission.fleet.speed_m_s
        return min(self.tenure.back_by_s, time_s + unheard_s + inward_s + _LAST_SPARE_S)

    def route(self, now_s: float) -> list[Point]:
        """Where it means to go, for others to tell where it should be."""
        if now_s - self._told_s >= _TELL_EVERY_S:
            executive = self._executive
            onward = self._way_home if executive.is_homeward else [*executive.planned, *self.rest_of_route]
            route = np.array([*executive.robot_state.reserved, *onward])
            self._told_s = now_s
            self._route = as_path(simplified(route, self._roadmap.margin_m, MAX_RETURN_WAYPOINTS))
        return self._route

    def redraw(self) -> None:
        """After any change of the table."""
        if (table := self.tenure.table) is None or table.digest == self._drawn:
            return
        if self._drawn and table.deal != self._deal:
            self.has_entered = False
        self._drawn, self._deal, is_own = table.digest, table.deal, self.tenure.cells()
        if self.own is not None and (is_own == self.own.is_held).all():
            return
        has_lost = self.own is not None and bool((self.own.is_held & ~is_own).any())
        self.own = self._with_shared = self._territory(is_own)
        if (is_shared := table.holders == SHARED).any():
            self._with_shared = self._territory(is_own | is_shared)
        self._roadmap.redraw(self.own, self._with_shared)
        if has_lost or has_fixed_routes(self._mission):
            self._executive.replan()
        if self.own:
            sites, areas_m2 = self.cells.sites[is_own], self.cells.areas_m2[is_own]
            mean = areas_m2 @ sites / areas_m2.sum()
            self._middle = as_path(sites[[np.hypot(*(sites - mean).T).argmin()]])[0]
            self.schedule.remoteness_m = math.dist(self._middle, self._mission.access_point)

    def can_do_without(self, is_given: Bools) -> bool:
        """Whether its reservation and a way home would be left to it."""
        if self._executive.stage is Stage.LIFTED:
            return True
        rest, reserved = (
            self._territory(self.tenure.cells() & ~is_given),
            self._executive.robot_state.reserved,
        )
        has_room = all(rest.room_m(point) >= self._roadmap.margin_m for point in reserved[1:])
        if not (rest and has_room and rest.holds(*reserved)) or self._executive.is_backtracking:
            return False
        roadmap, points = rest.roadmap(), np.array(reserved)
        roadmap.close(self._roadmap.closures)
        is_clear = roadmap.are_clear(points[:-1], points[1:]).all()
        return bool(is_clear) and roadmap.path(reserved[-1], self._place) is not None

    def step(self, now_s: float, time_s: float, elapsed_s: float, is_linked: bool) -> None:
        """Before the executive's own, while the lease is in force."""
        executive, state = self._executive, self._executive.robot_state
        if not self.own:
            executive.end_survey(SurveyEnd.NO_WATER)
        if not (state.is_synced and state.status):
            return
        self._choose_home()
        self._roadmap.confine(state.route_end, executive.destination)
        self._lead_out()
        if executive.wants_path(now_s):
            self._wanted_s = min(self._wanted_s, now_s)
        if executive.activity is Activity.STATION_KEEPING:
            self.schedule.turn_if_unheard(time_s)
            executive.is_checking_in = self.schedule.is_checking_in
        if now_s - self._looked_s < _LOOK_EVERY_S:
            return
        self._looked_s, spent = now_s, self._spent(elapsed_s)
        self.has_entered |= self.is_inside
        self._way_home = self._roadmap.path(state.route_end, self._place) or [state.route_end]
        is_home = math.dist(state.position, self._place) < self.cells.spacing.zone_m or not self.has_entered
        self.schedule.note(time_s, is_linked, state.status.backlog, state.position, is_home, spent)
        if self.is_inside and not is_home and not executive.is_homeward:
            self.schedule.turn_if_due(time_s, spent, self.needed)
        home_s = SLOWNESS * path_length(self.needed) / self._mission.fleet.speed_m_s
        if self.has_entered and time_s + home_s + _LAST_SPARE_S > self.tenure.back_by_s > -math.inf:
            executive.end_survey(SurveyEnd.LEASE)
        if self.schedule.is_checking_in and not (executive.is_checking_in or has_fixed_routes(self._mission)):
            executive.replan()
        executive.is_checking_in = self.schedule.is_checking_in

    def may_drive_alone(self, end: Point, can_ask: bool) -> bool:
        """Whether the leg to this end needs no reservation. One that `can_ask` does so if there is doubt."""
        start, own = self._executive.robot_state.route_end, self.own
        if not own:
            return False
        if self._executive.is_backtracking and own.holds(start, end):  # where it has driven before
            return not can_ask
        if own.holds(start) and not self._roadmap.is_astray(start):
            is_clear = self._roadmap.is_within_lease(start, end)
            return is_clear and (not can_ask or own.room_m(start) >= 0.9 * self._roadmap.margin_m)
        # It has drifted out. To stay there would be no safer than the shortest way back.
        return self.is_bound_to_lease and not can_ask

    def plan_request(self, now_s: float, time_s: float, elapsed_s: float) -> PlanRequest:
        """For a planner that knows only the lease."""
        assert self.own
        own, fleet = self._executive.plan_state(now_s, elapsed_s), self._mission.fleet
        if not self.own.holds(own.route_end):
            own = replace(own, ahead=(self._place,))
        within_m = self.schedule.within_m(time_s, self._spent(elapsed_s)) - path_length(own.ahead)
        if within_m < own.budget_m and (way := self._roadmap.path(own.route_end, self._place)):
            rendezvous, to_m = self.schedule.rendezvous(way)
            if within_m + path_length(way) - to_m < own.budget_m:
                own = replace(own, rendezvous=rendezvous, rendezvous_m=max(within_m, to_m, SPENT_M))
        # A route that was made to end at a rendezvous is no start for one to the end of the budget.
        self._last_sorties += self._had_rendezvous and own.rendezvous is None
        self._had_rendezvous = own.rendezvous is not None
        own = replace(own, launches=own.launches + self.schedule.count + self._last_sorties)
        self._roadmap.confine(own.route_end)
        constraints = standing_constraints(self._roadmap.region, [], fleet.margin_m, fleet.gap_m)
        return PlanRequest(
            time_s, (own,), constraints._replace(shore=self._roadmap.shore), self._roadmap.closures
        )

    def note_plan(self, has_path: bool, rest_of_route: Floats | None, now_s: float) -> None:
        """A slow board asks for the next plan so much earlier, that its boat need not wait."""
        self.rest_of_route, self._told_s = [] if rest_of_route is None else as_path(rest_of_route), -math.inf
        took_s, self._wanted_s = min(max(now_s - self._wanted_s, 0.0), _LONGEST_PLAN_S), math.inf
        self._planning_s = max(took_s, 0.8 * self._planning_s)
        self._executive.plan_ahead_m = has_path * 1.5 * self._planning_s * self._mission.fleet.speed_m_s

    def is_seen_inside(self, now_s: float) -> bool:
        return self.is_inside and self._executive.robot_state.unseen_s(now_s) < _BLIND_S

    def _territory(self, is_held: Bools) -> Territory:
        return Territory(self._mission, self.cells, is_held, self._anchor)

    def _spent(self, elapsed_s: float) -> float:
        return 1.0 - self._executive.left_m(elapsed_s) / self._mission.budget_m

    def _choose_home(self) -> None:
        """From a waiting place that is not its start, it goes on through the shared water, if it is heard."""
        executive, here = self._executive, self._executive.robot_state.route_end
        if executive.stage is not None:
            return
        is_near = math.dist(here, self._place) < self.cells.spacing.zone_m or not self.has_entered
        if executive.activity is not Activity.RETURN:
            executive.return_to(self._anchor)
        elif is_near and self._with_shared and self._with_shared.holds(self._berth):
            executive.return_to(self._berth)

    def _lead_out(self) -> None:
        """Each launch begins towards the middle of the lease, so that the first plan keeps nobody waiting."""
        executive, mission = self._executive, self._mission
        launch = executive.outing + executive.relaunches
        if launch == self._launch or executive.stage not in (None, Stage.OUT) or not self.own:
            return
        self._launch, here = launch, executive.robot_state.route_end
        self.has_entered &= self.own.holds(here) or not self.is_on_leased_water
        if self.own.holds(here) and math.dist(here, self._place) > self.cells.spacing.zone_m:
            return  # after a reboot
        way = np.array([self._place])
        is_slow_to_start = PLANNERS[mission.planner_kind].plans_whole_budget
        if is_slow_to_start and (path := self._roadmap.path(self._place, self._middle)):
            most_m = min(_LEAD_OUT_S * mission.fleet.speed_m_s, _LEAD_OUT_SHARE * mission.budget_m)
            way = points_at(np.array(path), np.unique(distances_along(np.array(path)).clip(max=most_m)))
        executive.lead_out(as_path(way[1:] if self.own.holds(here) else way))


def leased(
    mission: Mission, robot: int, progress: Progress, odometers_m: dict[int, float]
) -> tuple[LeaseRoadmap, Executive, LeaseKeeper]:
    """A robot's executive with its keeper, which has the lease that the SD card remembers."""
    roadmap = LeaseRoadmap(mission)
    executive = executive_for(mission, robot, roadmap, odometers_m, progress.steps, owner=0)
    keeper = LeaseKeeper(mission, robot, progress.run, executive, roadmap)
    if record := progress.lease:
        keeper.tenure.hear(record.leases)
        keeper.tenure.back_by_s = -math.inf if record.back_by_s is None else record.back_by_s
        keeper.has_entered, keeper.schedule.contact_s = record.has_entered, record.contact_s
    return roadmap, executive, keeper
