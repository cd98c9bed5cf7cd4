"""How well a run's own model predicts stretches of track, and whole robots' tracks, that it was not shown."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edge.levelling.leveller import PRIOR, Leveller, Reading
from edge.mission.schema import Mission
from edge.models.base import Model
from edge.models.window import WindowGP
from edge.protocol.messages import Gauge, Sample
from edge.survey.engine import SurveyEngine
from edge.survey.preprocess import Preprocessor
from edge.util.arrays import Floats

FOLDS = 5
_MOST_ROBOTS = 5  # that are left out in turn
_FEWEST_READINGS = 20
_FEWEST_STRETCHES = 3 * FOLDS
_AMPLE_READINGS = 5000  # beyond which one fold tests enough, and five would keep a station from ending


class HeldOut(NamedTuple):
    """Readings (n,), and the mean and variance that were predicted for them, noise included."""

    readings: Floats
    mean: Floats
    variance: Floats
    stretch_m: float  # infinite for a robot's whole track
    folds: int

    @property
    def rmse(self) -> float:
        return math.sqrt(np.mean((self.readings - self.mean) ** 2))

    @property
    def coverage_95(self) -> float:
        return float(np.mean((self.readings - self.mean) ** 2 <= 1.96**2 * self.variance))


def cross_validate(mission: Mission, samples: Sequence[Sample], gauge: Gauge | None = None) -> HeldOut | None:
    """None with too few samples.

    A stretch is as long as the tracks are apart, so that its readings are as far from the nearest that the
    model has as the ground between the tracks is.
    """
    readings = _levelled(mission, samples, gauge)
    if len(readings) < _FEWEST_READINGS:
        return None
    step_m, apart_m = _spacing_m(mission, len(readings))
    length = max(min(round(apart_m / step_m), len(readings) // _FEWEST_STRETCHES), 1)
    taken, folds = defaultdict[str, int](int), []
    for reading in readings:
        # Robots begin in different folds, or all would be hidden at the same times.
        folds.append((taken[reading.robot] // length + mission.names.index(reading.robot)) % FOLDS)
        taken[reading.robot] += 1
    span_s = 2.0 * length * mission.survey.sample_every_s if _forgets(mission) else math.inf
    tested = range(FOLDS if len(readings) <= _AMPLE_READINGS else 1)
    parts = [_without(mission, readings, np.equal(folds, fold).tolist(), span_s) for fold in tested]
    measured, mean, variance = np.hstack(parts)
    return HeldOut(measured, mean, variance, length * step_m, len(tested))


def without_each_robot(
    mission: Mission, samples: Sequence[Sample], gauge: Gauge | None = None
) -> HeldOut | None:
    """Each is tested where the others have surveyed. None if that is too little, or the model forgets."""
    readings = [] if _forgets(mission) else _levelled(mission, samples, gauge)
    counts = Counter(reading.robot for reading in readings)
    if len(counts) < 2:
        return None
    places = np.array([(reading.x_m, reading.y_m) for reading in readings])
    reach_m, parts = 0.5 * _spacing_m(mission, len(readings))[1], [np.empty((3, 0))]
    for robot, _ in counts.most_common(_MOST_ROBOTS if len(readings) <= _AMPLE_READINGS else 1):
        is_own = np.array([reading.robot == robot for reading in readings])
        is_used = np.asarray(KDTree(places[~is_own]).query(places)[0]) <= reach_m
        if (is_own & is_used).any():
            parts.append(
                _without(mission, list(compress(readings, is_used)), is_own[is_used].tolist(), math.inf)
            )
    measured, mean, variance = np.hstack(parts)
    return (
        HeldOut(measured, mean, variance, math.inf, len(parts) - 1) if len(mean) >= _FEWEST_READINGS else None
    )


def _levelled(mission: Mission, samples: Sequence[Sample], gauge: Gauge | None) -> list[Reading]:
    known = (sample for sample in samples if sample.robot in mission.names)  # a resumed run may have others
    passed, leveller = Preprocessor(mission).sift(known, is_all=True).readings, Leveller(mission)
    leveller.set_gauge(gauge)
    levelled, _ = leveller.take(passed, is_all=True, may_begin_again=False)
    return sorted((each for each in levelled if each.robot != PRIOR), key=lambda each: each.time_s)


def _spacing_m(mission: Mission, count: int) -> tuple[float, float]:
    """Of so many readings along their tracks, and of the tracks."""
    step_m = mission.fleet.speed_m_s * mission.survey.sample_every_s
    return step_m, mission.area.region().area_m2 / (count * step_m)


def _forgets(mission: Mission) -> bool:
    model = mission.model
    return model.kind in ("window", "bayes", "local") or bool(model.useful_for_s)


def _without(mission: Mission, readings: list[Reading], are_hidden: list[bool], span_s: float) -> Floats:
    """Rows of readings, means and variances. A model that forgets is asked at the end of each span."""
    model, parts, waiting, knows = SurveyEngine(mission).model, [np.empty((3, 0))], [], False
    first_s = readings[0].time_s
    pairs = zip(readings, are_hidden, strict=True)
    for _, span in groupby(pairs, lambda pair: (pair[0].time_s - first_s) // span_s):
        latest = {}
        for reading, is_hidden in span:
            latest[reading.robot] = reading.x_m, reading.y_m
            if is_hidden:
                waiting.append(reading)
                continue
            if isinstance(model, WindowGP) and mission.model.radius_m:
                model.focus(list(latest.values()))
            model.add(reading.x_m, reading.y_m, reading.time_s, reading.value)
            knows = True
        if waiting and knows:
            parts.append(_predict(mission, model, waiting))
            waiting = []
    return np.hstack(parts)


def _predict(mission: Mission, model: Model, readings: list[Reading]) -> Floats:
    mean, variance = model.predict([(each.x_m, each.y_m, each.time_s) for each in readings])
    noise = float(model.describe().get("noise", mission.noise))
    scatter = np.maximum(noise * mean, mission.noise) if mission.model.transform == "log" else noise
    return np.array([[each.value for each in readings], mean, variance + scatter**2])
