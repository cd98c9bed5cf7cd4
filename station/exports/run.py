"""Exporting a run. All comes from its store, so the run may be going on, or have ended in a crash."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edge.formats.hints import Hints
from edge.mission.quantities import Quantity, quantity_named
from edge.protocol.messages import Gauge
from edge.util.errors import BadInputError
from edge.util.text import plain
from station.exports.further import further_map
from station.exports.product import SUFFIXES, Product, write_depths, write_isolines
from station.exports.run_account import account_of, further_account
from station.formats.csvfile import write_csv
from station.formats.geojson import point_features, write_features
from station.formats.projected import grid_in
from station.formats.writers import MAP_SUFFIXES, make_room, write_map
from station.hub.logbook import stored_events
from station.results.gauge import GaugeOptions, shifted
from station.results.quantities import samples_of
from station.results.routes import ROUTE_SUFFIXES, routes_of_run, routes_text, write_routes
from station.results.run_folder import MAP_CELLS, outcome_of, sample_table, written_summary
from station.results.snapshot import Snapshot
from station.results.zone_file import export_zones
from station.storage.store import EXPORTS, FILE_NAME, Store

_SUFFIXES = {
    "samples": (".csv", ".geojson"),
    "routes": ROUTE_SUFFIXES,
    "events": (".csv",),
    "zones": (".geojson",),
}
_NO_GAUGE, _NO_HINTS = GaugeOptions(), Hints()


def export_run(
    folder: Path,
    out: Path,
    layer: str | None = None,
    robot: str | None = None,
    cells: int | None = None,
    *,
    value: str | None = None,
    levels: tuple[float, ...] = (),
    out_crs: str | None = None,
    gauge: GaugeOptions = _NO_GAUGE,
    hints: Hints = _NO_HINTS,
) -> dict[str, Any]:
    suffixes = (SUFFIXES | _SUFFIXES)[layer] if layer else (*MAP_SUFFIXES, ".plan")
    layer = layer or ("routes" if out.suffix.lower() == ".plan" else "map")
    if robot is not None and layer != "routes":
        raise BadInputError("--name chooses a route, so it needs a .plan file or --layer routes.")
    if gauge.path and layer not in SUFFIXES:
        raise BadInputError(
            f"--gauge is for a map, its contours or its depths. The {layer} stay as they were."
        )
    if gauge.path and out.exists() and gauge.path.exists() and out.samefile(gauge.path):
        raise BadInputError(f"--out {out} is the gauge's file. Choose another name.")
    for flag, given in (("--cells", cells), ("--value", value), ("--levels", levels), ("--out-crs", out_crs)):
        if given and layer not in ("map", "contour"):
            raise BadInputError(f"{flag} is for a map or its contours, not for {layer}.")
    with closing(Snapshot(folder.parent if folder.name == FILE_NAME else folder)) as store:
        _spare_the_run(store, out)
        make_room(out, suffixes)
        match layer:
            case "routes":
                written = write_routes(
                    store.mission_of_all, routes_of_run(store, robot, out.suffix.lower() == ".plan"), out
                )
            case "samples":
                written = {"count": _write_samples(store, out)}
            case "zones":
                written = {"count": export_zones(store, out)}
            case "events":
                write_csv(out, ("time_s", "robot", "event"), events := stored_events(store))
                written = {"count": len(events)}
            case _:
                (product := Product(layer, levels, out_crs)).check(out)
                quantity = None if value is None else quantity_named(store.mission_of_all, value)
                series, notes = _gauge_of(store, quantity, gauge, hints)
                written = {"count": _write_mapped(store, out, product, quantity, cells, series)}
                written |= {} if series is None else {"gauge_level": series.level, "notes": notes}
    return {"out": str(out), "layer": layer, **written}


def export_text(result: dict[str, Any]) -> str:
    if result["layer"] == "routes":
        return routes_text(result)
    gauge = [f"The map is as at a gauge's reading of {result['gauge_level']:g}."] if "notes" in result else []
    lines = "".join(f"{plain(line, 999)}\n" for line in (*gauge, *result.get("notes", ())))
    if result["out"].lower().endswith(".html"):
        return f"{lines}The report is in {result['out']}"
    things = {"map": "cells", "contour": "features", "depths": "rows"}.get(result["layer"], result["layer"])
    return f"{lines}Wrote {result['count']:,} {things} to {result['out']}"


def _spare_the_run(store: Store, out: Path) -> None:
    if out.exists() and any(
        path.exists() and path.samefile(out) for path in (store.folder / name for name in EXPORTS)
    ):
        raise BadInputError(f"--out {out} is one of the run's own files. Choose another name.")


def _gauge_of(
    store: Store, quantity: Quantity | None, options: GaugeOptions, hints: Hints
) -> tuple[Gauge | None, list[str]]:
    """On the run's clock, which a gauge with no dates must count in."""
    if options.path is None:
        return None, []
    file, sensor = options.open(hints), store.mission.sensor
    samples = list(store.samples()) if quantity is None else samples_of(quantity, store.samples())
    if not samples:
        return None, []
    kind, began_s = ("dates", store.run.started_unix_s) if "dates" in file.times else ("numbers", 0.0)
    times_s, values = np.transpose([(began_s + sample.time_s, sample.value) for sample in samples])
    unit, shore_value = (sensor.unit, sensor.shore_value) if quantity is None else (quantity.unit, None)
    gauge, notes = file.during(times_s, kind, values, unit, shore_value)
    return shifted(gauge, -began_s), notes


