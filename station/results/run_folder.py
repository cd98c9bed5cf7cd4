"""Writing a run's CSV files and summary from its store alone."""

import json
import logging
import threading
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from edge.geo.region import Grid
from edge.mission.free_space import unreachable_m2
from edge.mission.schema import Mission
from edge.protocol.messages import Gauge, Sample
from edge.survey.engine import FieldMap, SurveyEngine
from edge.survey.flags import Check, Rejected
from station.formats.csvfile import cells_of, lat_lon, replacing_text, write_cells, write_csv
from station.formats.geojson import write_features
from station.formats.projected import ProjectedGrid
from station.formats.sheet import Sheet
from station.results.bathymetry import DepthModel, bathymetry
from station.results.closed_water import ClosedWater
from station.results.columns import further_columns
from station.results.contour import Contour
from station.results.cross_validation import HeldOut, cross_validate
from station.results.gauge import stored_gauge
from station.results.outings import outing_facts, whole_mission
from station.results.peak import find_peak
from station.results.problems import verdict_on
from station.results.quality import FlagColumns, rejected_of, source_facts, with_disagreeing
from station.results.quantities import own_names
from station.results.reports import stored_reports
from station.results.tracks import tracks_of
from station.results.zone_file import ZONES_FILE, keep_zone_file
from station.storage.store import Store

log = logging.getLogger(__name__)

MAP_CELLS = 100  # along the longer side
WRITING = threading.RLock()  # a folder's files, which a station's two threads both write
# The facts that a summary tells of, less those that change with every save.
_TOLD = "events finished recalled unconfirmed lost stages duties short_of_home_m incidents fence_breaches"
_REHEARSED = ("reach_m", "out_of_reach_s", "waited_for_plan_s")  # facts that only some rehearsals have
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)  # Windows cannot convert a timestamp from before it


class Truth(msgspec.Struct):
    """The ground truth of a rehearsal, which only the harness knows."""

    field: list[float]  # at the points of `map_grid`, at the time of the last sample
    distance_m: float
    min_separation_m: float | None  # None with one robot
    ground_m: float | None = None  # `distance_m` is through the water
    elapsed_s: float | None = None  # it is out of date once the fleet has set out again


class Outcome(NamedTuple):
    """A run's final map, summary and contour."""

    sheet: Sheet
    summary: dict[str, Any]
    contour: Contour | None
    held_out: HeldOut | None  # None where the true field has made it needless


class FinalSurvey(NamedTuple):
    """An engine with all of a run's samples, those that passed its tests, and those that are in no map."""

    engine: SurveyEngine
    passed: list[Sample]
    rejected: list[Rejected]


def map_grid(mission: Mission) -> Grid:
    return mission.area.region().grid(MAP_CELLS)


def write_run_folder(store: Store) -> dict[str, Any]:
    """Returns the summary.

    A disk that refuses does not end a real run's station. The summary then lists the files as `unwritten`.
    """
    unwritten: list[str] = []

    @contextmanager
    def writing(name: str) -> Iterator[Path]:
        try:
            yield store.folder / name
        except OSError as error:
            if store.run.is_rehearsal:
                raise
            unwritten.append(name)
            log.error("%s could not be written (%s).", store.folder / name, error.strerror or error)

    with WRITING:
        with writing("samples.csv"):  # first: they are what cannot be made again
            write_samples(store)
        sheet, summary, contour, _ = outcome_of(store)
        if left_out := (summary["levelling"] or {}).get("left_out"):
            with writing("samples.csv"):
                write_samples(store, left_out)
        if contour is None:
            with suppress(OSError):
                (store.folder / "contour.geojson").unlink()  # an earlier rehearsal's
        else:
            with writing("contour.geojson") as path:
                write_features(path, contour.features(), sheet.frame)
        with writing(ZONES_FILE) as path:
            keep_zone_file(store, path)
        with writing("map.csv") as path:
            write_cells(path, sheet)
        with writing("summary.json") as path, replacing_text(path) as file:
            json.dump(summary, file, indent=2, allow_nan=False)
            file.write("\n")
    return summary | ({"unwritten": unwritten} if unwritten else {})


def write_samples(store: Store, left_out: Collection[str] = ()) -> None:
    """With a rehearsal's track. Neither needs a model."""
    write_csv(store.folder / "samples.csv", *sample_table(store, left_out))
    if store.run.is_rehearsal:
        write_csv(store.folder / "track.csv", ("robot", "time_s", "x_m", "y_m"), store.true_track())


def written_summary(folder: Path) -> dict[str, Any]:
    """Empty if the folder has none that can be read."""
    try:
        return msgspec.json.decode((folder / "summary.json").read_bytes(), type=dict[str, Any])
    except (OSError, ValueError, msgspec.DecodeError):
        return {}


