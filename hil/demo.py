"""The demonstration's mission: three quick boats on a made-up pond with an island."""

import math

from edge.arrays import Point
from edge.mission.schema import Area, Fleet, Mission, Robot, Sensor, Survey


def demo_mission(duration_s: float) -> Mission:
    shore = _blob((62.0, 45.0), (58.0, 39.0), wobble=0.09, corners=72)
    island = _blob((80.0, 52.0), (8.0, 6.0), wobble=0.1, corners=20)
    starts = {"heron": (26.0, 36.0), "egret": (60.0, 20.0), "grebe": (54.0, 66.0)}
    return Mission(
        area=Area(polygon=(shore, island)),
        survey=Survey(duration_s=duration_s, sample_every_s=0.5, return_home=False),
        sensor=Sensor(quantity="water temperature", unit="°C", noise=0.05),
        fleet=Fleet(speed_m_s=3.0),
        robots=tuple(Robot(name=name, start=start) for name, start in starts.items()),
    )


def _blob(centre: Point, radii: Point, wobble: float, corners: int) -> tuple[Point, ...]:
    angles = (math.tau * corner / corners for corner in range(corners))
    swells = (
        (angle, 1.0 + wobble * (math.sin(3 * angle + 1.0) + 0.5 * math.cos(5 * angle))) for angle in angles
    )
    return tuple(
        (centre[0] + radii[0] * swell * math.cos(angle), centre[1] + radii[1] * swell * math.sin(angle))
        for angle, swell in swells
    )
