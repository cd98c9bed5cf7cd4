"""The receding horizon of the `route` planner: how far ahead it plans, and how finely.

All follows from the area and the budget, in no unit.
"""

import math
from typing import NamedTuple

import numpy as np

from edge.mission.schema import Mission
from edge.planners.route_request import TURNING_DEG_M

_SEGMENTS, _BRIEF_SEGMENTS = 12, 8  # to a horizon
_ROOMY_DEG = 270.0  # of turning allowed in one crossing of the area, with which lanes need not save any
_NODES, _NODES_A_LANE = (900, 2000), 4.5
_NODES_BESIDE_A_LATTICE = 1400  # on a board, which has no room for both in full
_PLACES, _PLACES_A_LANE = (400, 1000), 2.8
_COARSE_LANES = 4.0  # of each pass, if the survey may end at any time
SCOUTING, _LEAST_SCOUTING = 0.5, 0.06  # of the budget
_PATROL, _PATROL_SEGMENT = 1.5, 2 / 3  # crossings of the area by the fleet, and of that horizon
_MEMORY, _LEAST_MEMORY = 2.0, 3.0  # of a patrol's kernel: in the model's timescales, and in horizons
_FIRST_LANES = 3.0  # of a patrol's first pass


class Horizon(NamedTuple):
    """One plan's horizon, committed segment and resolution."""

    horizon_m: float  # for each robot
    segment_m: float
    lane_m: float  # how far apart the tracks will be, were they lanes
    timescale_s: float  # of the planner's kernel
    is_scouting: bool = False  # for a contour or a peak


class HorizonSchedule:
    """Chooses the horizon as the budget is spent.

    The counts of graph `nodes` and of target `places` bound the memory and the time of a plan.
    """

    def __init__(self, mission: Mission, has_lattice: bool = False, is_open: bool = False) -> None:
        self._mission, self._robots = mission, len(mission.robots)
        self.side_m, self._budget_m = math.sqrt(mission.area.region().area_m2), mission.budget_m
        self.sample_m = mission.fleet.speed_m_s * mission.survey.sample_every_s
        # For a map of wide, open water, a long search does no better than a brief one from lanes.
        self.is_brief = is_open and mission.survey.goal == "map" and TURNING_DEG_M * self.side_m >= _ROOMY_DEG
        lanes = self._robots * self._budget_m / self.side_m
        self.nodes = int(np.clip((_NODES_A_LANE * lanes) ** 2, *_NODES))
        if has_lattice and mission.plans_on_board:
            self.nodes = min(self.nodes, _NODES_BESIDE_A_LATTICE)
        self.places = int(np.clip((_PLACES_A_LANE * lanes) ** 2, *_PLACES))
        most_lanes = _COARSE_LANES if mission.survey.until_sd else 0.4 * math.sqrt(self.nodes)
        self._whole_m = min(self._budget_m, most_lanes * self.side_m / self._robots)

    def spent(self, left_m: float) -> float:
        return max(1.0 - left_m / self._budget_m, 0.0)

    def at(self, spent: float, timescale_s: float) -> Horizon:
        """When a share of the budget is spent."""
        if timescale_s < math.inf:
            return self._on_patrol(spent, timescale_s)
        horizon_m = self._whole_m
        lane_m = self._lane_m(min(spent * self._budget_m + horizon_m, self._budget_m))
        if is_scouting := self._mission.survey.goal != "map" and spent < SCOUTING - _LEAST_SCOUTING:
            # A plan for the whole budget would be thorough from the start, and find the line too late.
            horizon_m = min(horizon_m, (SCOUTING - spent) * self._budget_m)
        segment_m = self._whole_m / (_BRIEF_SEGMENTS if self.is_brief else _SEGMENTS)
        return self._horizon(horizon_m, segment_m, lane_m)._replace(is_scouting=is_scouting)

    def _on_patrol(self, spent: float, timescale_s: float) -> Horizon:
        """A plan does not say what comes first, so a long one would put the stalest water off for ever."""
        speed_m_s, crossing_m = self._mission.fleet.speed_m_s, self.side_m / self._robots
        horizon_m = min(self._whole_m, _PATROL * crossing_m)
        unseen_m = _FIRST_LANES * crossing_m - spent * self._budget_m
        if unseen_m > 0.1 * self.side_m:  # scales learned from one corner mislead, so see it all once
            lane_m = self.side_m / _FIRST_LANES
            return self._horizon(max(unseen_m, horizon_m), unseen_m, lane_m)
        # With a kernel that forgot as fast as the model's, robots would go up and down the same few tracks.
        timescale_s = max(_MEMORY * timescale_s, _LEAST_MEMORY * horizon_m / speed_m_s)
        segment_m = _PATROL_SEGMENT * horizon_m
        return self._horizon(horizon_m, segment_m, self._lane_m(horizon_m), timescale_s)

    def _lane_m(self, each_m: float) -> float:
        return min(self.side_m**2 / (self._robots * each_m), self.side_m / 2.0)

    def _horizon(
        self, horizon_m: float, segment_m: float, lane_m: float, timescale_s: float = math.inf
    ) -> Horizon:
        segment_m = max(segment_m, 2.0 * self.sample_m, 2.0 * self._mission.fleet.gap_m)
        return Horizon(max(horizon_m, segment_m), segment_m, lane_m, timescale_s)
