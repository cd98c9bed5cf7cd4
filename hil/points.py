"""A survey by point vehicles, which is quick: the real model and planner, with no devices and no traffic."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from edge.arrays import Point
from edge.fleet.pilot import lead_m
from edge.fleet.waters import roadmap_of
from edge.geo.region import between, path_length
from edge.geo.roadmap import Roadmap
from edge.link.messages import Sample
from edge.mission.schema import Mission
from edge.planners.ahead import at_launch
from edge.planners.base import Prospect, Situation, standing_limits
from edge.surveyor import Surveyor
from hil.world.fields import Field
from hil.world.probe import Probe

_SPENT_M = 0.5
_IDLE_TICKS = 5


class Dot:
    """One vehicle. Like a real robot's pilot, it goes round the shore and turns home in time."""

    def __init__(self, launch: Prospect, roadmap: Roadmap) -> None:
        self.track, self.driven_m, self.is_spent = [launch.anchor], 0.0, False
        self.waypoints: deque[Point] = deque()
        self._left_m = min(launch.budget_m, launch.time_budget_m)  # beyond its waypoints
        self._home, self._roadmap, self._idle = launch.home, roadmap, 0

    @property
    def ahead(self) -> list[Point]:
        return [self.track[-1], *self.waypoints]

    def prospect(self, lead_m: float) -> Prospect:
        is_asking = not self.is_spent and path_length(self.ahead) < lead_m
        return Prospect(tuple(self.ahead), 0.0 if self.is_spent else self._left_m, self._home, is_asking)

    def follow(self, path: list[Point] | None) -> None:
        before_m = self._left_m
        for goal in path or []:
            for end in (self._roadmap.path(self.ahead[-1], goal) or [])[1:]:
                if not self.is_spent:
                    self._go_towards(end)
        self._idle = self._idle + 1 if self._left_m > before_m - _SPENT_M else 0
        self.is_spent |= path is None or self._idle > _IDLE_TICKS or self._left_m < _SPENT_M
        if self.is_spent and self._home:
            self.waypoints.extend((self._roadmap.path(self.ahead[-1], self._home) or [])[1:])

    def drive(self, distance_m: float) -> None:
        while self.waypoints and distance_m > 0.0:
            leg_m = math.dist(self.track[-1], self.waypoints[0])
            is_whole = leg_m <= distance_m
            self.track.append(
                self.waypoints.popleft()
                if is_whole
                else between(self.track[-1], self.waypoints[0], distance_m / leg_m)
            )
            self.driven_m, distance_m = self.driven_m + min(leg_m, distance_m), distance_m - leg_m

    def _go_towards(self, end: Point) -> None:
        start = self.ahead[-1]

        def fits(share: float) -> bool:
            point = between(start, end, share)
            home_m = self._roadmap.distance_m(point, self._home) if self._home else 0.0
            return math.dist(start, point) + home_m <= self._left_m + 1e-3

        share, too_far = 1.0, 1.0
        if not fits(share):
            share, self.is_spent = 0.0, True
            for _ in range(10):
                middle = 0.5 * (share + too_far)
                share, too_far = (middle, too_far) if fits(middle) else (share, middle)
        self.waypoints.append(between(start, end, share))
        self._left_m -= share * math.dist(start, end)


class PointSurvey:
    """Time goes in ticks of one sample. Vehicles turn at once, and pass through one another."""

    def __init__(self, mission: Mission, field: Field, seed: int) -> None:
        self.surveyor, self.time_s, self.samples = Surveyor(mission, seed), 0.0, 0
        self._mission, self._field, self._random = mission, field, np.random.default_rng([seed, 1])
        self._roadmap = roadmap_of(mission)
        self._probes = [Probe(mission.lag_s(name)) for name in mission.names]
        self.dots = [Dot(launch, self._roadmap) for launch in at_launch(mission, self._roadmap)]

    def run(self, each_tick: Callable[[], None] = lambda: None) -> None:
        while any(dot.waypoints or not dot.is_spent for dot in self.dots):
            self._plan()
            self._drive()
            each_tick()
        self.surveyor.absorb([], is_all=True)

    def _plan(self) -> None:
        fleet, survey = self._mission.fleet, self._mission.survey
        robots = tuple(
            dot.prospect(max(lead_m(fleet), fleet.speed_m_s * survey.sample_every_s)) for dot in self.dots
        )
        if any(robot.wants_path for robot in robots):
            limits = standing_limits(
                self._roadmap.region, [r.anchor for r in robots], fleet.margin_m, fleet.gap_m
            )
            situation = Situation(self.time_s, robots, limits._replace(shore=self._roadmap.shore))
            for index, path in self.surveyor.plan(situation).items():
                self.dots[index].follow(path)

    def _drive(self) -> None:
        mission, sensor = self._mission, self._mission.sensor
        self.time_s += mission.survey.sample_every_s
        for name, dot, probe in zip(mission.names, self.dots, self._probes, strict=True):
            if dot.waypoints:
                dot.drive(mission.fleet.speed_m_s * mission.survey.sample_every_s)
                x_m, y_m = dot.track[-1]
                true = probe.read(float(self._field(x_m, y_m, self.time_s)[0]), self.time_s)
                errors = sensor.position_error_m, sensor.position_error_m, sensor.noise
                x_m, y_m, value = self._random.normal((x_m, y_m, true), errors).tolist()
                self.surveyor.absorb(
                    [
                        Sample(
                            robot=name,
                            boot=0,
                            seq=self.samples,
                            run=0,
                            time_s=self.time_s,
                            x_m=x_m,
                            y_m=y_m,
                            value=value,
                        )
                    ]
                )
                self.samples += 1
