"""An estimate, before any is driven, of how many outings `survey.until_sd` needs.

The tracks are taken to be parallel lanes, evenly spaced. The widest spacing at which kriging leaves the
wanted mean variance gives their length, and each outing adds what its budgets leave after the ways there.
"""

import math
from typing import Any

import numpy as np

from edge.mission.dock import dock_of
from edge.mission.schema import Mission
from edge.models.initial import first_length_m, first_sd
from edge.util.arrays import Floats
from edge.util.text import significant

MOST = 100  # outings
_LANES, _READINGS = 6, 21  # of the patch that is kriged, and along each lane
_BISECTIONS = 16
_AREA_POINTS = 400


def estimate_outings(mission: Mission) -> dict[str, Any] | None:
    """None without `until_sd`. A count is None where `MOST` are not enough, or none can be given."""
    if (wanted_sd := mission.survey.until_sd) is None:
        return None
    model, unit = mission.model, f" {mission.sensor.unit}".rstrip()
    if model.useful_for_s or model.transform == "log":
        why = "a logarithm" if model.transform == "log" else "a field that changes, as old samples fade"
        return {"count": None, "range": None, "text": f"Outings are not estimated for {why}."}
    values = [value for *_, value in mission.prior_samples]
    sd, source = model.sd or first_sd(mission), "model.sd" if model.sd else "a guess"
    if not model.sd and len(values) > 1 and np.std(values):
        sd, source = float(np.std(values)), "the prior samples"
    length_m, useful_m = first_length_m(mission), _useful_m(mission)
    count, fewest, most = (_count(mission, sd, share * length_m, useful_m) for share in (1.0, 2.0, 0.5))
    text = (
        f"Outings for an error of {wanted_sd:g}{unit}: {'about ' * bool(count)}{_words(count)} "
        f"({_words(fewest)} if the features are twice as long, {_words(most)} if half). That assumes a "
        f"steady Matérn {'5/2' if _is_smooth(mission) else '3/2'} field that varies by "
        f"{significant(sd, 2)}{unit} ({source}) over {significant(length_m, 2)} m "
        f"({'model.length_m' if model.length_m else 'a guess'}), "
        f"{useful_m:,.0f} m of evenly spaced track over the whole area in each outing, still water, and "
        "batteries that last or are changed."
    )
    if source == "a guess" or not model.length_m:
        text += " For a better figure, set model.sd and model.length_m to what an earlier run has learned."
    return {"count": count, "range": [fewest, most], "text": text}


def _words(count: int | None) -> str:
    return f"over {MOST}" if count is None else str(count)


def _is_smooth(mission: Mission) -> bool:
    return mission.model.kernel == "matern52"


def _useful_m(mission: Mission) -> float:
    """Of the fleet's budget. Half of the way to the average place, and back, is over water that is known."""
    points, dock = mission.area.region().spread(_AREA_POINTS), dock_of(mission)
    ways, useful_m = 1 + mission.survey.return_home, 0.0
    for index, robot in enumerate(mission.robots):
        away_m = float(np.hypot(*(points - robot.start).T).mean()) if len(points) else 0.0
        way_m = max(0.5 * away_m, dock.ways_in_m[index] if dock else 0.0)
        useful_m += max(mission.budget_m - mission.reserve_m - ways * way_m, 0.0)
    return useful_m


def _count(mission: Mission, sd: float, length_m: float, useful_m: float) -> int | None:
    assert mission.survey.until_sd is not None
    area_m2, wanted = mission.area.region().area_m2, (mission.survey.until_sd / sd) ** 2
    if not useful_m:
        return None
    enough_m, too_wide_m = area_m2 / (MOST * useful_m), area_m2 / useful_m
    if _variance(mission, enough_m, sd, length_m) > wanted:
        return None
    if _variance(mission, too_wide_m, sd, length_m) <= wanted:
        return 1
    for _ in range(_BISECTIONS):
        lane_m = math.sqrt(enough_m * too_wide_m)
        if _variance(mission, lane_m, sd, length_m) <= wanted:
            enough_m = lane_m
        else:
            too_wide_m = lane_m
    known_m2 = len({(x // enough_m, y // enough_m) for x, y, *_ in mission.prior_samples}) * enough_m**2
    return max(math.ceil((area_m2 - known_m2) / enough_m / useful_m), 1)


def _variance(mission: Mission, lane_m: float, sd: float, length_m: float) -> float:
    """The mean that is left between two lanes so far apart, as a share of the field's."""
    sample_m = mission.fleet.speed_m_s * mission.survey.sample_every_s
    step_m = max(sample_m, lane_m / 4.0)  # closer readings are taken together
    across, along = np.arange(_LANES) - _LANES // 2 + 1, np.arange(_READINGS) - _READINGS // 2
    shares = (np.arange(6) + 0.5) / 6
    readings = np.add.outer(lane_m * across, 1j * step_m * along).ravel()
    targets = np.add.outer(lane_m * shares, 1j * step_m * shares).ravel()

    def correlation(apart_m: Floats) -> Floats:
        r = math.sqrt(5.0 if _is_smooth(mission) else 3.0) * apart_m / length_m
        return np.asarray((1.0 + r + _is_smooth(mission) * r**2 / 3.0) * np.exp(-r))

    among, cross = (correlation(np.abs(np.subtract.outer(readings, to))) for to in (readings, targets))
    among += np.eye(len(readings)) * ((mission.noise / sd) ** 2 * sample_m / step_m + 1e-10)
    return float(1.0 - (cross * np.linalg.solve(among, cross)).sum(axis=0).mean())
