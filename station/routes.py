"""Writing the routes that are fixed before launch."""

from pathlib import Path
from typing import Any

from edge.errors import BadInputError
from edge.fleet.waters import roadmap_of
from edge.geo.region import path_length
from edge.mission.schema import Mission
from edge.planners.ahead import at_launch
from edge.planners.choice import routes_before_launch
from edge.planners.excursions import door_to_door
from edge.planners.sweep import round_the_shore
from station.runfolder import cells_of, lat_lon, write_csv


def write_routes(mission: Mission, path: Path) -> dict[str, Any]:
    """Each robot's waypoints from its start, round the shore, and home if it is to return."""
    if not mission.planner.ahead and mission.planner_kind != "lawnmower":
        raise BadInputError(
            f'planner.kind = "{mission.planner.kind}" chooses each move under way. For routes before launch, '
            'use kind = "information" with ahead = true, or kind = "lawnmower".'
        )
    if path.suffix.lower() != ".csv" or not path.parent.is_dir():
        raise BadInputError(f"--out must be a .csv file in a folder that exists, not {path}.")
    roadmap, frame = roadmap_of(mission), mission.area.frame()
    pairs = zip(mission.names, at_launch(mission, roadmap), routes_before_launch(mission), strict=True)
    ways = {name: round_the_shore(roadmap, door_to_door(robot, route)) for name, robot, route in pairs}
    rows = (
        [name, number, *cells_of(point), *lat_lon(frame, *point)]
        for name, way in ways.items()
        for number, point in enumerate(way)
    )
    write_csv(path, ("robot", "waypoint", "x_m", "y_m") + (("lat", "lon") if frame else ()), rows)
    routes = {
        name: {"waypoints": len(way), "length_m": round(path_length(way), 1)} for name, way in ways.items()
    }
    return {"out": str(path), "routes": routes}


def routes_text(result: dict[str, Any]) -> str:
    lines = (
        f"{name}: {route['waypoints']} waypoints, {route['length_m']:.0f} m."
        for name, route in result["routes"].items()
    )
    return "\n".join([*lines, f"The routes are in {result['out']}"])
