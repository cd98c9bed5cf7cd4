"""A run in words, for its report."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from edge.mission.schema import Mission
from edge.models.description import model_doubts, model_text
from edge.util.text import significant
from station.formats.account import Account, Check, Table
from station.hub.logbook import stored_events
from station.results.cross_validation import FOLDS, HeldOut, cross_validate
from station.results.run_folder import Outcome, date_of
from station.results.summary_text import mishaps, results
from station.storage.store import Store

_TRUSTED_COVERAGE = 0.85
_GOALS = {"map": "a map of the whole area", "contour": "a contour", "peak": "the peak"}


def account_of(store: Store, outcome: Outcome) -> Account:
    mission, summary, sheet = store.mission, outcome.summary, outcome.sheet
    held_out, unit = cross_validate(mission, list(store.samples())), sheet.unit_of("mean")
    mean, sd = (sheet.layers[name][sheet.grid.inside] for name in ("mean", "sd"))
    return Account(
        origin=_origin(store),
        warnings=list(_warnings(store, summary, held_out)),
        figures={
            "Samples": f"{summary['samples']:,}",
            "Driven": f"{summary['distance_m']:,.0f} m",
            "Under way": _clock(summary["duration_s"]),
            "Mapped range": f"{significant(mean.min(), 4)} to {significant(mean.max(), 4)} {unit}",
            "Median standard deviation": f"{significant(float(np.median(sd)), 2)} {unit}",
        },
        findings=list(results(summary)),
        method=[_survey_text(mission), *_model_texts(mission, summary)],
        checks=[] if held_out is None else [_check(held_out)],
        checks_unit=unit,
        about_checks=_about_checks(held_out, float(np.sqrt(np.mean(sd**2)))),
        held_out=None if held_out is None else np.column_stack([held_out.readings, held_out.mean]),
        robots=_robots(store),
        events=Table(
            ("Run's clock", "Robot", "Event"),
            [(_clock(event.time_s), event.robot, event.text) for event in stored_events(store)],
        ),
    )


def _origin(store: Store) -> str:
    count, hectares = len(store.mission.robots), store.mission.area.region().area_m2 / 1e4
    fleet = f"{count} {'robot' if count == 1 else 'robots'} on {significant(hectares, 3)} ha"
    if store.run.is_rehearsal:
        return f"A rehearsal with {fleet}."
    return f"{fleet}, from {date_of(store, 0.0)[:16].replace('T', ' at ')} UTC."


def _warnings(store: Store, summary: dict[str, Any], held_out: HeldOut | None) -> Iterator[str]:
    if store.run.is_rehearsal:
        yield "This is a rehearsal. Its readings come from an emulated sensor, not from the field."
    yield from mishaps(summary)
    if held_out is not None and held_out.coverage_95 < _TRUSTED_COVERAGE:
        yield (
            f"The error bars may be too narrow: in cross-validation only {100 * held_out.coverage_95:.0f} % "
            "of readings lay in their 95 % interval."
        )


def _survey_text(mission: Mission) -> str:
    sensor, survey = mission.sensor, mission.survey
    planned = "by the robots among themselves" if mission.fleet.mode == "peers" else "at the station"
    noise = f"{sensor.noise:g} {sensor.unit}".strip()
    lag = f" The probe's lag of {sensor.lag_s:g} s is undone." if sensor.lag_s else ""
    spikes = " Readings far from their neighbours on the track are left out." if sensor.despike else ""
    return (
        f"The goal was {_GOALS[survey.goal]}. Routes were chosen {planned}, with the planner "
        f"“{mission.planner_kind}”. Each robot drove at {mission.fleet.speed_m_s:g} m/s and took a sample "
        f"every {survey.sample_every_s:g} s, with a stated noise of {noise}."
        f"{lag}{spikes}"
    )


def _model_texts(mission: Mission, summary: dict[str, Any]) -> Iterator[str]:
    learned = summary["learned"]
    of = "The field's logarithm" if mission.model.transform == "log" else "The field"
    phrases = {
        "mean": "a mean of {}",
        "sd": "a standard deviation of {}",
        "length_m": "a length scale of {} m",
        "length_across_m": "one of {} m across that",
        "bearing_deg": "a long axis at {}° from north",
        "timescale_s": "a timescale of {} s",
        "noise": "a noise of {}",
    }
    found = [text.format(significant(learned[key], 3)) for key, text in phrases.items() if key in learned]
    kernel = f", and the kernel {learned['kernel']}" if "kernel" in learned else ""
    yield f"The map is the prediction of {model_text(mission)}. {of} has {', '.join(found)}{kernel}."
    yield from (f"Note: {doubt}" for doubt in model_doubts(mission))


def _check(held_out: HeldOut) -> Check:
    how = f"stretches of {significant(held_out.stretch_m, 2)} m"
    return Check(how, len(held_out.readings), held_out.rmse, held_out.coverage_95)


def _about_checks(held_out: HeldOut | None, map_sd: float) -> str:
    if held_out is None:
        return "There are too few samples to test the map on."
    return (
        f"The tracks are cut into stretches, and the model is built afresh {FOLDS} times, each time without "
        "some of them. It then predicts the readings that it has not seen. Single readings are not left out, "
        "since the next one is only a step away and would flatter any map. The readings themselves vary by "
        f"{significant(float(held_out.readings.std()), 3)}, which is the error of a flat map. The model "
        f"expected to miss these by {significant(float(np.sqrt(held_out.variance.mean())), 2)}. Over the "
        f"whole area it expects {significant(map_sd, 2)}, and ground far from every track is not tested."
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
        for name in store.mission.names
    ]
    return Table(("Robot", "Samples", "Over the ground", "Through the water"), rows)


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
