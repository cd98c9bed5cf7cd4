"""What `map` found, for a report."""

from collections.abc import Sequence
from typing import Any

from edge.util.text import significant
from station.formats.account import Account, Check

_METHOD = (
    "The map is the prediction of a Gaussian process, which is also known as kriging. Several kernels are "
    "fitted to the samples, and weighed by their evidence and by cross-validation."
)
_ABOUT_CHECKS = (
    "Each reading is predicted as if it, and all others from its place, had not been taken. On a track the "
    "next sample is a step away, which flatters any map, so there the wider test is the one to go by. The "
    "kernels are not fitted again for each test, so with few samples the error is a few per cent too low."
)


def account_of(result: dict[str, Any], lines: Sequence[str]) -> Account:
    """From the result of `map`, and the lines that it prints, of which the first says what was read."""
    hows = {"place": "each place", "gap": f"all within {significant(result['gap_m'] or 0.0, 2)} m"}
    checks = [
        Check(hows[name], errors["tested"], errors["rmse"], errors["coverage_95"])
        for name, errors in result["cross_validation"].items()
    ]
    shown_elsewhere = ("Note:", "Wrote ", "With each place", "With no sample")
    return Account(
        origin=lines[0],
        warnings=result["notes"],
        figures={
            "Samples": f"{result['samples']:,}",
            "Rows left out": f"{result['dropped']:,}",
            "Measured range": f"{significant(result['lowest'], 4)} to {significant(result['highest'], 4)}",
        },
        method=[_METHOD, " ".join(line for line in lines[1:] if not line.startswith(shown_elsewhere))],
        checks=checks,
        checks_unit="in the logarithm" if result["log"] else result.get("unit") or "",
        about_checks=_ABOUT_CHECKS if checks else "All values are the same, so there is nothing to test.",
    )
