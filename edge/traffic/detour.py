"""Ways round robots that stand still, and places out of another's way."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge.core.geometry import MoveConstraints
from edge.geo.costmap import NO_SEGMENTS, LocalCostmap, ShortestPaths, costmaps, passing_m
from edge.geo.region import between, path_length
from edge.geo.roadmap import Roadmap, distances_to
from edge.util.arrays import Floats, Point

_INNER = 0.8  # of a chart: a way round needs room beyond the point where it rejoins


class Detour(NamedTuple):
    way: list[Point]  # the waypoints after the anchor
    onward: list[Point]  # from there to the goal, round the shore alone
    short_m: float  # of the goal; infinite if it does not even come in sight
    extra_m: float  # beyond the way that it would take alone


class PassingPlace(NamedTuple):
    way: list[Point]
    cost_m: float


def only(constraints: MoveConstraints, reserved: Floats) -> MoveConstraints:
    """Limits in which these claims (s, 4) are all that others hold."""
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
    # A way through others is a promise to them, so it looks further ahead.
    for chart in costmaps(roadmap, route_end, fixed.gap_m, skip=int(len(movable) > 0)):
        ways = ShortestPaths(chart, fixed, movable)
        target, *onward = _beyond(chart, route)
        last, last_m = ways.hops(target, ways.is_reached)
        if len(last) and distances_to(fixed.reserved, np.array([target]))[0] >= fixed.gap_m:
            way = ways.to(int(last[np.argmin(ways.costs_m[last] + last_m)]), target)
            return Detour(way, onward, 0.0, path_length([route_end, *way, *onward]) - path_length(route))
        short_m = np.hypot(*(chart.nodes - goal).T)
        near = np.flatnonzero(
            ways.is_reached & (short_m < min(best.short_m, straight_m) - 0.5 * fixed.margin_m)
        )
        if len(near := near[roadmap.are_clear(np.array([goal]), chart.nodes[near])]):
            # Short of the goal, a metre gained is worth at most three driven.
            worth = 3.0 * (1.0 + len(movable))
            node = int(near[np.argmin(short_m[near] + ways.costs_m[near] / worth)])
            if best.way or short_m[node] + ways.costs_m[node] / worth < best.short_m:
                best = Detour(ways.to(node), [], float(short_m[node]), 0.0)
        nearest_m = short_m[ways.is_open].min(initial=math.inf)
        if ways.is_enclosed or (not onward and best.short_m < nearest_m + fixed.gap_m):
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
    for chart in costmaps(roadmap, route_end, fixed.gap_m):
        ways, apart_m = ShortestPaths(chart, fixed, movable), distances_to(avoid, chart.nodes)
        if len(fit := np.flatnonzero(ways.is_reached & (apart_m >= least_m) & (chart.room_m >= room_m))):
            crowding_m = np.maximum(
                ample_m - distances_to(np.vstack([avoid, movable]), chart.nodes[fit]), 0.0
            )
            node = int(fit[np.argmin(ways.costs_m[fit] + 3.0 * crowding_m)])
            return PassingPlace(ways.to(node), float(ways.costs_m[node]))
        if ways.is_enclosed:
            break
    return None


def _beyond(chart: LocalCostmap, route: list[Point]) -> list[Point]:
    """Where a route from the centre leaves the inner part of a chart, and its waypoints from there on."""
    inner_m = _INNER * chart.radius_m
    for index, (start, end) in enumerate(pairwise(route)):
        shares = [
            (math.copysign(inner_m, to - centre) + centre - at) / (to - at)
            for at, to, centre in zip(start, end, chart.centre, strict=True)
            if abs(to - centre) > inner_m
        ]
        if shares:
            return [between(start, end, min(shares)), *route[index + 1 :]]
    return route[-1:]
