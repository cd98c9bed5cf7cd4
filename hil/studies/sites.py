"""The lakes and terrains on which `route` meets the lawnmower, each as a mission and a true field."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from edge.formats.outline import Rings, read_outline
from edge.geo.frame import LocalFrame
from edge.geo.region import Region
from edge.geo.roadmap import Roadmap
from edge.geo.vehicle import Vehicle
from edge.mission.robot import Robot
from edge.mission.schema import Area, Levelling, Mission, ModelConfig, Sensor, Survey
from edge.mission.vehicles import default_margin_m
from edge.util.arrays import Floats, Point
from edge.util.errors import BadInputError
from hil.sim.scores import truth_on
from hil.studies.networks import LAB, Network, columns_of, read_lab
from hil.studies.study import DataFile
from hil.world.conditions import ORDINARY
from hil.world.fields import Field, Plume, Stretched, checked_raster, random_field, read_raster
from station.importers.formats import read_table
from station.results.run_folder import map_grid

SQUARE = Region.of((0, 0, 400, 400))
FLEETS = ((2, 900.0), (2, 1600.0), (4, 800.0))  # robots, and metres for each
NOISE, SMOOTHING, PERCENTILE = 0.03, 1 / 60, 85
PATROL_M = 2400.0
BOAT, BOAT_M_S = Vehicle(kind="twin-boat", length_m=1.2), 1.5
_LAB_STRETCH, _LAB_HOURS, _LAB_DAYS = 10.0, 12, 8  # its motes begin to fail after that
_DOCK_M = 30.0, 60.0  # from the shore


class Case(NamedTuple):
    """A mission and its true field."""

    mission: Mission  # with the contour's level
    field: Field


def case_of(
    region: Region, field: Field, starts: Sequence[Point], survey: Survey, times_s: Sequence[float] = (0.0,)
) -> Case:
    mission = Mission(
        area=Area(polygon=tuple(tuple(map(tuple, ring.tolist())) for ring in region.rings)),
        survey=survey,
        sensor=Sensor(noise=0.0),
        levelling=Levelling(tie=False),  # the probes agree, and the baselines drive no tie lines either
        robots=tuple(Robot(name=f"r{index}", start=start) for index, start in enumerate(starts)),
    )
    true = np.array([truth_on(field, map_grid(mission).points, time_s) for time_s in times_s])
    survey = replace(survey, level=float(np.percentile(true, PERCENTILE)))
    return Case(replace(mission, survey=survey, sensor=Sensor(noise=NOISE * float(true.std()))), field)


def _in_a_row(robots: int) -> list[Point]:
    return [(10.0 + 20.0 * index, 10.0) for index in range(robots)]


def smoothed(heights: Floats) -> Floats:
    return np.asarray(gaussian_filter(heights, np.multiply(SMOOTHING, heights.shape), mode="nearest"))


def against_the_clock(case: Case) -> Case:
    """For twin-boats, which have the time that their distance would take with no turn."""
    mission, survey = case.mission, case.mission.survey
    every_s = survey.sample_every_s * mission.fleet.speed_m_s / BOAT_M_S
    survey = replace(survey, distance_m=None, duration_s=mission.budget_m / BOAT_M_S, sample_every_s=every_s)
    fleet = replace(mission.fleet, speed_m_s=BOAT_M_S)
    faster = BOAT_M_S / mission.fleet.speed_m_s  # and a changing field keeps pace
    model = replace(
        mission.model, timescale_s=mission.model.timescale_s and mission.model.timescale_s / faster
    )
    return Case(
        replace(mission, survey=survey, fleet=fleet, vehicle=BOAT, model=model),
        lambda x_m, y_m, time_s: case.field(x_m, y_m, faster * time_s),
    )


def with_leases(mission: Mission) -> Mission:
    """For an `ordinary` day, on which each boat models and plans on board."""
    error_m = ORDINARY.receiver.error_m
    return replace(
        mission,
        safety=replace(mission.safety, link_lost="keep surveying"),
        fleet=replace(mission.fleet, margin_m=default_margin_m(BOAT, error_m)),
        sensor=replace(mission.sensor, position_error_m=error_m),
    )


def terrain(heights: Floats, turns: int, robots: int, distance_m: float) -> Case:
    """Each of eight `turns` lays the raster another way, so that no planner owes its result to luck."""
    field = Stretched(np.rot90(heights.T if turns % 8 > 3 else heights, turns), SQUARE)
    survey = Survey(distance_m=distance_m, return_home=False, sample_every_s=5.0)
    return case_of(SQUARE, field, _in_a_row(robots), survey)


class Scattered:
    """A field interpolated from scattered sites.

    Linear between the sites (s, 2). `values` is (s,) or (s, t). Beyond the outermost sites it runs on, with
    no step, to a frame that has the nearest sites' values.
    """

    def __init__(self, region: Region, sites: Floats, values: Floats, every_s: float = np.inf) -> None:
        pad_m, values = 0.05 * region.longer_side_m, values.reshape(len(sites), -1)
        box = Region.of(np.add(region.bounds, (-pad_m, -pad_m, pad_m, pad_m)).tolist())
        frame = box.along_shore(2.0 * pad_m)[:, :2]
        framed = np.vstack([values, values[KDTree(sites).query(frame)[1]]])
        self._linear, self._every_s = LinearNDInterpolator(np.vstack([sites, frame]), framed), every_s

    def __call__(self, x_m: ArrayLike, y_m: ArrayLike, time_s: float) -> Floats:
        series = self._linear(np.column_stack([x_m, y_m]))
        step = min(time_s / self._every_s, series.shape[1] - 1)
        return np.asarray(series @ np.maximum(1.0 - np.abs(np.arange(series.shape[1]) - step), 0.0))


def lake(rings: Sequence[Sequence[Point]], soundings: Floats, random: np.random.Generator) -> Case:
    """Four boats leave from a random dock, on the main body of water, and come back to it."""
    frame = LocalFrame(*rings[0][0][::-1])
    region = Region([[frame.to_local(lat, lon) for lon, lat in ring] for ring in rings])
    sites = np.array([frame.to_local(lat, lon) for lat, lon in soundings[:, :2].tolist()])
    roadmap, ground = Roadmap(region, 1.5), region.spread(2000)
    clear_m = roadmap.clearances(ground)
    is_main_water = roadmap.are_reachable(ground, ground[[clear_m.argmax()]])
    is_dock = is_main_water & (clear_m > _DOCK_M[0]) & (clear_m < _DOCK_M[1])
    if not is_dock.any():
        raise BadInputError(f"the lake has no open water {_DOCK_M[0]:g} m from its shore")
    x_m, y_m = random.choice(ground[is_dock]).tolist()
    starts = [(x_m + dx, y_m + dy) for dx in (-10.0, 10.0) for dy in (-10.0, 10.0)]
    survey = Survey(distance_m=10_000.0, sample_every_s=50.0)
    return case_of(region, Scattered(region, sites, np.abs(soundings[:, 2])), starts, survey)


def _patrol(region: Region, field: Field) -> Case:
    """The model is told that the field changes, and learns how fast from a guess of a quarter of the time."""
    survey = Survey(distance_m=PATROL_M, return_home=False, sample_every_s=10.0)
    mission = case_of(region, field, _in_a_row(2), survey, np.linspace(0.0, PATROL_M, 9).tolist()).mission
    return Case(replace(mission, model=ModelConfig(timescale_s=PATROL_M / 4.0)), field)


def plume(random: np.random.Generator) -> Case:
    return _patrol(SQUARE, Plume(SQUARE, random))


def drifting(heights: Floats, random: np.random.Generator) -> Case:
    """A smoothed raster, twice as wide as the area, slides by half the area's side during the patrol."""
    hills, bearing = (
        Stretched(smoothed(heights), Region.of((-200, -200, 600, 600))),
        random.uniform(0, math.tau),
    )
    east, north = np.multiply(0.5 * SQUARE.width_m / PATROL_M, (math.sin(bearing), math.cos(bearing)))
    return _patrol(
        SQUARE, lambda x_m, y_m, t_s: hills(np.add(x_m, east * t_s), np.add(y_m, north * t_s), 0.0)
    )


