"""A survey by point vehicles, which is quick: the real model and planner, with no devices and no traffic."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from random import Random

import numpy as np

from edge.geo.region import between, path_length
from edge.geo.roadmap import Roadmap
from edge.mission.free_space import roadmap_of
from edge.mission.schema import Mission
from edge.planners.base import PlanRequest, RobotPlanState, standing_constraints
from edge.planners.fixed_routes import at_launch
from edge.protocol.messages import Sample
from edge.survey.engine import SurveyEngine
from edge.traffic.executive import lead_m
from edge.util.arrays import Point
from hil.world.builder import true_kind
from hil.world.conditions import CALM, Conditions
from hil.world.fields import Field
from hil.world.gnss import Gnss
from hil.world.probe import Probe
from hil.world.sky import Sky
from hil.world.vehicle import Vehicle

_SPENT_M = 0.5
_IDLE_TICKS = 5


class PointVehicle:
    """A point vehicle. Like a real robot's executive, it goes round the shore and turns home in time.

    It holds its speed over the ground in the launch's drift, and spends its budget through the water.
    """

    def __init__(self, launch: RobotPlanState, roadmap: Roadmap, speed_m_s: float) -> None:
        self.track, self.driven_m, self.is_spent = [launch.route_end], 0.0, False
        self._drift = launch.drift_m_s[0] / speed_m_s, launch.drift_m_s[1] / speed_m_s
        self.waypoints: deque[Point] = deque()
        self._left_m = min(launch.budget_m, launch.time_budget_m)  # beyond its waypoints
        self._launch, self._home, self._roadmap, self._idle = launch, launch.home, roadmap, 0

    @property
    def ahead(self) -> list[Point]:
        return [self.track[-1], *self.waypoints]

    def plan_state(self, lead_m: float) -> RobotPlanState:
        is_asking = not self.is_spent and path_length(self.ahead) < lead_m
        return replace(
            self._launch,
            ahead=tuple(self.ahead),
            budget_m=0.0 if self.is_spent else self._left_m,
            wants_path=is_asking,
            time_budget_m=math.inf,
        )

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
            home = self._roadmap.path(point, self._home) if self._home else []
            return (
                home is not None
                and self._water_m([start, point]) + self._water_m(home) <= self._left_m + 1e-3
            )

        share, too_far = 1.0, 1.0
        if not fits(share):
            share, self.is_spent = 0.0, True
            for _ in range(10):
                middle = 0.5 * (share + too_far)
                share, too_far = (middle, too_far) if fits(middle) else (share, middle)
        self.waypoints.append(between(start, end, share))
        self._left_m -= share * self._water_m([start, end])

    def _water_m(self, path: list[Point]) -> float:
        (east, north), total_m = self._drift, 0.0
        for start, end in pairwise(path):
            leg_m = math.dist(start, end)
            total_m += math.dist((start[0] + east * leg_m, start[1] + north * leg_m), end)
        return total_m


class _Receiver:
    """The simulated GNSS receiver of a point vehicle."""

    def __init__(self, sky: Sky, random: Random, roadmap: Roadmap) -> None:
        self._vehicle = Vehicle((0.0, 0.0), 0.0, 1.0, 1.0, math.inf)
        self._gnss = Gnss(self._vehicle, random, sky, lambda *at: roadmap.clearances(np.array([at]))[0])

    def locate(self, place: Point, since_last_s: float) -> Point:
        self._vehicle.x_m, self._vehicle.y_m = place
        return self._gnss.locate(since_last_s)


class PointSurvey:
    """A survey by point vehicles.

    Time goes in ticks of one sample. Vehicles turn at once, and pass through one another. Of the
    `conditions`, the mean drift and the receivers count. The vehicles know that drift from the start.
    """

    def __init__(self, mission: Mission, field: Field, seed: int, conditions: Conditions = CALM) -> None:
        self.engine, self.time_s, self.samples = SurveyEngine(mission, seed), 0.0, 0
        self._mission, self._field, self._random = mission, field, np.random.default_rng([seed, 1])
        self._roadmap = roadmap_of(mission)
        self._probes = [Probe(mission.lag_s(name)) for name in mission.names]
        self._sky = sky = Sky(conditions, Random(f"{seed} sky"), mission.sensor.position_error_m)
        self.vehicles: list[PointVehicle] = []
        for robot, launch in zip(mission.robots, at_launch(mission, self._roadmap), strict=True):
            is_afloat = true_kind(mission, robot, conditions).kind not in ("skid-rover", "car")
            launch = replace(launch, drift_m_s=sky.mean_drift_m_s if is_afloat else (0.0, 0.0))
            self.vehicles.append(PointVehicle(launch, self._roadmap, mission.fleet.speed_m_s))
        # On a calm day the only error is the one that the mission states, drawn anew for each sample.
        names = mission.names if conditions.receiver != CALM.receiver else []
        self._receivers = {name: _Receiver(sky, Random(f"{seed} {name}"), self._roadmap) for name in names}

    def run(self, each_tick: Callable[[], None] = lambda: None) -> None:
        while any(dot.waypoints or not dot.is_spent for dot in self.vehicles):
            self._plan()
            self._drive()
            each_tick()
        self.engine.absorb([], is_all=True)

    def _plan(self) -> None:
        fleet, survey = self._mission.fleet, self._mission.survey
        robots = tuple(
            dot.plan_state(max(lead_m(fleet), fleet.speed_m_s * survey.sample_every_s))
            for dot in self.vehicles
        )
        if any(robot.wants_path for robot in robots):
            constraints = standing_constraints(
                self._roadmap.region, [r.route_end for r in robots], fleet.margin_m, fleet.gap_m
            )
            plan_request = PlanRequest(self.time_s, robots, constraints._replace(shore=self._roadmap.shore))
            for index, path in self.engine.plan(plan_request).items():
                self.vehicles[index].follow(path)

    def _drive(self) -> None:
        mission, sensor = self._mission, self._mission.sensor
        self.time_s += mission.survey.sample_every_s
        self._sky.advance(mission.survey.sample_every_s)
        for name, dot, probe in zip(mission.names, self.vehicles, self._probes, strict=True):
            if dot.waypoints:
                dot.drive(mission.fleet.speed_m_s * mission.survey.sample_every_s)
                x_m, y_m = dot.track[-1]
                true = probe.read(float(self._field(x_m, y_m, self.time_s)[0]), self.time_s)
                error_m = sensor.position_error_m
                if receiver := self._receivers.get(name):
                    (x_m, y_m), error_m = receiver.locate((x_m, y_m), mission.survey.sample_every_s), 0.0
                errors = error_m, error_m, sensor.noise
                x_m, y_m, value = self._random.normal((x_m, y_m, true), errors).tolist()
                self.engine.absorb(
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
