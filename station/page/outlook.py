"""How far a survey has come: its uncertainty so far, its budget, and what the model has learned."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from edge.mission.schema import Mission
from edge.surveyor import FieldMap
from station.results.summarytext import bearing_text, significant

_MOST_POINTS = 240
_PACE_KNOWN_S = 20.0


def typical_sd(field_map: FieldMap) -> float:
    """The root of the mean variance, which is also what `survey.until_sd` is held to."""
    return math.sqrt(float(np.nanmean(field_map.sd**2)))


class History:
    """Pairs of time and uncertainty, evenly spread however long the survey is."""

    def __init__(self, points: Iterable[Sequence[float]] = ()) -> None:
        self.points = tuple((time_s, sd) for time_s, sd in points)

    def note(self, time_s: float, field_map: FieldMap) -> None:
        if not field_map.learned or not math.isfinite(sd := typical_sd(field_map)):
            return
        points = self.points
        if len(points) > 1 and points[-1][0] - points[-2][0] <= time_s / _MOST_POINTS:
            points = points[:-1]  # the newest is always there, but stays only if it is far enough on
        self.points = (*(points[::2] if len(points) >= _MOST_POINTS else points), (round(time_s, 1), sd))


class Budget(NamedTuple):
    share_left: float
    left_m: float | None  # of all robots; None if distance is no limit
    left_s: float  # until the survey is expected to end


def budget(mission: Mission, elapsed_s: float, driven_m: Sequence[float]) -> Budget:
    """`driven_m` has the robots that are still at work. Each is expected to keep the fleet's pace so far."""
    duration_s, most_m, speed_m_s = mission.survey.duration_s, mission.budget_m, mission.fleet.speed_m_s
    by_time_s = max((duration_s or math.inf) - elapsed_s, 0.0) if driven_m else 0.0
    if mission.distance_m == math.inf and mission.survey.steps is None and duration_s:
        return Budget(by_time_s / duration_s, None, by_time_s)
    left_m = [max(most_m - one_m, 0.0) for one_m in driven_m]
    if elapsed_s >= _PACE_KNOWN_S and driven_m:
        speed_m_s = min(max(sum(driven_m) / len(driven_m) / elapsed_s, 0.25 * speed_m_s), speed_m_s)
    share = min(sum(left_m) / (most_m * len(mission.robots)), by_time_s / duration_s if duration_s else 1.0)
    return Budget(share, sum(left_m), min(max(left_m, default=0.0) / speed_m_s, by_time_s))


def lessons(mission: Mission, field_map: FieldMap) -> Iterator[str]:
    """What the model has learned, in sentences."""
    learned = field_map.learned

    def amount(value: float, digits: int) -> str:
        return f"{significant(value, digits)} {mission.sensor.unit}".rstrip()

    low, high = float(np.nanmin(field_map.mean)), float(np.nanmax(field_map.mean))
    largest = max(abs(low), abs(high))
    digits = min(3 + int(math.log10(largest / (high - low))), 9) if largest > high - low > 0 else 3
    yield f"The map runs from {significant(low, digits)} to {amount(high, digits)}."
    typical, worst = 1.96 * typical_sd(field_map), 1.96 * float(np.nanmax(field_map.sd))
    yield f"It is typically good to ± {amount(typical, 2)}, and ± {significant(worst, 2)} at worst (95 %)."
    length = significant(float(learned["length_m"]), 2)
    if "length_across_m" in learned:
        bearing = bearing_text(float(learned["bearing_deg"]))
        across = significant(float(learned["length_across_m"]), 2)
        yield f"Features reach about {length} m {bearing}, and {across} m across."
    else:
        yield f"Features are about {length} m across."
    if (timescale_s := float(learned.get("timescale_s", math.inf))) < math.inf:
        yield f"The field changes in about {significant(timescale_s / 60.0, 2)} min."
    noise = float(learned["noise"])
    scatter = f"{significant(100.0 * noise, 2)} %" if "transform" in learned else amount(noise, 2)
    yield f"Single readings scatter by {scatter}."
