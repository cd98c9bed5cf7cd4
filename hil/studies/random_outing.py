"""A fleet's outing from a dock, drawn from a seed: the vehicles, the water and the day."""

import math
import tomllib
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import msgspec
import shapely
from msgspec.structs import replace

from edge.geo.vehicle import Vehicle
from edge.mission.load import parse_mission
from edge.mission.schema import Mission
from edge.mission.vehicles import default_margin_m
from hil.world.conditions import NAMED, Conditions
from hil.world.random_vehicles import KINDS, draw_vehicle, drives_of

BUDGET_M = 400.0
_ROUGH_EVERY = 5
_NAMES = "heron", "egret", "grebe"
_RIVER_MARGINS = 5.0  # wide: two can pass with little to spare


class Outing(NamedTuple):
    """A random mission from a dock, with its conditions."""

    mission_text: str
    conditions: Conditions
    day: str
    kind: str
    drive: str
    water: str
    has_compass: bool

    @property
    def mission(self) -> Mission:
        return parse_mission(tomllib.loads(self.mission_text), Path())


def draw(seed: int) -> Outing:
    """The kinds of vehicle take turns, and every fifth day is rough. The user states that day's figures."""
    random, kind = Random(f"{seed} boats"), KINDS[seed % len(KINDS)]
    day = "rough" if seed % _ROUGH_EVERY == _ROUGH_EVERY - 1 else "ordinary"
    drive, water = random.choice(drives_of(kind)), random.choice(("lake", "river"))
    drawn, named = draw_vehicle(kind, drive, random), NAMED[day]
    margin_m = default_margin_m(Vehicle(**drawn.vehicle), named.receiver.error_m)
    rings, dock = _lake(random) if water == "lake" else _river(_RIVER_MARGINS * margin_m, random)
    table: dict[str, Any] = {
        "area": {"polygon": rings},
        "survey": {"distance_m": BUDGET_M},
        "sensor": {"noise": 0.05, "position_error_m": named.receiver.error_m},
        "vehicle": drawn.vehicle,
        "fleet": {
            "mode": random.choice(("station", "peers")),
            "speed_m_s": round(min(random.uniform(1.0, 1.5), 0.6 * (drawn.hull.top_speed_m_s or 0.0)), 1),
            "dock": dock,
        },
        "safety": {"drift_m_s": named.drift.gust_m_s} if kind.endswith("boat") else {},
        "robots": [{"name": name, "drive": drawn.drive} for name in _NAMES[: random.choice((2, 2, 3))]],
    }
    has_compass = random.random() < 0.5 or drive == "ardupilot"
    text = msgspec.toml.encode(table).decode()
    return Outing(text, replace(named, hull=drawn.hull), day, kind, drive, water, has_compass)


def _lake(random: Random) -> tuple[list[Any], list[float]]:
    """240 by 180 m with an island, and a dock on the south shore."""
    x_m, y_m = random.uniform(80.0, 160.0), random.uniform(100.0, 120.0)
    island = shapely.Point(x_m, y_m).buffer(12.0, quad_segs=2)
    shore = [[0, 0], [240, 0], [240, 180], [0, 180]]
    return [shore, _ring(island)], [round(random.uniform(30.0, 210.0), 1), 1.0]


def _river(width_m: float, random: Random) -> tuple[list[Any], list[float]]:
    """Two full bends, with a dock on the bank near the middle."""
    wave_m, swing_m = random.uniform(4.5, 6.0) * width_m, random.uniform(0.6, 1.0) * width_m
    middle = [(wave_m * step / 16, swing_m * math.sin(math.tau * step / 16)) for step in range(33)]
    water = shapely.LineString(middle).buffer(0.5 * width_m, quad_segs=2, cap_style="flat")
    bank = shapely.get_rings(water.buffer(-1.0))[0]
    near = shapely.Point(random.uniform(0.7, 1.3) * wave_m, random.choice((-1, 1)) * 2.0 * swing_m)
    dock = bank.interpolate(bank.project(near))
    return [_ring(water)], [round(dock.x, 1), round(dock.y, 1)]


def _ring(shape: shapely.Geometry) -> list[list[float]]:
    return [[round(x, 1), round(y, 1)] for x, y in shapely.get_rings(shape)[0].coords[:-1]]
