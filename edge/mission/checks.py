"""Validation of a mission's area, zones, starts, settings and robots, beyond the types of its keys."""

import math
from collections.abc import Iterator
from itertools import combinations

from edge.geo.region import Region
from edge.mission.device_checks import device_faults
from edge.mission.model_keys import model_faults
from edge.mission.planner_keys import fleet_faults, planner_faults
from edge.mission.schema import MAX_ROBOTS, STATION, Mission
from edge.mission.vehicles import margin_reason
from edge.util.arrays import Point
from edge.util.errors import BadInputError
from edge.util.url import BrokerUrl

_LARGEST_AREA_M = 200_000
ON_THE_WATER = "[longitude, latitude] of a point inside the outline and off its islands"


def zone_faults(mission: Mission, region: Region) -> Iterator[str]:
    """A zone that is misplaced protects nothing, and must not pass in silence."""
    for number, zone in enumerate(mission.area.zones(), start=1):
        if zone.is_box_apart_from(region):
            yield (
                f"area.keep_out: zone {number} lies outside the area. In a file, or with an outline, its "
                "points are [longitude, latitude]; else they are [x, y] in metres."
            )
        elif zone.twist() is not None or not zone.area_m2:
            yield f"area.keep_out: zone {number} crosses itself or is flat. List its corners in order."
        elif mission.fleet.dock is not None:
            if zone.touches(mission.fleet.dock):
                yield f"area.keep_out: fleet.dock lies in zone {number}. Move it outside."
        else:
            for robot in mission.robots:
                if zone.touches(robot.start):
                    yield f"area.keep_out: {robot.name} starts in zone {number}. Start it outside."


def keyed_points(mission: Mission) -> dict[str, Point]:
    """Those that are given in degrees if the area is, by their keys."""
    starts = {f"robots[{index}].start": robot.start for index, robot in enumerate(mission.robots)}
    if mission.fleet.dock is not None:
        starts = {"fleet.dock": mission.fleet.dock}
    return starts | {f"planner.targets[{index}]": at for index, at in enumerate(mission.planner.targets)}


def point_faults(mission: Mission, written: Mission, region: Region) -> Iterator[str]:
    where = ON_THE_WATER
    if written.area.outline is None:
        where = "a point inside it: x runs {0:g} to {2:g}, y {1:g} to {3:g}".format(*region.bounds)
    names = {f"robots[{index}].start": f" ({name})" for index, name in enumerate(mission.names)}
    as_written = keyed_points(written).values()
    for (key, point), given in zip(keyed_points(mission).items(), as_written, strict=True):
        if not region.touches(point):
            yield f"{key} = {list(given)}{names.get(key, '')} is outside the area. Give {where}."


def area_faults(mission: Mission, region: Region) -> Iterator[str]:
    size = f"{region.width_m:.6g} × {region.height_m:.6g} m"
    margin_m = mission.fleet.margin_m
    if region.longer_side_m > _LARGEST_AREA_M:
        yield f"area is {size}, over the limit of {_LARGEST_AREA_M // 1000} km. Survey it in parts."
    elif (twist := region.twist()) is not None:
        yield (
            f"area: the outline crosses itself at [{twist[0]:.6g}, {twist[1]:.6g}] in local metres. "
            "List its corners in the order in which one would walk round it."
        )
    elif region.area_m2 <= 4.0 * margin_m * region.longer_side_m:
        narrow = f"area ({size}) is too narrow for fleet.margin_m = {margin_m:g}"
        if reason := margin_reason(mission):
            yield (
                f"{narrow}, which the vehicle needs: it is {reason}. The water must be over "
                f"{4.0 * margin_m:g} m wide on average. Enlarge the area, use a vehicle that turns tighter, "
                "or state a better receiver's sensor.position_error_m."
            )
        else:
            yield (
                f"{narrow}. Lower the margin, or enlarge the area: bounds and polygon are in metres, "
                "not degrees."
            )
    else:
        outline = Region([region.rings[0].tolist()])
        for number, hole in enumerate(region.rings[1:], start=2):
            if not outline.contains(hole).any():
                yield f"area: ring {number} lies outside the first. List the outline first, then its holes."


def setting_faults(mission: Mission) -> Iterator[str]:
    survey = mission.survey
    if survey.goal == "contour" and survey.level is None:
        yield 'survey.goal = "contour" needs survey.level, the value whose line is sought. Add it.'
    elif survey.goal != "contour" and survey.level is not None:
        yield 'survey.level belongs to survey.goal = "contour". Remove it, or set that goal.'
    if not (survey.distance_m or survey.duration_s or survey.steps or survey.until_sd):
        yield "survey has no end. Add survey.distance_m or survey.duration_s, or steps or until_sd."
    elif not mission.robots:
        return
    elif mission.survey.sample_every_s * mission.fleet.speed_m_s > mission.budget_m:
        yield (
            f"survey.sample_every_s = {mission.survey.sample_every_s:g} is longer than the whole survey. "
            "Lower it, or raise survey.distance_m or survey.duration_s."
        )
    else:
        yield from planner_faults(mission)
    yield from model_faults(mission)
    yield from fleet_faults(mission)
    try:
        if BrokerUrl.parse(mission.link.broker).login is not None:
            yield "link.broker must hold no login, as runs keep a copy of the mission. Use the secrets file."
    except BadInputError as error:
        yield f"link.broker: {error}"


def robot_faults(mission: Mission) -> Iterator[str]:
    if not 1 <= len(mission.robots) <= MAX_ROBOTS:
        yield f"robots lists {len(mission.robots)}. Give 1 to {MAX_ROBOTS} sections [[robots]]."
        return
    taken = {STATION}
    for index, robot in enumerate(mission.robots):
        if robot.name.lower() in taken:
            yield f'robots[{index}].name = "{robot.name}" is taken. Give each robot a name of its own.'
        taken.add(robot.name.lower())
        yield from device_faults(robot, f"robots[{index}]")
    if mission.fleet.dock is not None:
        return
    for (_, one), (index, other) in combinations(enumerate(mission.robots), 2):
        apart_m = math.dist(one.start, other.start)
        if apart_m < mission.fleet.separation_m or apart_m == 0:
            yield (
                f"robots[{index}].start ({other.name}) is {apart_m:.3g} m from {one.name}'s, and "
                f"fleet.separation_m is {mission.fleet.separation_m:g}. Start them further apart, "
                "or set fleet.dock."
            )
