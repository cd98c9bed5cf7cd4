"""Preprocessing of samples before the model: tests of their quality, and correction of the probe's lag.

Both go by one robot's own track, so they need no model and are the same for every model.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from edge.mission.channels import STEERING
from edge.mission.schema import Mission
from edge.mission.sounders import depth_column
from edge.protocol.messages import Sample
from edge.survey.flags import Check, Verdicts
from edge.survey.flat_line import FlatLineTest
from edge.survey.rate_of_change import FleetRecord, RateOfChangeTest

_NEIGHBOURS = 3  # on either side of a sample
_STEPS = 30  # that show how much the readings usually change
_FEWEST_STEPS = 8
_SPIKE, _EARLY_SPIKE = 8.0, 30.0  # usual steps
_LONGEST_MEMORY = 512  # samples
_BANK = 0.25  # metres of depth for each metre


class Probes(NamedTuple):
    """What the tests need to know of a survey, whose tracks are about `lane_m` apart."""

    noise: float
    every_s: float
    lane_m: float
    range: tuple[float, float] | None = None
    despike: bool = True
    lag_s: Callable[[str], float] = lambda robot: 0.0
    slope: float = 0.0  # that the field may take on at once, as a bottom does at the foot of a bank


class Screen:
    """Tests every robot's samples. Those that pass have the lag undone, which moves their places."""

    def __init__(self, probes: Probes) -> None:
        self._settings, self._fleet = probes, FleetRecord(probes.lane_m)
        self._probes: dict[str, _Probe] = {}
        self._steps = 0

    @property
    def failing(self) -> dict[str, Check]:
        """The robots whose probes are failing a test just now."""
        return {robot: check for robot, probe in self._probes.items() if (check := probe.failing)}

    def sift(self, samples: Iterable[Sample], is_all: bool = False) -> Verdicts:
        """A doubtful sample is held until later ones decide it, or until there are to be no more."""
        batch = Verdicts([], [])
        for sample in samples:
            if sample.robot not in self._probes:
                self._probes[sample.robot] = _Probe(self._settings, sample.robot, self._fleet)
            probe = self._probes[sample.robot]
            before = probe.flat_line.steps
            self._despike(probe.take(sample, self._steps, batch), batch)
            self._steps += probe.flat_line.steps - before
        if is_all:
            for probe in self._probes.values():
                self._despike(probe.finish(batch), batch)
            self._fleet.give_up(batch)
            for probe in self._probes.values():
                probe.spikes.judge(batch, neighbours=0)
        return batch

    def _despike(self, samples: list[Sample], batch: Verdicts) -> None:
        for sample in samples:  # which may be another robot's, that this one has borne out
            self._probes[sample.robot].spikes.take(sample, batch)


class Preprocessor(Screen):
    """The screen for a mission's robots."""

    def __init__(self, mission: Mission) -> None:
        sensor, every_s = mission.sensor, mission.survey.sample_every_s
        lane_m = mission.lane_spacing_m
        slope = _BANK if any(depth_column(mission, robot) == STEERING for robot in mission.robots) else 0.0
        super().__init__(
            Probes(sensor.noise, every_s, lane_m, sensor.range, sensor.despike, mission.lag_s, slope)
        )


class _Probe:
    """One robot's tests. Its methods return the samples that have come as far as the spike test."""

    def __init__(self, sensor: Probes, robot: str, fleet: FleetRecord) -> None:
        self._sensor = sensor
        self.flat_line, self.spikes = FlatLineTest(sensor.noise), _SpikeTest(sensor, robot)
        self._rate = RateOfChangeTest(sensor.noise, sensor.every_s, sensor.lag_s(robot), fleet, sensor.slope)
        self._latest_s, self._beyond_range = -math.inf, 0

    @property
    def failing(self) -> Check | None:
        if self._beyond_range >= _NEIGHBOURS:
            return Check.RANGE
        return Check.FLAT_LINE if self.flat_line.is_failing else Check.RATE if self._rate.is_failing else None

    def take(self, sample: Sample, fleet_steps: int, batch: Verdicts) -> list[Sample]:
        lowest, highest = self._sensor.range or (-math.inf, math.inf)
        self._beyond_range = 0 if lowest <= sample.value <= highest else self._beyond_range + 1
        if self._beyond_range:
            batch.reject([sample], Check.RANGE)
            return []
        if sample.time_s <= self._latest_s or not self._sensor.despike:
            return [sample]
        self._latest_s, passed = sample.time_s, Verdicts([], batch.rejected)
        self._rate.take(sample, passed)
        return self._without_repeats(passed.readings, sample.robot, fleet_steps, batch)

    def finish(self, batch: Verdicts) -> list[Sample]:
        passed = Verdicts([], batch.rejected)
        self.flat_line.finish(passed)
        self._rate.finish(passed)
        return passed.readings

    def _without_repeats(
        self, samples: list[Sample], robot: str, fleet_steps: int, batch: Verdicts
    ) -> list[Sample]:
        passed = Verdicts([], batch.rejected)
        for sample in samples:
            if sample.robot == robot:
                self.flat_line.take(sample, fleet_steps, passed)
            else:
                passed.readings.append(sample)
        return passed.readings