def written_map(folder: Path, mission: Mission, learned: dict[str, Any]) -> FieldMap:
    """The map in a folder's map.csv."""
    grid, layers = map_grid(mission), {}
    table = np.genfromtxt(folder / "map.csv", delimiter=",", names=True, ndmin=1)
    for name in {"mean", "sd", "p_above"}.intersection(table.dtype.names or ()):
        layers[name] = np.full(grid.inside.shape, np.nan)
        layers[name][grid.inside] = table[name]
    return FieldMap(grid, layers["mean"], layers["sd"], learned, layers.get("p_above"))


def revision_of(store: Store) -> int:
    """A checksum that changes when the run's files have to."""
    reports = stored_reports(store)
    told = store.count_samples(), reports.phase, reports.robots, [store.fact(name) for name in _TOLD.split()]
    return zlib.crc32(msgspec.json.encode([*told, *filter(None, [store.fact("zones"), store.fact("gauge")])]))


def final_survey(mission: Mission, samples: Sequence[Sample], gauge: Gauge | None = None) -> FinalSurvey:
    """The source of a run's one final map, from its samples in order of time.

    It is made afresh, as a model that was asked along the way has learned other settings.
    """
    engine = SurveyEngine(mission)
    engine.leveller.set_gauge(gauge)
    passed, rejected = engine.absorb(samples, is_all=True)
    left_out = engine.leveller.left_out
    disagreeing = (sample for sample in samples if sample.robot in left_out)
    return FinalSurvey(engine, passed, with_disagreeing(rejected, disagreeing))


def final_engine(mission: Mission, samples: Iterable[Sample], gauge: Gauge | None = None) -> SurveyEngine:
    return final_survey(mission, list(samples), gauge).engine


def outcome_of(store: Store, grid: Grid | None = None, gauge: Gauge | None = None) -> Outcome:
    """The summary is the same whatever the sheet's `grid`. A `gauge` replaces the run's own."""
    gauge = gauge or stored_gauge(store)
    mission, time_s, samples = whole_mission(store), store.last_sample_s(), list(store.samples())
    region, frame, level = mission.area.region(), mission.area.frame(), mission.survey.level
    (engine, passed, rejected), truth = final_survey(mission, samples, gauge), _truth_of(store)
    spikes = [one.sample for one in rejected if one.check is Check.SPIKE]
    field_map = engine.map(map_grid(mission), time_s, level)
    summary = _summarise(store, field_map, truth) | {
        "spikes": len(spikes),
        **source_facts(rejected, engine.leveller.findings()),
        "unreachable_m2": unreachable_m2(mission),
        **ClosedWater(store).facts(),
    }
    if outings := outing_facts(store):
        summary["outings"] = outings
    if contour := _contour_of(mission, field_map):
        summary["contour"] = contour.facts(None if truth is None else truth.field)
    elif mission.survey.goal == "peak" and field_map.learned:
        summary["peak"] = find_peak(engine, region, time_s).facts(frame, spikes)
    summary |= _bathymetry_of(mission, engine, passed, time_s)
    held_out = cross_validate(mission, samples, gauge) if truth is None else None
    summary = verdict_on(store, summary, held_out) | summary | {"revision": revision_of(store)}
    if grid is not None:
        field_map = engine.map(grid, time_s, level)
        contour = None if isinstance(grid, ProjectedGrid) else _contour_of(mission, field_map)
    return Outcome(sheet_of(store, field_map), summary, contour, held_out)


def _bathymetry_of(
    mission: Mission, engine: SurveyEngine, samples: list[Sample], time_s: float
) -> dict[str, Any]:
    sensor, model = mission.sensor, engine.model
    if sensor.shore_value is None or not isinstance(model, DepthModel) or not samples:
        return {}
    soundings = np.array([(sample.x_m, sample.y_m, sample.value) for sample in samples])
    return bathymetry(
        model,
        mission.area.region(),
        sensor.shore_value,
        sensor.unit,
        soundings,
        time_s,
        engine.leveller.adjustment,
    )


def sheet_of(store: Store, field_map: FieldMap, mission: Mission | None = None) -> Sheet:
    """A further quantity's has a `mission` of its own."""
    mission, region = mission or store.mission, store.mission.area.region()
    layers = {"mean": field_map.mean, "sd": field_map.sd}
    return Sheet(
        grid=field_map.grid,
        layers=layers if field_map.chances is None else layers | {"p_above": field_map.chances},
        quantity=mission.sensor.quantity,
        unit=mission.sensor.unit,
        frame=mission.area.frame(),
        samples=np.reshape([(sample.x_m, sample.y_m) for sample in store.samples()], (-1, 2)),
        tracks=[stretch for track in tracks_of(store).values() for stretch in track.stretches()],
        shore=region.loops,
        cuts=region.cuts,
        zones=[zone.rings[0] for zone in mission.area.zones()],
        when=date_of(store, store.last_sample_s(), "seconds") if mission.model.timescale_s else None,
        level=mission.survey.level,
        in_logs=mission.model.transform == "log",
        **ClosedWater(store).for_sheet(),
    )


