"""What follows from a mission's `[vehicle]`: the margin that it needs, and whether its keys fit together."""

import logging
import math
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from edge.geo.vehicle import Vehicle
from edge.mission.schema import Mission

log = logging.getLogger(__name__)

PLAIN_RECEIVER_M = 1.5  # standard deviation on each axis, with no corrections
STEERING_ERROR_M = 1.0
_RECEIVER_SDS = 3.5  # routes run along the shore for many of the receiver's correlation times
_STEP_SDS = 2.0  # by which a sound receiver may step, when a reflection comes or goes


def least_margin_m(vehicle: Vehicle) -> float:
    """What holds a turn from any heading, before the receiver's error. 0 for one that turns on the spot."""
    return vehicle.swing_m + STEERING_ERROR_M if vehicle.swing_m else 0.0


def default_margin_m(vehicle: Vehicle, position_error_m: float) -> float:
    """A vehicle turns away from the shore, so a full swing and the receiver's worst error do not add up."""
    error_m = position_error_m or PLAIN_RECEIVER_M
    off_route_m = STEERING_ERROR_M + max(_RECEIVER_SDS * error_m, vehicle.swing_m + error_m)
    return math.ceil(10.0 * (off_route_m + 0.5 * vehicle.hull_m) - 1e-9) / 10.0


def with_defaults(mission: Mission, table: dict[str, Any]) -> Mission:
    """With what follows from its vehicles. A margin that the `table` gives is only raised for a swing."""
    vehicles = [vehicle for robot in mission.robots if (vehicle := mission.vehicle_of(robot))]
    if not vehicles:
        return mission
    given_m = mission.fleet.margin_m
    if "margin_m" not in table.get("fleet", {}):
        margin_m = max(default_margin_m(vehicle, mission.sensor.position_error_m) for vehicle in vehicles)
    elif (margin_m := max(given_m, *map(least_margin_m, vehicles))) > given_m:
        log.warning(
            "Warning: fleet.margin_m = %g cannot hold a turn, and is raised to %g.", given_m, margin_m
        )
    safety, step_m = mission.safety, _STEP_SDS * mission.sensor.position_error_m
    if "jump_m" not in table.get("safety", {}) and step_m > safety.jump_m:
        safety = replace(safety, jump_m=step_m)
    return replace(mission, fleet=replace(mission.fleet, margin_m=margin_m), safety=safety)


def margin_reason(mission: Mission) -> str:
    """How the vehicles set the mission's margin, to follow "is". Empty if they did not."""
    margin_m, stated_m = mission.fleet.margin_m, mission.sensor.position_error_m
    error = f"{stated_m:g} m" if stated_m else f"a plain receiver's {PLAIN_RECEIVER_M:g} m"
    for vehicle in filter(None, map(mission.vehicle_of, mission.robots)):
        turn = f"a turning circle {vehicle.swing_m:g} m wide (vehicle.turn_radius_m)"
        if margin_m == least_margin_m(vehicle):
            return f"the least that holds {turn} and {STEERING_ERROR_M:g} m for steering"
        if margin_m == default_margin_m(vehicle, stated_m):
            is_by_turn = vehicle.swing_m > (_RECEIVER_SDS - 1.0) * (stated_m or PLAIN_RECEIVER_M)
            return (
                f"half the {vehicle.kind}'s length of {vehicle.hull_m:g} m, {STEERING_ERROR_M:g} m for "
                f"steering, and {f'{turn} plus' if is_by_turn else f'{_RECEIVER_SDS:g} times'} a position "
                f"error of {error}"
            )
    return ""


def vehicle_faults(mission: Mission) -> Iterator[str]:
    for index, robot in enumerate(mission.robots):
        if (vehicle := mission.vehicle_of(robot)) is None:
            if robot.drive and robot.drive.has_steering:
                yield (
                    f"robots[{index}].drive has a steering output, and the mission names no vehicle. "
                    'Add [vehicle] with kind = "rudder-boat" or "car", and its turn_radius_m.'
                )
            continue
        key = f"robots[{index}].vehicle" if robot.vehicle else "vehicle"
        if vehicle.is_steered and vehicle.turn_radius_m is None:
            yield f'{key}.turn_radius_m is missing. Add the radius of a "{vehicle.kind}"\'s tightest circle.'
        elif vehicle.turn_radius_m is not None and not vehicle.is_steered:
            yield (
                f'{key}.turn_radius_m is for "rudder-boat" and "car", and a "{vehicle.kind}" turns on the '
                "spot. Remove it, or set the kind."
            )
        if robot.drive and (fault := robot.drive.misfit(vehicle)):
            yield f"robots[{index}].drive: {fault}"
