"""Writing a run's CSV files and summary from its store alone."""

import json
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from edge.geo.region import Grid
from edge.mission.free_space import unreachable_m2
from edge.mission.schema import Mission
from edge.protocol.messages import Sample
from edge.survey.engine import FieldMap, SurveyEngine
from edge.survey.preprocess import Preprocessor
from station.formats.csvfile import cells_of, lat_lon, replacing_text, write_cells, write_csv
from station.formats.geojson import write_features
from station.formats.sheet import Sheet
from station.results.columns import further_columns
from station.results.contour import Contour
from station.results.peak import find_peak
from station.storage.store import Store

log = logging.getLogger(__name__)

MAP_CELLS = 100  # along the longer side
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)  # Windows cannot convert a timestamp from before it


class Truth(msgspec.Struct):
    """The ground truth of a rehearsal, which only the harness knows."""

    field: list[float]  # at the points of `map_grid`, at the time of the last sample
    distance_m: float
    min_separation_m: float | None  # None with one robot
    ground_m: float | None = None  # `distance_m` is through the water


class Outcome(NamedTuple):
    """A run's final map, summary and contour."""

    sheet: Sheet
    summary: dict[str, Any]
    contour: Contour | None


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

    spikes = spikes_of(store)
    with writing("samples.csv") as path:  # first: they are what cannot be made again
        write_csv(path, *sample_table(store, spikes))
    if store.run.is_rehearsal:
        write_csv(store.folder / "track.csv", ("robot", "time_s", "x_m", "y_m"), store.true_track())
    sheet, summary, contour = outcome_of(store, spikes)
    with suppress(OSError):
        (store.folder / "contour.geojson").unlink()  # an earlier rehearsal's
    if contour is not None:
        with writing("contour.geojson") as path:
            write_features(path, contour.features(), sheet.frame)
    with writing("map.csv") as path:
        write_cells(path, sheet)
    with writing("summary.json") as path, replacing_text(path) as file:
        json.dump(summary, file, indent=2, allow_nan=False)
        file.write("\n")
    return summary | ({"unwritten": unwritten} if unwritten else {})


def spikes_of(store: Store) -> list[Sample]:
    return Preprocessor(store.mission).sift(store.samples(), is_all=True).spikes


def outcome_of(store: Store, spikes: list[Sample], cells: int = MAP_CELLS) -> Outcome:
    """The map is made afresh, so it does not depend on the order in which samples arrived."""
    mission, time_s, samples = store.mission, store.last_sample_s(), list(store.samples())
    region, frame, level = mission.area.region(), mission.area.frame(), mission.survey.level
    engine, grid = SurveyEngine(mission), region.grid(cells)
    engine.absorb(samples, is_all=True)
    field_map = engine.map(grid, time_s)
    truth = msgspec.convert(store.fact("truth"), Truth | None) if cells == MAP_CELLS else None
    columns, contour = {"mean": field_map.mean[grid.inside], "sd": field_map.sd[grid.inside]}, None
    summary = _summarise(store, field_map, truth) | {
        "spikes": len(spikes),
        "unreachable_m2": unreachable_m2(mission),
    }
    if level is not None and field_map.learned and grid.inside.any():
        columns["p_above"] = chances = engine.model.chance_above(grid.at(time_s), level)
        contour = Contour(mission.area, field_map, level, chances)
        summary["contour"] = contour.facts(None if truth is None else truth.field)
    elif mission.survey.goal == "peak" and field_map.learned:
        summary["peak"] = find_peak(engine, region, time_s).facts(frame, spikes)
    sheet = Sheet.of(
        grid,
        columns,
        quantity=mission.sensor.quantity,
        unit=mission.sensor.unit,
        frame=frame,
        samples=np.reshape([(sample.x_m, sample.y_m) for sample in samples], (-1, 2)),
        shore=region.rings,
        zones=[zone.rings[0] for zone in mission.area.zones()],
        when=date_of(store, time_s, "seconds") if mission.model.timescale_s else None,
        level=level,
        in_logs=mission.model.transform == "log",
    )
    return Outcome(sheet, summary, contour)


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
    }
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


def sample_table(store: Store, spikes: Iterable[Sample]) -> tuple[list[str], Iterator[list[object]]]:
    """The columns and rows of samples.csv."""
    frame, flagged = store.mission.area.frame(), set(spikes)
    samples = list(store.samples())
    further = further_columns(store.mission, samples)

    def rows() -> Iterator[list[object]]:
        for index, sample in enumerate(samples):
            row: list[object] = [getattr(sample, name) for name in columns]
            if frame is not None:
                row += [date_of(store, sample.time_s), *lat_lon(frame, sample.x_m, sample.y_m)]
            yield [*row, int(sample in flagged), *cells_of(values[index] for values in further.values())]

    columns = ("robot", "boot", "seq", "time_s", "x_m", "y_m", "value")
    return [*columns, *(("time", "lat", "lon") if frame else ()), "spike", *further], rows()


def date_of(store: Store, time_s: float, down_to: str = "milliseconds") -> str:
    """A time on the run's clock, in UTC."""
    when = _EPOCH + timedelta(seconds=store.run.started_unix_s + time_s)
    return when.isoformat(timespec=down_to).replace("+00:00", "Z")
