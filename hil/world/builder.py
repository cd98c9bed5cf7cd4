"""Building one robot's true vehicle, from the mission, the conditions and random variation."""

import math
from random import Random

from edge.drivers.odometry import OdometryDevice
from edge.geo.vehicle import Vehicle as Stated
from edge.mission.robot import Robot
from edge.mission.schema import Mission
from edge.util.errors import BadInputError
from hil.world.boats import Hull, RudderBoat, TwinBoat
from hil.world.conditions import Conditions, TrueHull
from hil.world.vehicle import Car, Vehicle

_USUAL_TRACK_M, _USUAL_LENGTH_M, _USUAL_RADIUS_M = 0.5, 1.2, 3.0
_GRIP_OUTDOORS, _GRIP_INDOORS = 0.99, 0.999  # at worst; the latter for wheels that have been calibrated
_SPARE_TURN_RAD_S = 1.2  # that a rover's motors have in hand at a quarter over its cruising speed
_TRIM = 0.5  # of full lock, for each share by which two motors would be unequal


def true_kind(mission: Mission, robot: Robot, conditions: Conditions) -> Stated:
    """With no kind at all, it is a rover that wind and current carry as they would a boat."""
    stated, hull = mission.vehicle_of(robot) or Stated(), conditions.hull
    return Stated(
        kind=hull.kind or stated.kind,
        length_m=hull.length_m or stated.length_m or _USUAL_LENGTH_M,
        turn_radius_m=hull.turn_radius_m or stated.turn_radius_m or _USUAL_RADIUS_M,
    )


def usual_top_speed_m_s(mission: Mission) -> float:
    """Of a boat or a car whose mission does not say."""
    return max(2.5, 1.6 * mission.fleet.speed_m_s)


def build_vehicle(
    mission: Mission, robot: Robot, conditions: Conditions, random: Random, endurance_s: float
) -> Vehicle:
    """It starts facing the middle of the area, or as its odometry is told."""
    assert robot.drive, "the mission must be equipped"
    true, hull, motors = true_kind(mission, robot, conditions), conditions.hull, conditions.motors
    if true.kind and (misfit := robot.drive.misfit(true)):
        raise BadInputError(f"the conditions' hull.kind does not suit {robot.name}'s drive: {misfit}")
    west, south, east, north = mission.area.region().bounds
    yaw_rad = math.atan2(0.5 * (south + north) - robot.start[1], 0.5 * (west + east) - robot.start[0])
    least_grip = _GRIP_OUTDOORS
    if isinstance(robot.position, OdometryDevice):
        yaw_rad, least_grip = math.radians(90.0 - robot.position.heading_deg), _GRIP_INDOORS
    grip = random.uniform(least_grip, 1.0), random.uniform(least_grip, 1.0)
    unequal = random.uniform(-1.0, 1.0) * motors.unequal if motors.unequal else 0.0
    endurance_s, radius_m = hull.endurance_s or endurance_s, true.turn_radius_m or 0.0
    stated_m_s = getattr(robot.drive, "top_speed_m_s", None)
    top_m_s = hull.top_speed_m_s or stated_m_s or usual_top_speed_m_s(mission)
    vehicle: Vehicle
    if true.kind == "twin-boat":
        vehicle = TwinBoat(robot.start, yaw_rad, _hull(hull, true.hull_m, top_m_s), endurance_s)
    elif true.kind == "rudder-boat":
        true_hull = _hull(hull, true.hull_m, top_m_s)
        vehicle = RudderBoat(robot.start, yaw_rad, true_hull, radius_m, endurance_s, _TRIM * unequal)
    elif true.kind == "car":
        vehicle = Car(robot.start, yaw_rad, radius_m, top_m_s, endurance_s, _TRIM * unequal)
    else:
        track_m = robot.drive.wheel_track_m or _USUAL_TRACK_M
        top_m_s = hull.top_speed_m_s or 1.25 * mission.fleet.speed_m_s + 0.5 * _SPARE_TURN_RAD_S * track_m
        vehicle = Vehicle(robot.start, yaw_rad, track_m, top_m_s, endurance_s, grip)
    left, right = (1.0, 1.0) if true.is_steered else (1.0 - max(unequal, 0.0), 1.0 + min(unequal, 0.0))
    if true.is_boat and robot.name == mission.robots[0].name:
        left, right = left * (1.0 - motors.fouled), right * (1.0 - motors.fouled * true.is_steered)
    vehicle.strengths = left, right
    vehicle.dead_band = random.uniform(0.0, motors.dead_band) if motors.dead_band else 0.0
    return vehicle


def _hull(given: TrueHull, length_m: float, top_speed_m_s: float) -> Hull:
    return Hull(
        length_m=length_m,
        mass_kg=given.mass_kg or 80.0 * (0.5 * length_m) ** 2.5,
        top_speed_m_s=top_speed_m_s,
        quadratic_drag=given.quadratic_drag,
        yaw_drag_s=given.yaw_drag_s,
        astern=given.astern,
        arm_m=given.arm_m or 0.2 * length_m,
    )
