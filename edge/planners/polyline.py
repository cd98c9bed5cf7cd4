"""Paths as polylines (n, 2): measuring, resampling and simplifying them, and the time that corners cost."""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from edge.geo.roadmap import distances_to
from edge.geo.vehicle import Vehicle
from edge.mission.robot import Robot
from edge.mission.schema import Mission
from edge.util.arrays import Floats, Point

_RIGHT_ANGLE_RAD = 0.5 * math.pi
_PIVOT_RAD_S, _BRAKING_M_S2 = 1.2, 0.8  # of a wheeled robot
_BOAT_RAD_M_S, _BOAT_RAD_S = 0.75, (0.35, 1.0)  # a twin-boat's turn rate falls with its length
_WAY_LOST = 0.6  # of a twin-boat's speed, while it turns
_ARC_LOST = 0.5  # of a steered vehicle's arc: it slows, and rejoins the next leg from outside


def as_path(path: Floats) -> list[Point]:
    return [(x, y) for x, y in path.tolist()]


def distances_along(path: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(path, axis=0).T))])


def points_at(path: Floats, along_m: Floats) -> Floats:
    corners_m = distances_along(path)
    return np.column_stack([np.interp(along_m, corners_m, axis) for axis in path.T])


def every(path: Floats, step_m: float) -> Floats:
    """Evenly spaced points along a path, at most a step apart, with both its ends."""
    length_m = distances_along(path)[-1]
    return points_at(path, np.linspace(0.0, length_m, math.ceil(length_m / step_m - 1e-9) + 1))


def simplified(path: Floats, tolerance_m: float, most: int) -> Floats:
    """At most so many of its points, from which it strays by the tolerance at most (Douglas and Peucker)."""
    is_kept, spans = np.isin(np.arange(len(path)), (0, len(path) - 1)), deque([(0, len(path) - 1)])
    while spans and is_kept.sum() < most:
        first, last = spans.popleft()
        if last - first > 1:
            off_m = distances_to(np.hstack([path[first], path[last]])[None], path[first + 1 : last])
            if off_m.max() > tolerance_m:
                is_kept[furthest := first + 1 + int(off_m.argmax())] = True
                spans += (first, furthest), (furthest, last)
    return np.asarray(path[is_kept])


def corner_delay_s(vehicle: Vehicle | None, cruise_m_s: float) -> float:
    """About how much longer a route takes for a right-angled corner: braking, turning, speeding up."""
    braking_s = 0.75 * cruise_m_s / _BRAKING_M_S2
    if vehicle is None or vehicle.kind == "skid-rover":
        return _RIGHT_ANGLE_RAD / _PIVOT_RAD_S + braking_s
    if vehicle.turn_radius_m:
        return _ARC_LOST * _RIGHT_ANGLE_RAD * vehicle.turn_radius_m / cruise_m_s
    turn_rad_s = min(max(_BOAT_RAD_M_S / vehicle.hull_m, _BOAT_RAD_S[0]), _BOAT_RAD_S[1])
    return _WAY_LOST * (_RIGHT_ANGLE_RAD / turn_rad_s + 2.0 * braking_s)


def corner_m(mission: Mission, robot: Robot) -> float:
    """A right-angled corner's delay, as metres of straight driving."""
    return corner_delay_s(mission.vehicle_of(robot), mission.fleet.speed_m_s) * mission.fleet.speed_m_s


def turn_radius_m(mission: Mission, robot: Robot) -> float:
    """Of its tightest circle; 0 if it turns on the spot."""
    return (mission.vehicle_of(robot) or Vehicle()).turn_radius_m or 0.0


def right_angles(path: list[Point]) -> float:
    """All the turning along a path, in right angles."""
    bearings = [math.atan2(b[1] - a[1], b[0] - a[0]) for a, b in pairwise(path) if a != b]
    return sum(abs(math.remainder(b - a, math.tau)) for a, b in pairwise(bearings)) / _RIGHT_ANGLE_RAD
