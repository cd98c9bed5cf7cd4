"""Tie lines: the detours that join all robots' tracks, so that an offset between their probes would show."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from edge.levelling.detours import Detours, detours_from
from edge.levelling.readings import Readings
from edge.mission.schema import Mission
from edge.planners.base import Paths, PlanRequest, RobotPlanState
from edge.planners.polyline import as_path, distances_along, every, points_at
from edge.util.arrays import Floats

_MET_LANES = 0.1  # within which two tracks have met
_MOST_SHARE = 0.12  # of a robot's budget, for one detour
_CORNERS = 3.0  # right angles in a detour
_LATER_COST = 1.3  # times what a detour further on seems to cost, as plans change


class TieLines:
    """Takes each robot over the track of one that it is not tied to, where its route comes nearest to that.

    That goes on until all are tied to the first. A dock ties all, and so do tracks that meet by themselves.
    In a field that changes, a meeting says too little.
    """

    def __init__(self, mission: Mission) -> None:
        self._mission, levelling, model = mission, mission.levelling, mission.model
        self._lane_m = mission.lane_spacing_m
        self._most_m = _MOST_SHARE * mission.budget_m
        self._reserves_m: dict[str, float] = {}  # by robot, for the detour that it has put off
        self._tied = DisjointSet(mission.names)
        is_wanted = levelling.learn and levelling.tie and not model.useful_for_s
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
            reserve_m = self._reserves_m.get(robot.name, 0.0) * self._must_tie(robot.name)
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
            if path is None and self._reserves_m.pop(robot.name, 0.0):
                paths[index] = []  # no detour came of it, so it is asked again for that distance
            elif path and robot.name in planned and (untied := self._untied(robot.name, tracks)):
                coming = [planned[name] for name in untied if name in planned]
                way, rest = np.array([robot.route_end, *path]), routes.get(index, np.array(path[-1:]))
                paths[index] = as_path(
                    self._tying(robot, way, rest, untied, coming, request.constraints.shore)[1:]
                )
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
        names, places = list(tracks), np.vstack(list(tracks.values()))
        owners = np.repeat(range(len(names)), [len(track) for track in tracks.values()])
        for owner in np.unique(owners[np.isfinite(own.query(places, distance_upper_bound=met_m)[0])]):
            self._tied.merge(name, names[owner])
        tied = self._tied.subset(name) if self._must_tie(name) else set(names)
        return {other: track for other, track in tracks.items() if len(track) and other not in tied}

    def _tying(
        self,
        robot: RobotPlanState,
        way: Floats,
        rest: Floats,
        untied: Mapping[str, Floats],
        coming: Sequence[Floats],
        shore: Floats,
    ) -> Floats:
        """The way with a detour, unless one from the `rest` of the route would cost less."""
        places, margin_m = np.vstack(list(untied.values())), self._mission.fleet.margin_m
        now = detours_from(way, places, shore, margin_m)
        home_m = 0.0 if robot.home is None else math.dist(way[-1], robot.home)
        best, cost_m = _cheapest(now, min(robot.budget_m - distances_along(way)[-1] - home_m, self._most_m))
        if len(rest) > 1:
            along_m, piece_m = distances_along(rest), max(distances_along(way)[-1], self._lane_m)
            cuts_m = np.union1d(along_m, np.arange(0.0, along_m[-1], piece_m))  # as it will be given out
            pieces = points_at(rest, cuts_m)
            later = detours_from(pieces, np.vstack([places, *coming]), shore, margin_m)
            put_off, later_m = _cheapest(later, self._most_m)
            if _LATER_COST * later_m < cost_m:
                self._reserves_m[robot.name] = (
                    float(later.extra_m[put_off]) + _CORNERS * robot.corner_m + margin_m
                )
                return way
        if math.isinf(cost_m):
            return way
        ends = np.cumsum([len(track) for track in untied.values()])
        self._tied.merge(robot.name, list(untied)[np.searchsorted(ends, now.rows[best], side="right")])
        return now.bent(way, best)


def _cheapest(detours: Detours, most_m: float) -> tuple[int, float]:
    """Which detour of at most this length is best, and its cost: it also leaves a gap beside the route."""
    costs_m = np.where(detours.extra_m <= most_m, detours.apart_m + detours.extra_m, math.inf)
    return int(costs_m.argmin()), float(costs_m.min())
