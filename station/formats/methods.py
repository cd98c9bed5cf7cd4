"""Sentences that every report's paragraph for a paper shares."""

from collections.abc import Sequence
from typing import Any

from edge.levelling.findings import findings_text
from edge.util.text import significant
from station.formats.account import Check


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def levelling_sentences(levelling: dict[str, Any] | None, unit: str) -> str:
    if not (levelling and (levelling["terms"] or levelling["has_gauge"])):
        return ""
    gauge = ["A gauge's series, interpolated linearly in time, was subtracted first."] * levelling[
        "has_gauge"
    ]
    return " ".join(
        ["The readings were levelled before interpolation.", *gauge, *findings_text(levelling, unit)]
    )


def validation_sentence(checks: Sequence[Check], unit: str) -> str:
    """Of the test with the greatest error, since the kinder ones flatter the map."""
    if not checks:
        return ""
    check = max(checks, key=lambda check: check.rmse)
    error = f"{significant(check.rmse, 2)} {unit}".rstrip()
    return (
        f"Cross-validation, leaving out {check.how}, gave a root-mean-square error of {error}, with "
        f"{100 * check.coverage_95:.0f} % of {check.tested:,} readings in their 95 % prediction intervals."
    )