class _SpikeTest:
    """The spike test for one robot's samples, which also undoes the lag of those that pass."""

    def __init__(self, sensor: Probes, robot: str) -> None:
        self._sensor, self._lag_s = sensor, sensor.lag_s(robot)
        within_lag = math.ceil(self._lag_s / sensor.every_s)
        self._kept: deque[Sample] = deque(maxlen=min(within_lag + _NEIGHBOURS, _LONGEST_MEMORY))
        self._steps: deque[float] = deque(maxlen=_STEPS)
        self._held: deque[Sample] = deque()

    def take(self, sample: Sample, batch: Verdicts) -> None:
        newest = self._held or self._kept
        if not newest or sample.time_s > newest[-1].time_s:
            self._held.append(sample)
            self.judge(batch, _NEIGHBOURS)
            return
        # One that comes late is judged by what is left of its neighbours.
        earlier = [other for other in self._kept if other.time_s < sample.time_s]
        later = [other.value for other in (*self._kept, *self._held) if other.time_s > sample.time_s]
        if earlier and self._is_spike(sample.value, [other.value for other in earlier], later):
            batch.reject([sample], Check.SPIKE)
        else:
            batch.readings.append(without_lag([*earlier, sample], self._lag_s))

    def judge(self, batch: Verdicts, neighbours: int) -> None:
        while self._held and (len(self._held) > neighbours or self._is_calm(self._held[0].value)):
            sample, before = self._held.popleft(), [kept.value for kept in self._kept]
            if self._is_spike(sample.value, before, [held.value for held in self._held]):
                batch.reject([sample], Check.SPIKE)
                continue
            self._steps.extend(abs(sample.value - value) for value in before[-1:])
            self._kept.append(sample)
            batch.readings.append(without_lag(self._kept, self._lag_s))

    def _is_calm(self, value: float) -> bool:
        if not self._sensor.despike:
            return True
        return bool(self._steps) and abs(value - self._kept[-1].value) <= self._limit(0.0)

    def _is_spike(self, value: float, before: Sequence[float], after: Sequence[float]) -> bool:
        """Far from all its neighbours but one, since spikes may come in twos."""
        gaps = sorted(abs(value - other) for other in (*before[-_NEIGHBOURS:], *after[:_NEIGHBOURS]))
        if len(gaps) < _NEIGHBOURS or self._is_calm(value):
            return False
        # If the readings go on changing after the jump, the robot has come to a steeper gradient.
        onward = min((abs(b - a) for a, b in pairwise(after[:_NEIGHBOURS])), default=0.0)
        limit = self._limit(onward)
        return gaps[1] > limit > 0.0

    def _limit(self, onward: float) -> float:
        steps = list(self._steps)
        usual = sorted(steps)[len(steps) * 9 // 10] if steps else 0.0
        step = max(usual, *steps[-_NEIGHBOURS:], onward, math.sqrt(2.0) * self._sensor.noise)
        return step * (_SPIKE if len(steps) >= _FEWEST_STEPS else _EARLY_SPIKE)


def without_lag(track: Sequence[Sample], lag_s: float) -> Sample:
    """What the last of a robot's samples says of the field.

    A probe reads y₁ = a y₀ + (1 − a) f̄, where a = exp(−(t₁ − t₀) / lag), and f̄ is the field along the path
    between, averaged with weights that fade likewise. So f̄ is solved for, and placed at the same average
    of the positions. y₀ is at least a lag old, which keeps the noise from growing more than 1.7 times.
    """
    last = first = track[-1]
    if not lag_s or len(track) < 2:
        return last
    sums, fade = [0.0, 0.0, 0.0], 1.0
    for index in range(len(track) - 2, -1, -1):
        later, first = first, track[index]
        lags = (later.time_s - first.time_s) / lag_s
        gone = -math.expm1(-lags)
        share = 1.0 / gone - 1.0 / lags  # of the way from the first to the later
        for axis, (a, b) in enumerate(zip(_where(first), _where(later), strict=True)):
            sums[axis] += fade * gone * (a + share * (b - a))
        fade *= 1.0 - gone
        if last.time_s - first.time_s >= lag_s:
            x_m, y_m, time_s = (total / (1.0 - fade) for total in sums)
            value = (last.value - fade * first.value) / (1.0 - fade)
            return replace(last, x_m=x_m, y_m=y_m, time_s=time_s, value=value)
    # No sample is old enough. The probe is taken to have been at rest at the first.
    x_m, y_m, time_s = (total + fade * at for total, at in zip(sums, _where(first), strict=True))
    return replace(last, x_m=x_m, y_m=y_m, time_s=time_s)


def _where(sample: Sample) -> tuple[float, float, float]:
    return sample.x_m, sample.y_m, sample.time_s
