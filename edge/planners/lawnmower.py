"""The `lawnmower` baseline, laid out as a careful surveyor would.

One back-and-forth path covers the area, and is cut into a piece for each robot. A robot that has
further to go to reach its piece, or to get home from it, gets a shorter one. Lanes come in whole
numbers, so their ends are then trimmed until the budgets are just used up. Of the directions, lane
counts and starting corners that fit, the one that leaves the ground nearest to a track wins.
Where the shore leaves a robot with budget to spare, or no sweep fits at all, excursions spend it.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product

import numpy as np

from edge.arrays import Floats
from edge.geo.roadmap import Roadmap
from edge.planners.base import Prospect
from edge.planners.excursions import Routes, distances_to_tracks, door_to_door, use_up
from edge.planners.sweep import Sweep, round_the_shore, stations_along

_BISECTIONS = 12
_MOST_LANES = 400
_STATIONS = 4000  # places at which a path may be cut
_FINALISTS = 3


def lay_out(roadmap: Roadmap, robots: Sequence[Prospect]) -> Routes:
    ground = roadmap.region.spread(3000)

    def remoteness(routes: Routes) -> float:
        """Mean squared distance from the ground to the nearest track."""
        ways = [door_to_door(robot, route) for robot, route in zip(robots, routes, strict=True)]
        return float(np.mean(distances_to_tracks(ways, ground) ** 2))

    # Ways round the shore are slow to find, so they wait for the few that look best without them.
    drafts = [(layout, layout.fit(exact=False)) for layout in _layouts(roadmap, robots)]
    ranked = sorted(((layout, routes) for layout, routes in drafts if routes), key=lambda d: remoteness(d[1]))
    finals = islice(filter(None, (layout.fit(exact=True) for layout, _ in ranked)), _FINALISTS)
    no_sweep: Routes = [[] for _ in robots]
    free = ground[roadmap.are_free(ground)]
    return min((use_up(roadmap, robots, routes, free) for routes in [*finals, no_sweep]), key=remoteness)


class _Layout:
    """A sweep, the corner it starts from, and the robots in the order in which they share it."""

    def __init__(
        self, roadmap: Roadmap, sweep: Sweep, backwards: bool, robots: Sequence[Prospect], order: list[int]
    ) -> None:
        self._roadmap, self._sweep, self._backwards = roadmap, sweep, backwards
        self._robots, self._order = robots, order

    def fit(self, exact: bool) -> Routes | None:
        """The routes with the least trim that the budgets allow. None if no trim is enough."""
        too_little, enough, routes = 0.0, 1.0, self._share(1.0, exact)
        for _ in range(_BISECTIONS if routes else 0):
            trim = 0.5 * (too_little + enough)
            if (shared := self._share(trim, exact)) is None:
                too_little = trim
            else:
                enough, routes = trim, shared
        return routes

    def _share(self, trim: float, exact: bool) -> Routes | None:
        """Give each robot in turn as much of the path as it can drive. None if some is left over."""
        path = self._sweep.corners(trim, self._backwards)
        if not path:
            return None
        if exact:
            path = round_the_shore(self._roadmap, path)
        along, stations, is_corner = stations_along(path, _STATIONS)
        routes: Routes = [[] for _ in self._robots]
        first = 0
        for index in self._order:
            robot = self._robots[index]
            budget_m = robot.budget_with_corners_m(np.cumsum(is_corner[first:]))
            last, reverse = self._longest_piece(robot, budget_m, along[first:], stations[first:], exact)
            if last > 0:
                kept = [
                    first,
                    *(first + 1 + np.flatnonzero(is_corner[first + 1 : first + last])),
                    first + last,
                ]
                routes[index] = [(x, y) for x, y in stations[kept[::-1] if reverse else kept].tolist()]
                first += last
        return routes if first == len(stations) - 1 else None

    def _longest_piece(
        self, robot: Prospect, budget_m: Floats, along: Floats, stations: Floats, exact: bool
    ) -> tuple[int, bool]:
        """The last station that a robot can afford, and whether it then drives the piece in reverse."""
        out = np.hypot(*(stations - robot.anchor).T)
        back = np.zeros(len(stations)) if robot.home is None else np.hypot(*(stations - robot.home).T)
        options = []
        for reverse, transit in ((False, out[0] + back), (True, out + back[0])):
            cost_m, detour_m = along - along[0] + transit, 0.0
            for _ in range(4):  # a shorter piece has other ends, and so perhaps another detour
                last = int(np.flatnonzero(cost_m + detour_m <= budget_m).max(initial=0))
                ends = stations[[last, 0] if reverse else [0, last]]
                needed_m = self._transit_m(robot, ends) - transit[last] if exact and last else 0.0
                if needed_m <= detour_m + 1e-6:
                    break
                detour_m = needed_m
            options.append((last, -cost_m[last], reverse))
        last, _, reverse = max(options)
        return last, reverse

    def _transit_m(self, robot: Prospect, ends: Floats) -> float:
        (x0, y0), (x1, y1) = ends.tolist()
        out_m = self._roadmap.distance_m(robot.anchor, (x0, y0))
        return out_m + (0.0 if robot.home is None else self._roadmap.distance_m((x1, y1), robot.home))


def _layouts(roadmap: Roadmap, robots: Sequence[Prospect]) -> Iterator[_Layout]:
    region = roadmap.region
    budget_m = sum(robot.budget_m for robot in robots)
    axis = np.linalg.eigh(np.cov(region.spread(500).T))[1][:, 1]
    lengthwise = round(math.degrees(math.atan2(axis[1], axis[0])) / 5) * 5
    for degrees in sorted({0, 90, lengthwise % 180, (lengthwise + 90) % 180}):
        angle = math.radians(degrees)
        across = np.array([-math.sin(angle), math.cos(angle)])
        order = sorted(range(len(robots)), key=lambda index: float(across @ robots[index].anchor))
        # As many lanes as the budget would pay for with no turns and no transit, and counts around that.
        ideal = budget_m * float(np.ptp(region.rings[0] @ across)) / region.area_m2
        counts = {max(1, round(ideal * share)) for share in np.arange(0.5, 1.16, 0.05)} | {int(ideal) + 2}
        for count in sorted({min(count, _MOST_LANES) for count in counts}):
            sweep = Sweep(roadmap, angle, count)
            for backwards, turn in product((False, True), (order, order[::-1])[: len(robots)]):
                yield _Layout(roadmap, sweep, backwards, robots, turn)
