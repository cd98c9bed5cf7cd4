"""Routes as files: those that are fixed before launch, or those that a run drove."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import shapely

from edge.geo.region import path_length
from edge.mission.free_space import roadmap_of
from edge.mission.schema import Mission
from edge.planners.excursions import door_to_door
from edge.planners.factory import routes_before_launch
from edge.planners.fixed_routes import at_launch
from edge.planners.sweep import round_the_shore
from edge.util.arrays import Point
from edge.util.errors import BadInputError
from station.formats.csvfile import cells_of, lat_lon, write_csv
from station.formats.geojson import shape_feature, write_features
from station.formats.qgc import write_plans
from station.storage.store import Store

ROUTE_SUFFIXES = (".csv", ".geojson", ".plan")

Ways = dict[str, list[Point]]


def planned_routes(mission: Mission, name: str | None = None) -> Ways:
    """Each robot's waypoints from its start, round the shore, and home if it is to return."""
    names = _chosen(mission, name)
    if not _is_fixed(mission):
        raise BadInputError(
            f'planner.kind = "{mission.planner.kind}" chooses each move under way. For routes before launch, '
            'use kind = "information" with ahead = true, or kind = "lawnmower". Or rehearse with `sim`, and '
            "`export` the routes that it drove."
        )
    roadmap = roadmap_of(mission)
    pairs = zip(mission.names, at_launch(mission, roadmap), routes_before_launch(mission), strict=True)
    return {
        n: round_the_shore(roadmap, door_to_door(robot, route)) for n, robot, route in pairs if n in names
    }


def routes_of_run(store: Store, name: str | None = None) -> Ways:
    """As planned, if that was before launch. Else as driven, with no more corners than it takes."""
    mission = store.mission
    if _is_fixed(mission):
        return planned_routes(mission, name)
    names, tracks = _chosen(mission, name), defaultdict(list)
    rows = list(store.true_track()) or [(s.robot, s.time_s, s.x_m, s.y_m) for s in store.samples()]
    for driver, _, x_m, y_m in rows:
        tracks[driver].append((x_m, y_m))
    roadmap, ways = roadmap_of(mission), {}
    for robot in mission.robots:
        if robot.name in names and tracks[robot.name]:
            home = [robot.start] if mission.survey.return_home else []
            line = shapely.LineString([robot.start, *tracks[robot.name], *home])
            corners = line.simplify(mission.fleet.margin_m / 3, preserve_topology=False).coords
            ways[robot.name] = round_the_shore(roadmap, [(x, y) for x, y in corners])
    if not ways:
        raise BadInputError(f"{name or 'the fleet'} has driven no route in {store.folder} yet.")
    return ways


def write_routes(mission: Mission, ways: Ways, path: Path) -> dict[str, Any]:
    frame, paths = mission.area.frame(), dict.fromkeys(ways, path)
    lengths_m = {name: round(path_length(way), 1) for name, way in ways.items()}
    match path.suffix.lower():
        case ".plan":
            paths = write_plans(path, mission, ways)
        case ".geojson":
            lines = {name: shapely.LineString(way if len(way) > 1 else []) for name, way in ways.items()}
            features = (shape_feature(lines[n], frame, robot=n, length_m=lengths_m[n]) for n in ways)
            write_features(path, features, frame)
        case _:
            rows = (
                [name, number, *cells_of(point), *lat_lon(frame, *point)]
                for name, way in ways.items()
                for number, point in enumerate(way)
            )
            write_csv(path, ("robot", "waypoint", "x_m", "y_m") + (("lat", "lon") if frame else ()), rows)
    routes = {
        name: {"waypoints": len(way), "length_m": lengths_m[name], "out": str(paths[name])}
        for name, way in ways.items()
    }
    return {"out": str(path), "routes": routes}


def routes_text(result: dict[str, Any]) -> str:
    routes = result["routes"]
    lines = (
        f"{name}: {way['waypoints']} waypoints, {way['length_m']:.0f} m." for name, way in routes.items()
    )
    files = dict.fromkeys(way["out"] for way in routes.values())
    return "\n".join([*lines, f"The routes are in {', '.join(files)}"])


def _is_fixed(mission: Mission) -> bool:
    return mission.planner.ahead or mission.planner_kind == "lawnmower"


def _chosen(mission: Mission, name: str | None) -> list[str]:
    if name is not None and name not in mission.names:
        raise BadInputError(f'no robot is named "{name}". The mission has {", ".join(mission.names)}.')
    return mission.names if name is None else [name]
