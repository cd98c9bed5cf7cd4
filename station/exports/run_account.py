"""A run in words, for its report."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from edge.mission.quantities import further_quantities
from edge.mission.schema import Mission
from edge.models.description import model_doubts, model_text
from edge.protocol.messages import Gauge
from edge.util.text import plain, significant
from station.exports.further import FurtherMap, further_map
from station.exports.methods import for_a_paper, instruments
from station.formats.account import Account, Check, Section, Table
from station.hub.logbook import stored_events
from station.results.bathymetry import depth_table
from station.results.cross_validation import HeldOut, cross_validate, without_each_robot
from station.results.gauge import stored_gauge
from station.results.outings import whole_mission
from station.results.quality import levelling_lines, sources_table
from station.results.run_folder import Outcome, date_of
from station.results.summary_text import gaps_text, results, verdict_text
from station.storage.clock import is_set
from station.storage.store import Store

_REHEARSAL = "This is a rehearsal. Its readings come from an emulated sensor, not from the field."
_GOALS = {"map": "a map of the whole area", "contour": "a contour", "peak": "the peak"}


def account_of(store: Store, outcome: Outcome, gauge: Gauge | None = None) -> Account:
    mission, summary, sheet = whole_mission(store), outcome.summary, outcome.sheet
    samples = list(store.samples())
    gauge = gauge or stored_gauge(store)
    held_out, unit = outcome.held_out or cross_validate(mission, samples, gauge), sheet.unit_of("mean")
    mean, sd = (sheet.layers[name][sheet.grid.inside] for name in ("mean", "sd"))
    typical_sd = float(np.sqrt(np.mean(sd**2)))  # as on the page
    further = [further_map(store, quantity, sheet.grid) for quantity in further_quantities(mission)]
    checks = _checks(held_out, without_each_robot(mission, samples, gauge))
    return Account(
        origin=_origin(store),
        place=_place(mission),
        verdict=verdict_text(summary),
        problems=[problem["text"] for problem in summary["problems"]],
        warnings=list(_warnings(store, summary)),
        figures={
            "Samples": f"{summary['samples']:,}",
            "Driven over the ground": f"{summary['ground_m']:,.0f} m",
            "Under way": _duration(summary["duration_s"]),
            "Mapped range": f"{significant(mean.min(), 4)} to {significant(mean.max(), 4)} {unit}",
            "Typical uncertainty, 1 sd": f"{significant(typical_sd, 2)} {unit}",
        },
        findings=list(results(summary)),
        method=[_survey_text(mission), *_model_texts(mission, summary)],
        depths=depth_table(summary),
        sections=list(map(_section, further)),
        instruments=instruments(mission, _noises(further)),
        sources=sources_table(summary),
        for_a_paper=for_a_paper(mission, summary, checks, _day(store)),
        checks=checks,
        checks_unit=unit,
        about_checks=_about_checks(held_out, typical_sd, unit),
        held_out=None if held_out is None else np.column_stack([held_out.readings, held_out.mean]),
        robots=_robots(store),
        outings=_outings(store, summary),
        events=Table(
            ("Run's clock (h:min:s)", "Robot", "Event"),
            [(_clock(event.time_s), event.robot, event.text) for event in stored_events(store)],
        ),
    )


def further_account(store: Store, further: FurtherMap, gauge: Gauge | None = None) -> Account:
    """For a report on one further quantity."""
    mission, sheet = further.mission, further.sheet
    ground_m = sum(sum(by_boot.values()) for by_boot in store.odometers_m().values())
    summary = {
        "samples": len(further.samples),
        "ground_m": ground_m,
        "learned": further.learned,
    } | further.sources
    held_out, unit = cross_validate(mission, further.samples, gauge), sheet.unit_of("mean")
    checks = _checks(held_out, without_each_robot(mission, further.samples, gauge))
    return Account(
        origin=_origin(store),
        place=_place(mission),
        warnings=[_REHEARSAL] * store.run.is_rehearsal,
        findings=[_further_text(further), "The run's own report says what went wrong, and lists its events."],
        instruments=instruments(whole_mission(store), _noises([further])),
        sources=sources_table(summary),
        method=[*levelling_lines(summary), *_model_texts(mission, summary)],
        for_a_paper=for_a_paper(mission, summary, checks, _day(store)),
        checks=checks,
        checks_unit=unit,
        about_checks=_about_checks(held_out, float(np.sqrt(np.nanmean(sheet.layers["sd"] ** 2))), unit),
        held_out=None if held_out is None else np.column_stack([held_out.readings, held_out.mean]),
    )


def _noises(further: list[FurtherMap]) -> dict[str, float]:
    return {each.quantity.column: each.mission.sensor.noise for each in further if each.learned}


def _section(further: FurtherMap) -> Section:
    name, unit = further.quantity.name, further.quantity.unit
    title = plain(f"Further quantity: {name}{f' ({unit})' if unit else ''}")
    if not further.learned:
        return Section(title, None, ["The run has no usable reading of it."])
    texts = [
        _further_text(further),
        *levelling_lines(further.sources),
        *_model_texts(further.mission, {"learned": further.learned}),
    ]
    return Section(title, further.sheet, texts)


def _further_text(further: FurtherMap) -> str:
    mean, sd = (further.sheet.layers[name][further.sheet.grid.inside] for name in ("mean", "sd"))
    unit, typical_sd = f" {further.sheet.unit_of('mean')}".rstrip(), float(np.sqrt(np.mean(sd**2)))
    flagged = sum(sum(counts.values()) for counts in further.sources["flagged"].values())
    return (
        f"Of {len(further.samples):,} readings, {flagged:,} are flagged and left out. "
        f"The map runs from {significant(mean.min(), 4)} to "
        f"{significant(mean.max(), 4)}{unit}, with a typical uncertainty (1 sd) of "
        f"{significant(typical_sd, 2)}{unit}."
    )


def _day(store: Store) -> str | None:
    is_dated = is_set(store.run.started_unix_s) and not store.run.is_rehearsal
    return date_of(store, 0.0)[:10] if is_dated else None


def _origin(store: Store) -> str:
    count, run = len(store.mission_of_all.robots), store.run
    name = f"Run “{plain(store.folder.resolve().name)}”"
    fleet = f"{count} {'robot' if count == 1 else 'robots'}"
    if run.is_rehearsal:
        return f"{name}, a rehearsal with {fleet}."
    began = f"begun on {date_of(store, 0.0)[:16].replace('T', ' at ')} UTC"
    return f"{name} (number {run.id}) with {fleet}, {began if is_set(run.started_unix_s) else 'undated'}."


def _place(mission: Mission) -> str:
    region, frame = mission.area.region(), mission.area.frame()
    low, high = region.rings[0].min(axis=0), region.rings[0].max(axis=0)
    size = "{} ha, {:,.0f} m by {:,.0f} m".format(significant(region.area_m2 / 1e4, 3), *(high - low))
    if frame is None:
        return f"An area of {size}, which the mission does not place on the globe."
    lat, lon = frame.to_globe(*(low + high) / 2)
    north, east = "S" if lat < 0 else "N", "W" if lon < 0 else "E"
    return f"An area of {size}, around {abs(lat):.5f}° {north}, {abs(lon):.5f}° {east}."


def _warnings(store: Store, summary: dict[str, Any]) -> Iterator[str]:
    yield from gaps_text(summary)
    if store.run.is_rehearsal:
        yield _REHEARSAL
    if not store.mission.sensor.unit:
        yield "The mission gives no sensor.unit, so values are in whichever unit the sensor sent."


def _survey_text(mission: Mission) -> str:
    sensor, survey = mission.sensor, mission.survey
    planned = "by the robots among themselves" if mission.plans_on_board else "at the station"
    planned = "by each robot within its own lease" if mission.has_leases else planned
    noise = f"{sensor.noise:g} {sensor.unit}".strip()
    lag = f" The probe's lag of {sensor.lag_s:g} s is undone." if sensor.lag_s else ""
    spikes = " Readings far from their neighbours on the track are left out." if sensor.despike else ""
    return (
        f"The goal was {_GOALS[survey.goal]}. Routes were chosen {planned}, with the planner "
        f"“{mission.planner_kind}”. Each robot was set to drive at {mission.fleet.speed_m_s:g} m/s and to "
        f"take a sample every {survey.sample_every_s:g} s, with a stated noise of {noise}."
        f"{lag}{spikes}"
    )


def _model_texts(mission: Mission, summary: dict[str, Any]) -> Iterator[str]:
    learned = summary["learned"]
    is_log = mission.model.transform == "log"
    of, unit = ("The field's natural logarithm", "") if is_log else ("The field", mission.sensor.unit)
    phrases = {
        "mean": "a mean of {} {unit}",
        "sd": "a standard deviation of {} {unit}",
        "length_m": "a length scale of {} m",
        "length_across_m": "one of {} m across that",
        "bearing_deg": "a long axis at {}° from north",
        "timescale_s": "a timescale of {} s",
        "noise": "a noise of {} {unit}",
    }
    found = [
        text.format(significant(learned[key], 3), unit=unit).rstrip()
        for key, text in phrases.items()
        if key in learned
    ]
    kernel = f", and the kernel {learned['kernel']}" if "kernel" in learned else ""
    yield f"The map is the prediction of {model_text(mission)}. {of} has {', '.join(found)}{kernel}."
    yield from (f"Note: {doubt}" for doubt in model_doubts(mission))


def _checks(stretches: HeldOut | None, robots: HeldOut | None) -> list[Check]:
    hows = f"stretches of {significant(stretches.stretch_m, 2)} m" if stretches else "", "each whole robot"
    return [
        Check(how, len(held_out.readings), held_out.rmse, held_out.coverage_95)
        for how, held_out in zip(hows, (stretches, robots), strict=True)
        if held_out is not None
    ]


def _about_checks(held_out: HeldOut | None, map_sd: float, unit: str) -> str:
    if held_out is None:
        return "There are too few samples to test the map on."
    spread, expected, overall = (
        f"{significant(float(value), digits)} {unit}".rstrip()
        for value, digits in (
            (held_out.readings.std(), 3),
            (np.sqrt(held_out.variance.mean()), 2),
            (map_sd, 2),
        )
    )
    times = f" {held_out.folds} times, each time" if held_out.folds > 1 else ""
    return (
        f"The tracks are cut into stretches, and the model is built afresh{times} without some of them. It "
        "then predicts the readings that it has not seen. Single readings are not left out, since the next "
        f"one is only a step away and would flatter any map. The readings themselves vary by {spread}, which "
        f"is the error of a flat map. The model expected to miss these by {expected}. Over the whole area it "
        f"expects {overall}, and ground far from every track is not tested. A whole robot that is left out "
        "is tested only near the others' tracks."
    )


def _robots(store: Store) -> Table:
    counts, odometers_m = Counter(sample.robot for sample in store.samples()), store.odometers_m()
    water_m = store.water_m()
    rows = [
        (
            name,
            f"{counts[name]:,}",
            f"{sum(odometers_m.get(name, {}).values()):,.0f} m",
            f"{water_m.get(name, 0.0):,.0f} m",
        )
        for name in store.mission_of_all.names
    ]
    return Table(("Robot", "Samples", "Reported over the ground", "Reported through the water"), rows)


def _outings(store: Store, summary: dict[str, Any]) -> Table | None:
    is_dated = _day(store) is not None
    rows = [
        (
            str(one["outing"]),
            f"{date_of(store, one['began_s'])[:16].replace('T', ' ')} UTC"
            if is_dated
            else _clock(one["began_s"]),
            _duration(one["duration_s"]),
            ", ".join(one["robots"]),
            f"{one['samples']:,}",
            f"{one['ground_m']:,.0f} m",
            str(one["new_batteries"]),
        )
        for one in summary.get("outings", ())
    ]
    columns = ("Outing", "Begun", "Under way", "Robots", "Samples", "Over the ground", "New batteries")
    return Table(columns, rows) if rows else None


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def _clock(seconds: float) -> str:
    minutes, rest = divmod(max(int(seconds), 0), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