def _truth_of(store: Store) -> Truth | None:
    truth: Truth | None = msgspec.convert(store.fact("truth"), Truth | None)
    is_stale = truth and truth.elapsed_s is not None and truth.elapsed_s < store.fact("elapsed_s", 0.0)
    return None if is_stale else truth


def _contour_of(mission: Mission, field_map: FieldMap) -> Contour | None:
    level, chances, inside = mission.survey.level, field_map.chances, field_map.grid.inside
    if level is None or chances is None or not inside.any():
        return None
    return Contour(mission.area, field_map, level, chances[inside])


def _summarise(store: Store, field_map: FieldMap, truth: Truth | None) -> dict[str, Any]:
    samples, strays = store.count_samples()
    ground_m = round(sum(sum(by_boot.values()) for by_boot in store.odometers_m().values()), 2)
    stages = {name: stage for name, (stage, _) in store.fact("stages", {}).items()}
    summary = {
        "samples": samples,
        "distance_m": ground_m,
        "ground_m": ground_m,
        "water_m": round(sum(store.water_m().values()), 2),
        "duration_s": round(store.fact("elapsed_s", 0.0), 1),
        "finished": store.fact("finished", False),
        "recalled": store.fact("recalled", False),
        "unconfirmed": store.fact("unconfirmed", []),
        "short_of_home_m": store.fact("short_of_home_m", {}),
        "stages": stages,
        "lost": store.fact("lost", []),
        "reached_until_sd": store.fact("is_precise", False) if store.mission.survey.until_sd else None,
        "quantity": store.mission.sensor.quantity,
        "unit": store.mission.sensor.unit,
        "planner": store.mission.planner_kind,
        "learned": field_map.learned,
        "garbage": store.fact("garbage", 0),
        "samples_of_other_runs": strays,
    } | {name: fact for name in _REHEARSED if (fact := store.fact(name)) is not None}
    if truth is None:
        return summary
    inside = field_map.grid.inside
    errors = field_map.mean[inside] - truth.field
    known = bool(field_map.learned)
    return summary | {
        "distance_m": round(truth.distance_m, 2),
        "ground_m": ground_m if truth.ground_m is None else round(truth.ground_m, 2),
        "water_m": round(truth.distance_m, 2),
        "rmse": float(np.sqrt(np.mean(errors**2))) if known else None,
        "coverage_95": float(np.mean(np.abs(errors) <= 1.96 * field_map.sd[inside])) if known else None,
        "field_sd": float(np.std(truth.field)),
        "min_separation_m": truth.min_separation_m,
        "fence_breaches": store.fact("fence_breaches"),
    }


def sample_table(store: Store, left_out: Collection[str] = ()) -> tuple[list[str], Iterator[list[object]]]:
    """The columns and rows of samples.csv. `left_out` are the robots that the final map found to disagree."""
    frame, rejected = store.mission.area.frame(), rejected_of(whole_mission(store), store.samples(), left_out)
    with_others = list(store.samples()) if any(sample.others for sample in store.samples()) else []
    further = further_columns(store.mission_of_all, with_others)
    further |= {
        name: further[column] for name, column in own_names(store.mission_of_all).items() if column in further
    }

    flags = FlagColumns(whole_mission(store), rejected, with_others)

    def rows() -> Iterator[list[object]]:
        for index, sample in enumerate(with_others or store.samples()):
            row: list[object] = [getattr(sample, name) for name in columns]
            if frame is not None:
                row += [date_of(store, sample.time_s), *lat_lon(frame, sample.x_m, sample.y_m)]
            row += [int(flags.is_spike(sample)), *cells_of(values[index] for values in further.values())]
            yield row + flags.cells(sample)

    columns = ("robot", "boot", "seq", "time_s", "x_m", "y_m", "value")
    return [*columns, *(("time", "lat", "lon") if frame else ()), "spike", *further, *flags.names], rows()


def date_of(store: Store, time_s: float, down_to: str = "milliseconds") -> str:
    """A time on the run's clock, in UTC."""
    when = _EPOCH + timedelta(seconds=store.run.started_unix_s + time_s)
    return when.isoformat(timespec=down_to).replace("+00:00", "Z")
