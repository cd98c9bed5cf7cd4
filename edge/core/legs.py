"""The cost of a route of straight legs: distance, battery, time, and penalties for corners.

A leg of length l along the unit vector u is l |u − d| through the water, where d is the drift over the
cruising speed, and takes the charge of l max(|u − d|, 1)³ in still water. A corner of angle θ takes
R tan(θ / 2) from each of its legs, for a turning radius R.
"""

import math
from typing import NamedTuple

from edge.core.jit import compiled
from edge.util.arrays import Floats

RIGHT_ANGLE_RAD = 0.5 * math.pi
SHARPEST_RAD = math.radians(100.0)  # for a vehicle with a turning circle
_LONGEST_TANGENT = 2.0  # radii
_NO_LEG_M = 1e-6
_DETOUR_TURNS = 3.0  # base angles of the isosceles triangle that is as long as a path round the shore


class Terms(NamedTuple):
    """One robot's budgets, drift, heading and corner penalties."""

    distance_m: float  # through the water
    charge_m: float  # as metres in still water
    time_m: float  # as metres of straight driving
    corner_m: float  # what a right angle takes from that
    drift_x: float  # over the cruising speed
    drift_y: float
    heading_x: float  # the unit vector along which it reaches its start; zero if it is not known
    heading_y: float
    run_up_m: float  # the straight water behind its start that a corner there may use
    radius_m: float
    misfit_price: float  # metres for a metre that a corner lacks
    right_angles: float  # that it may turn in all
    overturn_m: float  # the price of each right angle beyond those


class Tally(NamedTuple):
    """Sums over a route's legs and corners."""

    ground_m: float
    water_m: float
    charge_m: float
    right_angles: float
    misfit_m: float  # by how much corners are too sharp, and legs too short for them


@compiled
def tally(terms: Terms, path: Floats, detours_m: Floats, first: int, stop: int) -> Tally:
    """Of the legs from `first` up to `stop` of a path (n, 2). The shore adds detours_m (n − 1,) to each."""
    ground_m = water_m = charge_m = turn_rad = misfit_m = last_x = last_y = room_m = 0.0
    if first == 0:
        last_x, last_y, room_m = terms.heading_x, terms.heading_y, terms.run_up_m
    for leg in range(first, stop):
        x, y = path[leg + 1, 0] - path[leg, 0], path[leg + 1, 1] - path[leg, 1]
        straight_m = math.sqrt(x * x + y * y)
        if straight_m < _NO_LEG_M:
            continue
        x, y, length_m = x / straight_m, y / straight_m, straight_m + detours_m[leg]
        ground_m += length_m
        ratio = math.sqrt((x - terms.drift_x) ** 2 + (y - terms.drift_y) ** 2)
        water_m += length_m * ratio
        charge_m += length_m * max(ratio, 1.0) ** 3
        if detours_m[leg] > 0.0:
            turn_rad += _DETOUR_TURNS * math.acos(min(straight_m / length_m, 1.0))
        tangent_m = 0.0
        if last_x != 0.0 or last_y != 0.0:
            sine, cosine = abs(last_x * y - last_y * x), last_x * x + last_y * y
            angle_rad = math.atan2(sine, cosine)
            is_long = sine >= _LONGEST_TANGENT * (1.0 + cosine)
            tangent_m = terms.radius_m * (_LONGEST_TANGENT if is_long else sine / (1.0 + cosine))
            turn_rad += angle_rad
            misfit_m += terms.radius_m * max(angle_rad - SHARPEST_RAD, 0.0) + max(tangent_m - room_m, 0.0)
        last_x, last_y, room_m = x, y, length_m - tangent_m
    return Tally(ground_m, water_m, charge_m, turn_rad / RIGHT_ANGLE_RAD, misfit_m + max(-room_m, 0.0))


@compiled
def excess_m(terms: Terms, sums: Tally) -> float:
    """By how much the tightest of the budgets is overdrawn."""
    return max(
        sums.water_m - terms.distance_m,
        sums.charge_m - terms.charge_m,
        sums.ground_m + terms.corner_m * sums.right_angles - terms.time_m,
    )


@compiled
def penalty_m(terms: Terms, sums: Tally) -> float:
    """The price of the corners. That of turning too much sets in gradually, just short of the allowance."""
    ramp = 0.25 + 0.1 * max(terms.right_angles, 0.0)
    over = max(sums.right_angles - terms.right_angles + ramp, 0.0)
    over = over - 0.5 * ramp if over > ramp else 0.5 * over * over / ramp
    return terms.corner_m * sums.right_angles + terms.overturn_m * over + terms.misfit_price * sums.misfit_m


@compiled
def differentiate(terms: Terms, path: Floats, detours_m: Floats, step_m: float, out: Floats) -> None:
    """out (2, n, 2) ← the gradients of `excess_m` and `penalty_m` by the path's points (n, 2).

    They are central differences over a step, which also rounds off the kink of |θ| at a straight corner.
    """
    legs = len(path) - 1
    whole = tally(terms, path, detours_m, 0, legs)
    for point in range(legs + 1):
        first, stop = max(point - 3, 0), min(point + 3, legs)
        old = tally(terms, path, detours_m, first, stop)
        for axis in range(2):
            value, out[0, point, axis], out[1, point, axis] = path[point, axis], 0.0, 0.0
            for sign in range(-1, 2, 2):
                path[point, axis] = value + sign * step_m
                new = tally(terms, path, detours_m, first, stop)
                sums = Tally(
                    whole.ground_m + new.ground_m - old.ground_m,
                    whole.water_m + new.water_m - old.water_m,
                    whole.charge_m + new.charge_m - old.charge_m,
                    whole.right_angles + new.right_angles - old.right_angles,
                    whole.misfit_m + new.misfit_m - old.misfit_m,
                )
                out[0, point, axis] += sign * excess_m(terms, sums) / (2.0 * step_m)
                out[1, point, axis] += sign * penalty_m(terms, sums) / (2.0 * step_m)
            path[point, axis] = value
