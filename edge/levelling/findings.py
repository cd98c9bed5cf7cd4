"""What an adjustment has found, as the keys of a summary and in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from edge.levelling.adjustment import FEWEST_READINGS, JURY, Adjustment
from edge.levelling.terms import Term
from edge.util.arrays import Floats
from edge.util.text import significant

_UNTIED = 0.1  # of the readings' sd: a level that is less sure than this is told of
_MOST_NAMED = 6
_WORSE = 1.3  # times the differences at crossings, for a gauge to be doubted


def findings(adjustment: Adjustment, left_out: list[str], gauge_level: float | None = None) -> dict[str, Any]:
    """`left_out` names the probes that disagreed. A gauge's series may have been taken off beforehand."""
    readings, crossings = adjustment.readings, adjustment.crossings
    errors = adjustment.errors(readings.probes, readings.times_s)
    common = adjustment.errors(readings.probes, readings.times_s, Term.COMMON)
    drift = adjustment.errors(readings.probes, readings.times_s, Term.DRIFT)
    sources, outings = [], dict[int, int]()
    for probe, rows, _ in readings.sources:
        outings[probe] = outings.get(probe, 0) + 1
        sources.append(
            {
                "name": readings.names[probe],
                "outing": outings[probe],
                "readings": len(rows),
                "offset": float(np.mean(errors[rows])) + adjustment.settings.known.get(probe, 0.0),
                "offset_sd": float(np.sqrt(adjustment.variance_of(adjustment.mean_columns(rows)[None])[0])),
                "drift": float(np.ptp(drift[rows])),
                "delay_s" if readings.has_clock else "delay_rows": float(adjustment.delays_s[probe]),
            }
        )
    found = {
        "relative_to": _datum_text(adjustment)
        + ("" if gauge_level is None else f", with the gauge at {round(gauge_level, 3):.9g}"),
        "has_gauge": gauge_level is not None,
        "gauge_level": gauge_level,
        "in_logarithm": bool(adjustment.settings.floor),
        "terms": [str(term) for term in Term if term in adjustment.terms]
        + ["delay"] * bool(adjustment.delays_s.any()),
        "sources": sources,
        "common_change": float(np.ptp(common)),
        "crossings": crossings.count,
        "crossing_rms_before": adjustment.raw_rms,
        "crossing_rms": crossings.rms(readings.values - errors) if crossings.count else None,
        "track_sd": adjustment.track_sd,
        "left_out": left_out,
    }
    return found | {"doubts": list(_doubts(adjustment, found))}


def gauge_doubts(adjustment: Adjustment, effects: Floats) -> list[str]:
    """Whether the tracks agreed better before these `effects` (n,) were taken off."""
    crossings, values = adjustment.crossings, adjustment.readings.values
    if crossings.count < JURY or adjustment.settings.floor or not adjustment.raw_rms:
        return []
    if adjustment.raw_rms <= _WORSE * (without := crossings.rms(values + effects)):
        return []
    return [
        f"With the gauge, tracks differ by {significant(adjustment.raw_rms, 2)} where they cross, and "
        f"without it by {significant(without, 2)}. Are its clock, unit and sign right? Is it taken off twice?"
    ]


def offsets_of(found: dict[str, Any]) -> dict[str, float]:
    """What was taken off each probe's readings, on average."""
    totals: dict[str, np.ndarray[Any, Any]] = {}
    for source in found["sources"]:
        total = totals.get(source["name"], np.zeros(2))
        totals[source["name"]] = total + source["readings"] * np.array([source["offset"], 1.0])
    return {name: float(offset / count) for name, (offset, count) in totals.items()}


def source_name(source: dict[str, Any], found: dict[str, Any]) -> str:
    has_outings = sum(other["name"] == source["name"] for other in found["sources"]) > 1
    return f"{source['name']}, outing {source['outing']}" if has_outings else str(source["name"])


def findings_text(found: dict[str, Any], unit: str) -> Iterator[str]:
    """Sentences, without the doubts. None where there is one source and nothing to tell of it."""
    unit, sources = " in the logarithm" if found["in_logarithm"] else f" {unit}".rstrip(), found["sources"]

    def amount(number: float) -> str:
        return f"{significant(number, 2)}{unit}"

    if any(source["offset"] for source in sources) and (len(sources) > 1 or not found["terms"]):
        largest = sorted(sources, key=lambda source: -abs(source["offset"]))[:_MOST_NAMED]
        each = (
            f"{source_name(one, found)} {'+' * (one['offset'] > 0)}{amount(one['offset'])}" for one in largest
        )
        yield f"Offsets taken off: {'; '.join(each)}{' and smaller ones' * (len(sources) > _MOST_NAMED)}."
    elif len(sources) > 1:
        yield f"No offset was taken off any of the {len(sources)} sources."
    if found["common_change"]:
        what = "The whole water" if len(sources) > 1 else "The water or the probe"
        yield f"{what} changed by {amount(found['common_change'])} meanwhile, which is taken off."
    if drift := max((source["drift"] for source in sources), default=0.0):
        yield f"Sources drifted by up to {amount(drift)}, which is taken off."
    for key, its_unit in (("delay_s", "s"), ("delay_rows", "rows")):
        if delay := max((source.get(key, 0.0) for source in sources), default=0.0, key=abs):
            how, by = "trail" if delay > 0 else "lead", f"{significant(abs(delay), 2)} {its_unit}"
            yield f"Readings {how} their positions by up to {by}, which is undone."
    if found["terms"] or found["has_gauge"] or any(source["offset"] for source in sources):
        yield f"The map is relative to {found['relative_to']}."
    if found["crossing_rms"] is not None:
        before = found["crossing_rms_before"]
        then = f", and {amount(before)} before levelling" if found["terms"] and before else ""
        count = found["crossings"]
        where = f"At {count:,} crossing{'s' * (count > 1)} of the tracks"
        yield f"{where}, readings differ by {amount(found['crossing_rms'])} (RMS){then}."
    if found["track_sd"]:
        yield f"So a track is off by {amount(found['track_sd'])}, which the error bars include."


def _datum_text(adjustment: Adjustment) -> str:
    readings, settings = adjustment.readings, adjustment.settings
    present = set(np.unique(readings.probes).tolist())
    names = [readings.names[probe] for probe in sorted(settings.datum & present)]
    whose = ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)
    whose = whose if 0 < len(names) < len(present) else "all readings"
    return f"the mean level of {whose}" + ", with known offsets taken off" * bool(settings.known)


def _doubts(adjustment: Adjustment, found: dict[str, Any]) -> Iterator[str]:
    readings = adjustment.readings
    for name in found["left_out"]:
        yield f"{name} disagrees with the others where their tracks cross, and is left out of the map."
    untied = [one for one in found["sources"] if one["offset_sd"] > _UNTIED * np.std(readings.values)]
    if untied:
        names = "; ".join(source_name(source, found) for source in untied[:_MOST_NAMED])
        yield (
            f"The tracks meet too little to tell an offset from the field, for {names}. The error bars allow "
            f"for up to {significant(max(one['offset_sd'] for one in untied), 2)} of that. A line across all "
            "tracks would tie them."
        )
    has_tracks = any(source.is_track for source in readings.sources) and len(readings) >= FEWEST_READINGS
    if has_tracks and not adjustment.crossings.count and found["terms"] and not adjustment.settings.has_tide:
        yield "No tracks cross, so a drift or a tide would pass for part of the field."