def standing_waves(random: np.random.Generator) -> Case:
    """One `random` field fades into a second, and that into the first's opposite, during the patrol."""
    first, second = random_field(SQUARE, random), random_field(SQUARE, random)
    mean = float(truth_on(first, SQUARE.spread(400), 0.0).mean())

    def field(x_m: ArrayLike, y_m: ArrayLike, time_s: float) -> Floats:
        phase = math.pi * time_s / PATROL_M
        return math.cos(phase) * (first(x_m, y_m, 0.0) - mean) + math.sin(phase) * (
            second(x_m, y_m, 0.0) - mean
        )

    return _patrol(SQUARE, field)


def lab(temperatures: Network, day: int) -> Case:
    """From dawn to dusk, on a floor ten times as long and wide, in the time that a patrol takes."""
    minutes = 1440.0 * (day % _LAB_DAYS) + np.arange(360.0, 360.0 + 60 * _LAB_HOURS + 1, 10.0)
    is_near = (temperatures.times >= minutes[0]) & (temperatures.times <= minutes[-1])
    is_read = np.isfinite(temperatures.values)
    motes = np.flatnonzero(is_read[is_near].sum(axis=0) > 0.5 * len(minutes))
    if len(motes) < 3:
        raise BadInputError(f"{LAB.path} lacks the readings of day {day % _LAB_DAYS}, from 6:00 to 18:00")
    series = [
        np.interp(minutes, temperatures.times[is_read[:, mote]], temperatures.values[is_read[:, mote], mote])
        for mote in motes
    ]
    floor, sites = Region.of((0, 0, 400, 300)), _LAB_STRETCH * temperatures.sites[motes]
    return _patrol(floor, Scattered(floor, sites, np.array(series), PATROL_M / (len(minutes) - 1)))