def _write_mapped(
    store: Store,
    out: Path,
    product: Product,
    quantity: Quantity | None,
    cells: int | None,
    gauge: Gauge | None,
) -> int:
    """Returns the count of cells, features or rows."""
    mission, is_report = store.mission_of_all, out.suffix.lower() == ".html"
    grid = grid_in(product.out_crs, mission.area.region(), mission.area.frame(), cells or MAP_CELLS)
    if not grid.inside.any():
        raise BadInputError("no cell's centre lies in the area. Raise --cells.")
    if quantity is None:
        outcome = outcome_of(store, grid if cells or product.out_crs else None, gauge)
        if not outcome.summary["learned"]:
            raise BadInputError(f"the run in {store.folder} has no samples yet, so there is no map.")
        if product.layer == "depths":
            return write_depths(out, outcome.summary)
        if product.layer == "contour" and outcome.contour is not None and not product.levels:
            write_features(out, features := outcome.contour.features(), outcome.sheet.frame)
            return len(features)
        sheet, account = outcome.sheet, account_of(store, outcome, gauge) if is_report else None
    else:
        if not (further := further_map(store, quantity, grid, gauge)).learned:
            raise BadInputError(
                f"the run has no usable reading of {plain(quantity.name)}, so there is no map."
            )
        sheet, account = further.sheet, further_account(store, further, gauge) if is_report else None
    sheet = replace(sheet, levels=product.levels)
    if product.layer == "contour":
        return write_isolines(out, sheet)
    write_map(out, sheet, account)
    return int(grid.inside.sum())


def _write_samples(store: Store, out: Path) -> int:
    left_out = (written_summary(store.folder).get("levelling") or {}).get("left_out", ())
    columns, lazy_rows = sample_table(store, left_out)
    rows = list(lazy_rows)
    if out.suffix.lower() == ".csv":
        write_csv(out, columns, rows)
        return len(rows)
    frame, sensor = store.mission.area.frame(), store.mission.sensor
    points = np.reshape([(row[columns.index("x_m")], row[columns.index("y_m")]) for row in rows], (-1, 2))
    further = columns[columns.index("spike") + 1 : columns.index("value_flag")]
    properties = (
        {
            name: (float(str(cell)) if cell else None) if name in further else cell
            for name, cell in zip(columns, row, strict=True)
            if name not in ("lat", "lon")
        }
        for row in rows
    )
    features = point_features(points, properties, frame)
    write_features(out, features, frame, quantity=sensor.quantity, unit=sensor.unit)
    return len(rows)
