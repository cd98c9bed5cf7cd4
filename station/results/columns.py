"""The columns of samples.csv that hold what did not steer the survey."""

import math
from collections.abc import Sequence

import numpy as np

from edge.mission.channels import ALIGNED, channels
from edge.mission.schema import Mission
from edge.protocol.messages import Sample

_LONGEST_GAP_S = 3.0  # between readings to interpolate, beyond two sample periods


def further_columns(mission: Mission, samples: Sequence[Sample]) -> dict[str, list[float]]:
    """A value for each of the `samples`, which are in order of time; NaN where there is none.

    A probe that lags shows the water of one time constant ago. So for each such quantity a further column
    gives what the probe read that much later, which belongs to the sample's own place.
    """
    lags_s: dict[str, dict[str, float]] = {}
    for robot in mission.robots:
        for channel in channels(robot):
            lags_s.setdefault(channel.column, {})[robot.name] = channel.lag_s
    logged = {name for sample in samples for name in sample.others}
    columns = {}
    for name in [*(name for name in lags_s if name in logged), *sorted(logged - set(lags_s))]:
        columns[name] = values = [sample.others.get(name, math.nan) for sample in samples]
        if any(lags_s.get(name, {}).values()):
            gap_s = 2.0 * mission.survey.sample_every_s + _LONGEST_GAP_S
            columns[name + ALIGNED] = _aligned(samples, values, lags_s[name], gap_s)
    return columns


def _aligned(
    samples: Sequence[Sample], values: list[float], lags_s: dict[str, float], gap_s: float
) -> list[float]:
    robots, times_s = np.array([s.robot for s in samples]), np.array([s.time_s for s in samples])
    raw, aligned = np.array(values), np.full(len(values), math.nan)
    for robot, lag_s in lags_s.items():
        if len(rows := np.flatnonzero((robots == robot) & np.isfinite(raw))) < 2:
            continue
        read_s = times_s[rows]
        after = np.clip(np.searchsorted(read_s, read_s + lag_s), 1, len(rows) - 1)
        is_known = (read_s + lag_s <= read_s[-1]) & (read_s[after] - read_s[after - 1] <= gap_s)
        aligned[rows] = np.where(is_known, np.interp(read_s + lag_s, read_s, raw[rows]), math.nan)
    return list(aligned)
