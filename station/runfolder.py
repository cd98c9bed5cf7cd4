"""Writing a run's CSV files and summary from its store alone."""

import csv
import json
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TextIO

import msgspec
import numpy as np

from edge.arrays import Floats
from edge.disk import replacing
from edge.fleet.waters import unreachable_m2
from edge.geo.frame import LocalFrame
from edge.geo.region import Grid
from edge.link.messages import Sample
from edge.mission.schema import Mission
from edge.screen import Screen
from edge.surveyor import FieldMap, Surveyor
from station.columns import further_columns
from station.contour import Contour
from station.peak import find_peak
from station.store import Store

log = logging.getLogger(__name__)

MAP_CELLS = 100  # along the longer side
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)  # Windows cannot convert a timestamp from before it


class Truth(msgspec.Struct):
    """What only a harness knows."""

    field: list[float]  # at the points of `map_grid`, at the time of the last sample
    distance_m: float
    min_separation_m: float | None  # None with one robot


def map_grid(mission: Mission) -> Grid:
    return mission.area.region().grid(MAP_CELLS)


def write_run_folder(store: Store) -> dict[str, Any]:
    """Returns the summary. The map is made afresh, so it does not depend on the order of arrival.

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

    mission, spikes = store.mission, Screen(store.mission).sift(store.samples(), is_all=True).spikes
    with writing("samples.csv") as path:  # first: they are what cannot be made again
        _write_samples(path, store, spikes)
    truth = msgspec.convert(store.fact("truth"), Truth | None)
    if store.run.is_rehearsal:
        write_csv(store.folder / "track.csv", ("robot", "time_s", "x_m", "y_m"), store.true_track())
    surveyor, grid, time_s = Surveyor(mission), map_grid(mission), store.last_sample_s()
    surveyor.absorb(store.samples(), is_all=True)
    field_map, level = surveyor.map(grid, time_s), mission.survey.level
    columns = {"mean": field_map.mean[grid.inside], "sd": field_map.sd[grid.inside]}
    summary = _summarise(store, field_map, truth) | {
        "spikes": len(spikes),
        "unreachable_m2": unreachable_m2(mission),
    }
    with suppress(OSError):
        (store.folder / "contour.geojson").unlink()  # an earlier rehearsal's
    if level is not None and field_map.learned:
        columns["p_above"] = chances = surveyor.model.chance_above(grid.at(time_s), level)
        contour = Contour(mission.area, field_map, level, chances)
        with writing("contour.geojson") as path, _replacing(path) as file:
            json.dump(contour.geojson(), file, allow_nan=False)
        summary["contour"] = contour.facts(None if truth is None else truth.field)
    elif mission.survey.goal == "peak" and field_map.learned:
        summary["peak"] = find_peak(surveyor, mission.area.region(), time_s).facts(
            mission.area.frame(), spikes
        )
    with writing("map.csv") as path:
        _write_map(path, grid, columns, mission.area.frame())
    with writing("summary.json") as path, _replacing(path) as file:
        json.dump(summary, file, indent=2, allow_nan=False)
        file.write("\n")
    return summary | ({"unwritten": unwritten} if unwritten else {})


def _summarise(store: Store, field_map: FieldMap, truth: Truth | None) -> dict[str, Any]:
    samples, strays = store.count_samples()
    summary = {
        "samples": samples,
        "distance_m": round(sum(sum(by_boot.values()) for by_boot in store.odometers_m().values()), 2),
        "duration_s": round(store.fact("elapsed_s", 0.0), 1),
        "finished": store.fact("finished", False),
        "short_of_home_m": store.fact("short_of_home_m", {}),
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
        "rmse": float(np.sqrt(np.mean(errors**2))) if known else None,
        "coverage_95": float(np.mean(np.abs(errors) <= 1.96 * field_map.sd[inside])) if known else None,
        "field_sd": float(np.std(truth.field)),
        "min_separation_m": truth.min_separation_m,
        "fence_breaches": store.fact("fence_breaches"),
    }


def _write_samples(path: Path, store: Store, spikes: Iterable[Sample]) -> None:
    frame, flagged = store.mission.area.frame(), set(spikes)
    samples = list(store.samples())
    further = further_columns(store.mission, samples)

    def rows() -> Iterator[list[object]]:
        for index, sample in enumerate(samples):
            row: list[object] = [getattr(sample, name) for name in columns]
            if frame is not None:
                when = _EPOCH + timedelta(seconds=store.run.started_unix_s + sample.time_s)
                row.append(when.isoformat(timespec="milliseconds").replace("+00:00", "Z"))
                row += lat_lon(frame, sample.x_m, sample.y_m)
            yield [*row, int(sample in flagged), *cells_of(values[index] for values in further.values())]

    columns = ("robot", "boot", "seq", "time_s", "x_m", "y_m", "value")
    write_csv(path, (*columns, *(("time", "lat", "lon") if frame else ()), "spike", *further), rows())


def _write_map(path: Path, grid: Grid, columns: Mapping[str, Floats], frame: LocalFrame | None) -> None:
    table = np.column_stack([grid.points, *columns.values()])
    rows = (cells_of(row) + lat_lon(frame, *row[:2]) for row in table.tolist())
    write_csv(path, ("x_m", "y_m", *columns, *(("lat", "lon") if frame else ())), rows)


def cells_of(numbers: Iterable[float], digits: int = 10) -> list[str]:
    return [f"{number:.{digits}g}" if math.isfinite(number) else "" for number in numbers]


def lat_lon(frame: LocalFrame | None, x_m: float, y_m: float) -> list[str]:
    return [] if frame is None else [f"{degrees:.8f}" for degrees in frame.to_globe(x_m, y_m)]


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with _replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(rows)


@contextmanager
def _replacing(path: Path) -> Iterator[TextIO]:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file
