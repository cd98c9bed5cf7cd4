"""Detours round robots that stand still, and passing places."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge.core.geometry import MoveConstraints
from edge.geo.costmap import NO_SEGMENTS, LocalCostmap, ShortestPaths, costmaps, passing_m
from edge.geo.region import between, path_length
from edge.geo.roadmap import Roadmap, distances_to
from edge.util.arrays import Floats, Point

_INNER = 0.8  # of a costmap: a detour needs room beyond the point where it rejoins


class Detour(NamedTuple):
    """A path round other robots, to a goal or as near to it as is safe."""

    way: list[Point]  # the waypoints after the route's end
    onward: list[Point]  # from there to the goal, round the shore alone
    short_m: float  # of the goal; infinite if it does not even come in sight
    extra_m: float  # beyond the path that it would take alone


class PassingPlace(NamedTuple):
    """The path to where a robot can let another by, and its cost."""

    way: list[Point]
    cost_m: float


def only(constraints: MoveConstraints, reserved: Floats) -> MoveConstraints:
    """Constraints in which these reservations (s, 4) are all that others hold."""
    return constraints._replace(
        reserved=np.ascontiguousarray(reserved), owners=np.zeros(len(reserved), np.int64)
    )


def find_detour(
    roadmap: Roadmap, fixed: MoveConstraints, route_end: Point, goal: Point, movable: Floats = NO_SEGMENTS
) -> Detour:
    """To the goal, or as near to it as is safe. See `ShortestPaths` for `fixed` and `movable`."""
    route = roadmap.path(route_end, goal) or [route_end, goal]
    straight_m = math.dist(route_end, goal)
    best = Detour([], [], straight_m if len(route) == 2 else math.inf, 0.0)
    # A path through others is a promise to them, so it looks further ahead.
    for costmap in costmaps(roadmap, route_end, fixed.gap_m, skip=int(len(movable) > 0)):
        paths = ShortestPaths(costmap, fixed, movable)
        target, *onward = _beyond(costmap, route)
        last, last_m = paths.hops(target, paths.is_reached)
        if len(last) and distances_to(fixed.reserved, np.array([target]))[0] >= fixed.gap_m:
            way = paths.to(int(last[np.argmin(paths.costs_m[last] + last_m)]), target)
            return Detour(way, onward, 0.0, path_length([route_end, *way, *onward]) - path_length(route))
        short_m = np.hypot(*(costmap.nodes - goal).T)
        near = np.flatnonzero(
            paths.is_reached & (short_m < min(best.short_m, straight_m) - 0.5 * fixed.margin_m)
        )
        if len(near := near[roadmap.are_clear(np.array([goal]), costmap.nodes[near])]):
            # Short of the goal, a metre gained is worth at most three driven.
            worth = 3.0 * (1.0 + len(movable))
            node = int(near[np.argmin(short_m[near] + paths.costs_m[near] / worth)])
            if best.way or short_m[node] + paths.costs_m[node] / worth < best.short_m:
                best = Detour(paths.to(node), [], float(short_m[node]), 0.0)
        nearest_m = short_m[paths.is_open].min(initial=math.inf)
        if paths.is_enclosed or (not onward and best.short_m < nearest_m + fixed.gap_m):
            break
    return best


def find_passing_place(
    roadmap: Roadmap,
    fixed: MoveConstraints,
    route_end: Point,
    avoid: Floats,
    movable: Floats,
    room_m: float = 0.0,
) -> PassingPlace | None:
    """The nearest place that is clear of the segments to `avoid` (s, 4), and `room_m` from the shore."""
    least_m, ample_m = passing_m(fixed) + fixed.margin_m / 3.0, fixed.gap_m + 1.2 * fixed.margin_m
    for costmap in costmaps(roadmap, route_end, fixed.gap_m):
        paths, apart_m = ShortestPaths(costmap, fixed, movable), distances_to(avoid, costmap.nodes)
        if len(fit := np.flatnonzero(paths.is_reached & (apart_m >= least_m) & (costmap.room_m >= room_m))):
            crowding_m = np.maximum(
                ample_m - distances_to(np.vstack([avoid, movable]), costmap.nodes[fit]), 0.0
            )
            node = int(fit[np.argmin(paths.costs_m[fit] + 3.0 * crowding_m)])
            return PassingPlace(paths.to(node), float(paths.costs_m[node]))
        if paths.is_enclosed:
            break
    return None


def _beyond(costmap: LocalCostmap, route: list[Point]) -> list[Point]:
    """Where a route from the centre leaves the inner part of a costmap, and its waypoints from there on."""
    inner_m = _INNER * costmap.radius_m
    for index, (start, end) in enumerate(pairwise(route)):
        shares = [
            (math.copysign(inner_m, to - centre) + centre - at) / (to - at)
            for at, to, centre in zip(start, end, costmap.centre, strict=True)
            if abs(to - centre) > inner_m
        ]
        if shares:
            return [between(start, end, min(shares)), *route[index + 1 :]]
    return route[-1:]