def _read_heights(path: Path) -> Floats:
    """Of an archive, its largest array."""
    if path.suffix == ".npy":
        heights = read_raster(path, "--data")
    else:
        try:
            with np.load(path) as archive:
                largest = max(archive.values(), key=np.size)
        except (ValueError, OSError, BadZipFile, EOFError, TypeError):
            raise BadInputError(f"--data {path} is not a .npz archive of arrays") from None
        heights = checked_raster(largest, f"--data {path}")
    if np.ptp(heights) == 0.0:
        raise BadInputError(f"--data {path} is flat, so there is nothing to map")
    return heights


def _read_shore(path: Path) -> Rings:
    return read_outline(path).rings


def _raster(name: str, origin: str) -> DataFile:
    return DataFile(f"rasters/{name}", origin, _read_heights)


def _read_soundings(path: Path) -> Floats:
    rows = columns_of(read_table(path), "lat", "lon", "depth")
    if len(rows := rows[np.isfinite(rows).all(axis=1)]) < 100:
        raise BadInputError(f"{path} has {len(rows)} soundings with lat, lon and depth. The study needs 100")
    return rows


_CHEN = "github.com/Weizhe-Chen/attentive_kernels"
RASTERS = {
    "helens": _raster("helens.npy", f"Mount St Helens, from data/volcano/preprocessed/ in {_CHEN}"),
    "N17E073": _raster("N17E073.npy", f"an SRTM tile, from data/srtm/preprocessed/ in {_CHEN}"),
    "jacksboro": _raster("jacksboro_fault_dem.npz", "from matplotlib's sample data"),
    "topobathy": _raster("topobathy.npz", "from matplotlib's sample data"),
}
_OPINICON = "from the shapefiles in Opinicon/Data/ of github.com/ssvassiliev/BathymetryModel"
FILES = (
    *RASTERS.values(),
    DataFile(
        "lake-opinicon/derived/outline_valid.geojson", f"the shore in degrees, {_OPINICON}", _read_shore
    ),
    DataFile("lake-opinicon/derived/soundings.csv", f"lat, lon and depth, {_OPINICON}", _read_soundings),
    LAB._replace(read=lambda path: read_lab(path).temperature),
)
