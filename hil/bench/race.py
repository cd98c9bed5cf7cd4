"""Timing rival implementations: in one process, in alternating rounds, once their answers agree."""

import gc
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from edge.util.errors import RunError

Rival = Callable[[int], ArrayLike]  # does piece i of the work, and gives its answer
Check = Callable[[Any, Any], float]  # how far our answers are from a peer's

OURS = "fieldfleet"
AGREEMENT = 1e-8


@dataclass(frozen=True)
class Row:
    """One measurement. If it has no `value`, `missing` says why."""

    work: str
    unit: str
    value: float | None
    aim: float | None = None
    sense: Literal["at least", "at most"] = "at least"
    figures: Mapping[str, float] = field(default_factory=dict)
    missing: str = ""

    def with_figures(self, **figures: float) -> "Row":
        return replace(self, figures={**self.figures, **figures})

    @property
    def is_met(self) -> bool | None:
        if self.value is None or self.aim is None:
            return None
        return self.value >= self.aim if self.sense == "at least" else self.value <= self.aim


@dataclass(frozen=True)
class Result:
    """Each implementation's time in a race, and how far its answers were from ours."""

    times_ms: Mapping[str, float]  # for one piece: the median over the rounds
    differences: Mapping[str, float]

    def speed_over(self, peer: str, work: str, aim: float | None = None) -> Row:
        """How many times as fast as a peer we are."""
        unit = f"times as fast as {peer}"
        if peer not in self.times_ms:
            return Row(work, unit, None, aim, missing=f"{peer} is not installed")
        ours_ms, peer_ms = self.times_ms[OURS], self.times_ms[peer]
        figures = {"ours_ms": ours_ms, "peer_ms": peer_ms, "difference": self.differences[peer]}
        return Row(work, unit, peer_ms / ours_ms, aim, figures=figures)


def lines_of(rows: Iterable[Row]) -> list[str]:
    """The rows as text, under a heading for each work."""
    lines, work = [], ""
    for row in rows:
        if row.work != work:
            lines.append(f"{(work := row.work)}:")
        if row.value is None:
            lines.append(f"  not measured: {row.missing}")
            continue
        notes = [f"{name} {value:.3g}" for name, value in row.figures.items()]
        if row.aim is not None:
            notes.insert(0, f"aim: {row.sense} {row.aim:.3g}{'' if row.is_met else ', MISSED'}")
        lines.append(f"  {row.value:.3g} {row.unit}" + (f" ({'; '.join(notes)})" if notes else ""))
    return lines


def is_installed(module: str) -> bool:
    return find_spec(module) is not None


def largest_gap(ours: Any, theirs: Any) -> float:
    return float(np.abs(np.subtract(ours, theirs)).max())


def _timed(rival: Rival, pieces: range) -> tuple[list[ArrayLike], float]:
    """The answers, and the milliseconds for one. As in `timeit`, no rubbish is collected meanwhile.

    Nor is any just before: a full collection slows whoever runs next for a millisecond or two.
    """
    gc.disable()
    try:
        began = time.perf_counter()
        return [rival(piece) for piece in pieces], 1e3 * (time.perf_counter() - began) / len(pieces)
    finally:
        gc.enable()


def race(
    rivals: Mapping[str, Rival],
    rounds: int,
    pieces: int,
    check: Check | None = largest_gap,
    tolerance: float = AGREEMENT,
    prepare: Callable[[], None] | None = None,
) -> Result:
    """The others must agree with the first rival. A round more is run, to warm the caches.

    `prepare` is called before each round, and is not timed.
    """
    times_ms, differences = np.empty((rounds + 1, len(rivals))), dict.fromkeys(rivals, 0.0)
    lanes = list(rivals.items())
    for lap in range(rounds + 1):
        answers = {}
        if prepare:
            prepare()
        for turn in range(len(lanes)):
            name, rival = lanes[lane := (lap + turn) % len(lanes)]  # each goes first in its turn
            answers[name], times_ms[lap, lane] = _timed(rival, range(lap * pieces, (lap + 1) * pieces))
        first, *others = rivals
        for name in others:
            if not (gap := check(answers[first], answers[name]) if check else 0.0) <= tolerance:
                raise RunError(
                    f"the answers of {first} and {name} differ by {gap:.2g}, so times mean nothing."
                )
            differences[name] = max(differences[name], gap)
    return Result(dict(zip(rivals, np.median(times_ms[1:], axis=0).tolist(), strict=True)), differences)
