"""A run's summary in plain words."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edge.protocol.messages import Stage
from edge.util.text import significant


def summary_text(summary: dict[str, Any], folder: Path) -> str:
    ground_m, water_m = summary["ground_m"], summary["water_m"]
    driven = f"{summary['distance_m']:.0f} m"
    if abs(water_m - ground_m) > max(0.01 * ground_m, 1.0):
        driven = f"{ground_m:.0f} m of ground ({water_m:.0f} m through the water)"
    head = f"{summary['samples']} samples over {driven} in {summary['duration_s']:.0f} s."
    return "\n".join([head, *mishaps(summary), *results(summary), f"The run is in {folder}"])


def mishaps(summary: dict[str, Any]) -> Iterator[str]:
    if (fence := summary.get("fence_breaches")) and fence["count"]:
        times = "once" if fence["count"] == 1 else f"{fence['count']} times"
        yield (
            f"Robots crossed the fence {times} ({fence['under_power']} under power), by as much as "
            f"{significant(fence['deepest_m'], 2)} m."
        )
    if not summary["finished"]:
        yield "The survey was ended before it had finished."
    elif summary["reached_until_sd"] is False:
        yield "The budget ran out before the map was as good as survey.until_sd asks."
    if summary["lost"]:
        yield f"Not heard at the end: {', '.join(summary['lost'])}. Any samples not sent are on their cards."
    for name, short_m in summary["short_of_home_m"].items():
        yield f"{name} stopped {short_m:.0f} m from home: it could not safely get nearer."
    if ashore := [name for name, stage in summary["stages"].items() if stage == Stage.ASHORE]:
        yield f"Did not leave the dock: {', '.join(ashore)}."
    if afloat := [
        name for name, stage in summary["stages"].items() if stage in (Stage.WAITING, Stage.COMING_IN)
    ]:
        yield f"Still on the way in to the dock: {', '.join(afloat)}."
    if summary["spikes"]:
        yield f"Spikes left out of the map, and flagged in samples.csv: {summary['spikes']}."
    if summary["unreachable_m2"]:
        yield f"No way leads to {summary['unreachable_m2']:,} m² of the area. There the map is a guess."


def results(summary: dict[str, Any]) -> Iterator[str]:
    unit = f" {summary['unit']}".rstrip()
    if summary["finished"] and summary["reached_until_sd"]:
        yield "The map is as good as survey.until_sd asks."
    yield from _findings(summary, unit)
    if summary.get("rmse") is not None:
        yield (
            f"The map is off by {significant(summary['rmse'], 3)}{unit} (RMSE), on a field that varies by "
            f"{significant(summary['field_sd'], 3)}{unit}. Its 95 % intervals hold the truth in "
            f"{100 * summary['coverage_95']:.0f} % of cells."
        )
    if summary.get("min_separation_m") is not None:
        yield f"The robots kept at least {summary['min_separation_m']:.1f} m apart."


def _findings(summary: dict[str, Any], unit: str) -> Iterator[str]:
    if contour := summary.get("contour"):
        yield (
            f"{contour['area_above_m2']:,} m² lie above {contour['level']:g}{unit}: surely "
            f"{contour['surely_above_m2']:,} m², and possibly {contour['possibly_above_m2']:,} m²."
        )
    if peak := summary.get("peak"):
        value, most = (significant(number, 4) for number in (peak["value"], peak["maximum_95"][1]))
        yield (
            f"The peak is {value} ± {significant(1.96 * peak['sd'], 2)}{unit}, at [{peak['x_m']:.1f}, "
            f"{peak['y_m']:.1f}]. The true maximum is very likely within "
            f"{significant(peak['within_95_m'], 2)} m of there, and at most {most}{unit}."
        )
        if spike := peak["higher_spike"]:
            yield (
                f"But that leaves out a reading of {significant(spike['value'], 4)}{unit} at "
                f"[{spike['x_m']:.1f}, {spike['y_m']:.1f}], which looked like a spike. If it was a narrow "
                "hot spot, the peak is there: sample more often, or set sensor.despike = false."
            )


def bearing_text(bearing_deg: float) -> str:
    """The nearest of four lines across the compass."""
    lines = ("north to south", "north-east to south-west", "east to west", "north-west to south-east")
    return lines[round(bearing_deg / 45.0) % len(lines)]
