"""What `map` found, in plain words."""

from typing import Any

from station.runfolder import significant

_TEXTURES = {
    "matern12": "rough",
    "spherical": "rough",
    "matern32": "fairly smooth",
    "matern52": "smooth",
    "squared-exponential": "very smooth",
}
_POINTS = ("north-south", "north-east to south-west", "east-west", "north-west to south-east")


def map_text(result: dict[str, Any]) -> str:
    lowest, highest = (significant(result[key], 4) for key in ("lowest", "highest"))
    of_log = " in the natural logarithm" if result["log"] else ""
    lines = [f"{result['samples']:,} samples of {result['quantity']}, from {lowest} to {highest}."]
    if models := result["models"]:
        features = " On top of that: ".join(
            _term_text(term, result["clock"], of_log) for term in models[0]["terms"]
        )
        lines += [
            f"The field: {features}",
            f"Single readings scatter by {significant(models[0]['noise'], 2)}{of_log}.",
        ]
        if len(models) > 1:
            lines.append(
                f"The map averages {len(models)} models, of which that one weighs {models[0]['weight']:.0%}."
            )
    for name, errors in result["cross_validation"].items():
        left_out = (
            "each place"
            if name == "place"
            else f"all within {_distance(result['gap_m'])}, as between the tracks,"
        )
        lines.append(
            f"With {left_out} left out, readings are predicted to {significant(errors['rmse'], 4)}{of_log} "
            f"(RMSE of {errors['tested']:,}), and {errors['coverage_95']:.0%} lie in their 95% interval."
        )
    lines += [f"Note: {note}" for note in result["notes"]]
    when = "" if result["when"] is None else f", for the time {result['when']}"
    return "\n".join([*lines, f"Wrote {result['points']:,} points to {result['out']}{when}."])


def _term_text(term: dict[str, Any], clock: str | None, of_log: str) -> str:
    size = f"about {_distance(term['length_m'])} across"
    if "bearing_deg" in term:
        way = f"{_POINTS[round(term['bearing_deg'] / 45.0) % 4]}, {term['bearing_deg']:.0f}°"
        size = (
            f"about {_distance(term['length_m'])} long ({way}) and {_distance(term['length_across_m'])} wide"
        )
    lasting = f" and last about {_duration(term['timescale_s'], clock)}" if "timescale_s" in term else ""
    return (
        f"{_TEXTURES[term['kernel']]} features ({term['kernel']}) that are {size}, "
        f"vary by {significant(term['sd'], 2)}{of_log}{lasting}."
    )


def _distance(metres: float) -> str:
    return f"{significant(metres / 1000.0, 2)} km" if metres >= 2000 else f"{significant(metres, 2)} m"


def _duration(seconds: float, clock: str | None) -> str:
    if clock != "dates":
        return f"{significant(seconds, 2)} in the unit of the times"
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    name, size = next((unit for unit in units if seconds >= 1.5 * unit[1]), ("seconds", 1))
    return f"{significant(seconds / size, 2)} {name}"
