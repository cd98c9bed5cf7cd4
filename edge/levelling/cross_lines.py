"""Cross lines: short detours of a planned path over an earlier track, to tie two sources together."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edge.geo.roadmap import SLACK, clear_moves
from edge.levelling.adjustment import Adjustment
from edge.mission.schema import Mission
from edge.models.base import Model
from edge.planners.base import Paths, PlanRequest
from edge.planners.polyline import as_path, distances_along, every
from edge.util.arrays import Floats, Ints, at_time

_FROM_SPENT = 0.3  # of the budget: until then, tracks that are planned anyway may do it
_MOST_SHARE = 0.06  # of a robot's budget, for all its detours
_CANDIDATES = 256
_AGAIN_AFTER = 0.2  # of the budget, by when the levels have had the benefit of a robot's last detour
_LEAST_GAIN = 0.1  # of the map's variance: a detour also upsets the rest of the route
_LOSS_PER_BUDGET = 3.0  # a map's variance falls about with the cube of the distance driven


class Detours(NamedTuple):
    """The ways to bend a path over each of some earlier readings, and a little beyond. All are (k, …)."""

    rows: Ints  # of those readings
    apart_m: Floats  # from the path
    away: Floats  # unit vectors from the path
    goals: Floats
    legs: Ints  # of the path, that are bent
    extra_m: Floats  # infinite where the shore is in the way

    def bent(self, way: Floats, choice: int) -> Floats:
        return np.insert(way, self.legs[choice] + 1, self.goals[choice], axis=0)


def detours_from(way: Floats, places: Floats, shore: Floats, margin_m: float) -> Detours:
    """To the nearest of the places (n, 2)."""
    points = every(way, max(margin_m, distances_along(way)[-1] / _CANDIDATES))
    apart_m, nearest = map(np.asarray, KDTree(points).query(places))
    rows = np.argsort(apart_m)[:_CANDIDATES]
    away = (places[rows] - points[nearest[rows]]) / (apart_m[rows, None] + 1e-9)
    goals = places[rows] + 0.5 * margin_m * away
    to_m = np.linalg.norm(goals[:, None] - way, axis=2)
    extras_m = to_m[:, :-1] + to_m[:, 1:] - np.diff(distances_along(way))
    legs = extras_m.argmin(axis=1)
    is_clear = clear_moves(shore, SLACK * margin_m, way[legs], goals)
    is_clear &= clear_moves(shore, SLACK * margin_m, goals, way[legs + 1])
    return Detours(rows, apart_m[rows], away, goals, legs, np.where(is_clear, extras_m.min(axis=1), math.inf))


class CrossLines:
    """Bends a path over an earlier track, where the surer levels are worth more than the distance."""

    def __init__(self, mission: Mission) -> None:
        self._mission, self._fleet_m = mission, len(mission.robots) * mission.budget_m
        self._lane_m = mission.lane_spacing_m
        self._spent_m: dict[tuple[str, int], float] = {}  # by robot and launch
        self._sent_at_m: dict[tuple[str, int], float] = {}  # the budget that was left at the last

    def added_to(self, paths: Paths, request: PlanRequest, adjustment: Adjustment, model: Model) -> Paths:
        budget_m, paths = self._mission.budget_m, dict(paths)
        for index, path in paths.items():
            robot = request.robots[index]
            if not path or robot.name not in adjustment.readings.names:
                continue
            way, key = np.array([robot.route_end, *path]), (robot.name, robot.launches)
            spare_m = min(
                _MOST_SHARE * budget_m - self._spent_m.get(key, 0.0),
                0.25 * (robot.budget_m - distances_along(way)[-1]),
            )
            due_m = min(
                (1.0 - _FROM_SPENT) * budget_m, self._sent_at_m.get(key, math.inf) - _AGAIN_AFTER * budget_m
            )
            if robot.budget_m > due_m or spare_m <= 0.0:
                continue
            probe = adjustment.readings.names.index(robot.name)
            if (bent := self._bent(way, probe, spare_m, request, adjustment, model)) is not None:
                extra_m = distances_along(bent)[-1] - distances_along(way)[-1]
                self._spent_m[key] = self._spent_m.get(key, 0.0) + extra_m
                paths[index] = as_path(bent[1:])
                self._sent_at_m[key] = robot.budget_m
        return paths

    def _bent(
        self,
        way: Floats,
        probe: int,
        spare_m: float,
        request: PlanRequest,
        adjustment: Adjustment,
        model: Model,
    ) -> Floats | None:
        """By way of the earlier reading that gains most."""
        mission, places = self._mission, adjustment.readings.places
        detours = detours_from(way, places, request.constraints.shore, mission.fleet.margin_m)
        is_wanted = (detours.extra_m <= spare_m) & (detours.apart_m > 0.05 * self._lane_m)
        if not is_wanted.any():
            return None
        between = places[detours.rows] - 0.5 * self._lane_m * detours.away
        variance = np.mean(model.predict(at_time(between, request.time_s))[1])
        cost_m = np.minimum(detours.extra_m, spare_m) + detours.apart_m
        price = variance * (_LEAST_GAIN + _LOSS_PER_BUDGET * cost_m / self._fleet_m)
        noise = math.hypot(mission.noise, mission.noise)
        gains = np.where(is_wanted, adjustment.worth_of_meeting(probe, detours.rows, noise) - price, 0.0)
        best = int(gains.argmax())
        return detours.bent(way, best) if gains[best] > 0.0 else None
