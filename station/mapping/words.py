"""What `map` found, in plain words."""

from collections.abc import Iterator
from typing import Any

from edge.util.text import plain, significant
from station.importers.account import Account
from station.results.summary_text import bearing_text

_TEXTURES = {
    "matern12": "rough",
    "spherical": "rough",
    "matern32": "fairly smooth",
    "matern52": "smooth",
    "squared-exponential": "very smooth",
}


def map_text(result: dict[str, Any]) -> str:
    when = "" if result["when"] is None else f", for the time {result['when']}"
    lines = [
        *(Account(**read).text() for read in result["read"]),
        *found_lines(result),
        *(f"Note: {plain(note, 999)}" for note in result["notes"]),
        f"Wrote {result['points']:,} points to {result['out']}{when}.",
    ]
    return "\n".join(lines)


def found_lines(result: dict[str, Any]) -> list[str]:
    lowest, highest = (significant(result[key], 4) for key in ("lowest", "highest"))
    of_log, times = " in the natural logarithm" if result["log"] else "", result["times"]
    span = "" if times is None else f", at times from {times[0]} to {times[1]}"
    extent = plain(f"{result['quantity']}, from {lowest} to {highest} {result['unit']}".rstrip(), 999)
    return [
        f"{result['samples']:,} samples of {extent}{span}.",
        *_model_lines(result, of_log),
        *_error_lines(result, of_log),
    ]


def _model_lines(result: dict[str, Any], of_log: str) -> Iterator[str]:
    if not (models := result["models"]):
        return
    best = models[0]
    if len(models) > 1:
        yield f"The map averages {len(models)} models. By the likeliest ({best['weight']:.0%} of the weight):"
    for index, term in enumerate(best["terms"]):
        yield f"{'It also' if index else 'The field'} has {_term_text(term, result, of_log)}"
    yield f"Single readings scatter by {significant(best['noise'], 2)}{of_log}."


def _error_lines(result: dict[str, Any], of_log: str) -> Iterator[str]:
    for name, errors in result["cross_validation"].items():
        trial = "With each place left out"
        if name == "gap":
            trial = f"With no sample within {_distance(result['gap_m'])}, as between the tracks"
        yield (
            f"{trial}, the RMSE over {errors['tested']:,} readings is {significant(errors['rmse'], 4)}"
            f"{of_log}, and {errors['coverage_95']:.0%} lie in their 95% interval."
        )


def _term_text(term: dict[str, Any], result: dict[str, Any], of_log: str) -> str:
    length, is_vast = _distance(term["length_m"]), term["length_m"] > result["side_m"]
    size = "wider than the area" if is_vast else f"about {length} across"
    if "bearing_deg" in term:
        way = f"{bearing_text(term['bearing_deg'])}, {term['bearing_deg']:.0f}°"
        size = f"{term['length_m'] / term['length_across_m']:.1f} times as long ({way}) as wide, and "
        size += "longer than the area" if is_vast else f"about {length} long"
    lasting = (
        f", and last about {_duration(term['timescale_s'], result['clock'])}" if "timescale_s" in term else ""
    )
    return (
        f"{_TEXTURES[term['kernel']]} features ({term['kernel']}) that are {size}. "
        f"They vary by {significant(term['sd_within'], 2)}{of_log}{lasting}."
    )


def _distance(metres: float) -> str:
    return f"{significant(metres / 1000.0, 2)} km" if metres >= 2000 else f"{significant(metres, 2)} m"


def _duration(seconds: float, clock: str | None) -> str:
    if clock != "dates":
        return f"{significant(seconds, 2)} in the unit of the times"
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, size = next((unit for unit in units if seconds >= 1.5 * unit[1]), ("seconds", 1))
    return f"{significant(seconds / size, 2)} {name}"
