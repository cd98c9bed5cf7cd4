"""How far ahead `route` plans, and how finely. All follows from the area and the budget, in no unit."""

import math
from typing import NamedTuple

import numpy as np

from edge.mission.schema import Mission

_STINTS = 12  # to a horizon
_NODES, _NODES_A_LANE = (900, 2000), 4.5
_PLACES, _PLACES_A_LANE = (400, 1000), 2.8
_COARSE_LANES = 4.0  # of each pass, if the survey may end at any time
_SCOUTING, _LEAST_SCOUTING = 0.45, 0.06  # of the budget
_PATROL, _PATROL_STINT = 0.5, 0.3  # of the timescale, and of the horizon


class Scope(NamedTuple):
    horizon_m: float  # for each robot
    stint_m: float
    lane_m: float  # how far apart the tracks will be, were they lanes


class Scoping:
    """`nodes` of the network and `places` at stake bound the memory and the time of a plan."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self._robots = mission, len(mission.robots)
        self.side_m, self._budget_m = math.sqrt(mission.area.region().area_m2), mission.budget_m
        self.sample_m = mission.fleet.speed_m_s * mission.survey.sample_every_s
        lanes = self._robots * self._budget_m / self.side_m
        self.nodes = int(np.clip((_NODES_A_LANE * lanes) ** 2, *_NODES))
        self.places = int(np.clip((_PLACES_A_LANE * lanes) ** 2, *_PLACES))
        most_lanes = _COARSE_LANES if mission.survey.until_sd else 0.4 * math.sqrt(self.nodes)
        self._whole_m = min(self._budget_m, most_lanes * self.side_m / self._robots)

    def spent(self, left_m: float) -> float:
        return max(1.0 - left_m / self._budget_m, 0.0)

    def at(self, spent: float, timescale_s: float) -> Scope:
        """When a share of the budget is spent."""
        mission, horizon_m, stint_m = self._mission, self._whole_m, self._whole_m / _STINTS
        useful_m = min(spent * self._budget_m + horizon_m, self._budget_m)
        if timescale_s < math.inf:  # ground will have to be seen again, so a long plan is no better
            patrol_m = max(_PATROL * timescale_s * mission.fleet.speed_m_s, self.side_m / self._robots)
            horizon_m = useful_m = min(horizon_m, patrol_m)
            stint_m = min(stint_m, _PATROL_STINT * horizon_m)
        elif mission.survey.goal != "map" and spent < _SCOUTING - _LEAST_SCOUTING:
            # A plan for the whole budget would be thorough from the start, and find the line too late.
            horizon_m = min(horizon_m, (_SCOUTING - spent) * self._budget_m)
        stint_m = max(stint_m, 2.0 * self.sample_m, 2.0 * mission.fleet.gap_m)
        lane_m = min(self.side_m**2 / (self._robots * useful_m), self.side_m / 2.0)
        return Scope(max(horizon_m, stint_m), stint_m, lane_m)
