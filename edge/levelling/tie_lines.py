"""Tie lines: the detours that join all robots' tracks, so that an offset between their probes would show."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from edge.levelling.cross_lines import detours_from
from edge.levelling.readings import Readings
from edge.mission.schema import Mission
from edge.planners.base import Paths, PlanRequest, RobotPlanState
from edge.planners.polyline import as_path, distances_along, every
from edge.util.arrays import Floats, Point

_MET_LANES = 0.1  # within which two tracks have met
_MOST_SHARE = 0.08  # of a robot's budget, for one detour
_LATER_COST = 1.25  # times what a detour further on seems to cost, as plans change


class TieLines:
    """Takes each robot over the track of one that it is not tied to, where its route comes nearest to that.

    That goes on until all are tied to the first. A dock ties all, and so do tracks that meet by themselves.
    In a field that changes, a meeting says too little.
    """

    def __init__(self, mission: Mission) -> None:
        self._mission, levelling, model = mission, mission.levelling, mission.model
        self._lane_m = mission.area.region().area_m2 / (len(mission.robots) * mission.budget_m)
        self._most_m = _MOST_SHARE * mission.budget_m
        self._reserve_m = min(self._lane_m, self._most_m)
        self._tied = DisjointSet(mission.names)
        is_wanted = levelling.learn and levelling.tie and not (model.timescale_s or model.age_s)
        is_wanted &= not (mission.dock or mission.has_leases)
        together = list(levelling.offsets) if is_wanted else mission.names
        for name in together:
            self._tied.merge(together[0], name)

    @property
    def are_needed(self) -> bool:
        return bool(self._tied.n_subsets > 1)

    def with_reserves(self, request: PlanRequest) -> PlanRequest:
        """For the planner, which would leave nothing for a detour on the way home."""

        def reserving(robot: RobotPlanState) -> RobotPlanState:
            reserve_m = self._reserve_m * self._must_tie(robot.name)
            budget_m, time_budget_m = (max(m - reserve_m, 0.0) for m in (robot.budget_m, robot.time_budget_m))
            return replace(robot, budget_m=budget_m, time_budget_m=time_budget_m)

        return replace(request, robots=tuple(map(reserving, request.robots)))

    def added_to(
        self, paths: Paths, request: PlanRequest, readings: Readings, routes: Mapping[int, Floats]
    ) -> Paths:
        """The `routes` are what the planner has in mind beyond the `paths`."""
        paths, tracks, planned = dict(paths), self._tracks(readings), {}
        for index, robot in enumerate(request.robots):
            if robot.name in self._tied and not robot.is_out:
                given = self._points(np.array([*robot.ahead, *(paths.get(index) or ())]))
                tracks[robot.name] = np.vstack([tracks.get(robot.name, given[:0]), given[1:]])
                planned[robot.name] = self._points(routes.get(index, given[-1:]))[1:]
        for index, path in paths.items():
            robot = request.robots[index]
            if path and robot.name in planned and (untied := self._untied(robot.name, tracks)):
                way, shore = np.array([robot.route_end, *path]), request.constraints.shore
                places = np.vstack(list(untied.values()))
                cost_m, bent, row = self._cheapest(way, robot.budget_m, robot.home, places, shore)
                left_m, rest = robot.budget_m - distances_along(way)[-1], routes.get(index, way[-1:])
                coming = np.vstack([places, *(planned[name] for name in untied if name in planned)])
                if cost_m < _LATER_COST * self._cheapest(rest, left_m, robot.home, coming, shore)[0]:
                    paths[index] = as_path(bent[1:])
                    self._tied.merge(robot.name, [name for name in untied for _ in untied[name]][row])
        return paths

    def _must_tie(self, name: str) -> bool:
        return name in self._tied and not self._tied.connected(name, self._mission.names[0])

    def _points(self, path: Floats) -> Floats:
        return every(path, _MET_LANES * self._lane_m)

    def _tracks(self, readings: Readings) -> dict[str, Floats]:
        """The places of each robot's readings."""
        probes = np.unique(readings.probes).tolist()
        tracks = {readings.names[probe]: readings.places[readings.probes == probe] for probe in probes}
        return {name: track for name, track in tracks.items() if name in self._tied}

    def _untied(self, name: str, tracks: Mapping[str, Floats]) -> dict[str, Floats]:
        """The tracks that it could be tied to, after noting those that it meets anyway."""
        if not self._must_tie(name):
            return {}
        step_m = self._mission.fleet.speed_m_s * self._mission.survey.sample_every_s
        own, met_m = KDTree(tracks[name]), max(_MET_LANES * self._lane_m, 0.5 * step_m)
        for other, track in tracks.items():
            if np.isfinite(own.query(track, distance_upper_bound=met_m)[0]).any():
                self._tied.merge(name, other)
        return {
            other: track
            for other, track in tracks.items()
            if len(track) and self._must_tie(name) and not self._tied.connected(name, other)
        }

    def _cheapest(
        self, way: Floats, budget_m: float, home: Point | None, places: Floats, shore: Floats
    ) -> tuple[float, Floats, int]:
        """What the best detour that leaves enough to get home costs, the way with it, and its place."""
        if len(way) < 2:
            return math.inf, way, 0
        detours = detours_from(way, places, shore, self._mission.fleet.margin_m)
        spare_m = budget_m - distances_along(way) - (0.0 if home is None else np.hypot(*(way - home).T))
        is_affordable = detours.extra_m <= np.minimum(spare_m[detours.legs + 1], self._most_m)
        costs_m = np.where(is_affordable, detours.apart_m + detours.extra_m, math.inf)
        best = int(costs_m.argmin())
        return float(costs_m[best]), detours.bent(way, best), int(detours.rows[best])
