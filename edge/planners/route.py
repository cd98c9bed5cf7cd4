"""The `route` planner: receding-horizon informative path planning for the whole fleet.

A robot is given a *segment* of its route at a time. All the rest is planned anew, for all robots together,
when they have driven a segment each, and when one is lost or comes back.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from edge.geo.graph import PlanningGraph
from edge.geo.roadmap import Roadmap, are_within
from edge.mission.free_space import roadmap_of
from edge.mission.schema import Mission
from edge.models.base import Model
from edge.models.parted_water import parted_water
from edge.planners.base import Paths, Planner, PlanRequest, RobotPlanState, standing_constraints
from edge.planners.fixed_routes import at_launch
from edge.planners.horizon import SCOUTING, HorizonSchedule
from edge.planners.lane_drafts import drafts
from edge.planners.polyline import as_path, distances_along, every
from edge.planners.route_kernel import patrol_kernel, still_kernel
from edge.planners.route_optimiser import RouteOptimiser, TargetWeights
from edge.planners.route_request import Progress, RouteRequest, route_request
from edge.planners.route_variance import PROBES, OpenVariance
from edge.planners.shore_variance import PLANNER_NODES, ShoreVariance
from edge.planners.target_weights import Goal, gathered, in_hilbert_order
from edge.util.arrays import Floats, Point, at_time

_AREA_POINTS = 2500  # points that stand for the area
_FEWEST_SAMPLES = 12  # before the model's opinion counts
_SPENT_M = 0.5
_STEPS_A_LANE, _FEWEST_STEPS = 3, 40
_FINEST = 0.6  # of the graph's spacing, between tracks
_POLISH, _BRIEF_POLISH = (24, 8, 8), (12, 6, 3)  # rounds for a first plan, for a later one, and in a heat
_HOT, _WARM = 1.0, 0.25


class RoutePlanner(Planner):
    """Optimises whole routes within the robots' budgets, and commits one segment at a time.

    `robots` is how many it plans for, if that is not the whole fleet.
    """

    needs_exact_gp = True

    def __init__(
        self, mission: Mission, seed: int, robots: int | None = None, roadmap: Roadmap | None = None
    ) -> None:
        self.ways: dict[int, Floats] = {}  # beyond the segments that have been given out
        self._mission, self._roadmap = mission, roadmap or roadmap_of(mission)
        self._goal = Goal(mission.survey.goal, mission.survey.level or 0.0)
        model = mission.model
        knows_shores = model.kind in ("auto", "lattice") and model.learn and not model.timescale_s
        self._water = parted_water(mission.area.region(), PLANNER_NODES) if knows_shores else None
        self._horizons = HorizonSchedule(mission, self._water is not None, self._roadmap.is_open)
        self._robots, self._seed = robots or len(mission.robots), seed
        self._segment_m = self._given_m = 0.0
        self._segments: dict[int, Floats] = {}
        self._progress: dict[int, Progress] = {}
        self._counted_on: Mapping[int, Floats] = {}
        self._working: list[int] = []
        self._launches: dict[int, int] = {}
        self._is_due = True
        self._targets = np.reshape(mission.planner.targets, (-1, 2))

    @property
    def nbytes(self) -> int:
        return self._optimiser.nbytes

    @property
    def planned_routes(self) -> dict[int, Floats]:
        return dict(self.ways)

    def set_targets(self, targets: Sequence[Point], whole_area: Floats) -> None:
        self._targets, self._is_due = np.reshape(targets, (-1, 2)), True

    def note_closures(self) -> None:
        self._is_due = True
        for name in ("_graph", "_area_points"):
            vars(self).pop(name, None)

    def count_on(self, paths: Mapping[int, Floats]) -> None:
        """The paths of robots that plan for themselves."""
        self._counted_on = paths

    def whole_route(self, robot: int) -> Floats | None:
        """From the start of its latest segment."""
        return np.vstack([self._segments[robot], self.ways[robot][1:]]) if robot in self._segments else None

    def prepare(self, model: Model | None) -> None:
        robots = at_launch(self._mission, self._roadmap)
        constraints = standing_constraints(self._roadmap.region, [], 0.0, 0.0)
        self.think(PlanRequest(0.0, robots, constraints), model, working := list(range(len(robots))))
        self._is_due, self._working = False, working

    def plan(self, plan_request: PlanRequest, model: Model | None) -> Paths:
        robots = plan_request.robots
        working = [i for i, robot in enumerate(robots) if not robot.is_out and robot.budget_m > _SPENT_M]
        asking = [index for index in plan_request.asking if index in working]
        for index in asking:
            if robots[index].launches != self._launches.get(index, 1):  # the old plan was for less budget
                self._launches |= {other: robots[other].launches for other in working}
                self.ways, self._is_due = {}, True
        is_used_up = self._given_m >= 0.95 * self._segment_m * len(working)
        # In a large fleet, the last to ask for their first segments would otherwise wait for a second plan.
        self._is_due |= (
            is_used_up and any(index in self._segments for index in asking)
        ) or working != self._working
        if asking and (self._is_due or any(len(self.ways.get(index, ())) < 2 for index in asking)):
            self._is_due, self._given_m, self._working = False, 0.0, working
            self.think(plan_request, model, working)
        idle: Paths = {index: [] if robots[index].is_out else None for index in plan_request.asking}
        return idle | {index: self._next_segment(index, robots[index]) for index in asking}

    def think(self, plan_request: PlanRequest, model: Model | None, working: Sequence[int]) -> None:
        """Plan the `ways` of these robots. With no model, the whole area counts alike."""
        mission, robots, horizons = self._mission, plan_request.robots, self._horizons
        facts = {} if model is None else model.describe()
        timescale_s = float(facts.get("timescale_s", mission.model.timescale_s or math.inf))
        spent = horizons.spent(float(np.mean([robots[index].budget_m for index in working])))
        horizon_m, self._segment_m, lane_m, timescale_s, is_scouting = horizons.at(spent, timescale_s)
        requests = [self._request(index, robots[index], horizon_m, lane_m) for index in working]
        planned_m = sum(request.budget_m for request in requests)

        due_s = plan_request.time_s + self._segment_m / mission.fleet.speed_m_s  # the next plan's start
        belief = None if model is None else model.belief()
        taken = np.empty((0, 3)) if belief is None else belief.points[:3, : belief.size].T - (0.0, 0.0, due_s)
        known = model if len(taken) >= _FEWEST_SAMPLES else None
        targets, share = self._target_weights(known, due_s, spent, is_scouting)
        if is_scouting:
            lane_m /= SCOUTING
        elif share < 1.0:  # tracks will be closer, in the part of the area that matters
            finest_m = max(horizons.sample_m, _FINEST * self._graph.spacing_m)
            lane_m = max(min(lane_m, share * horizons.side_m**2 / planned_m), finest_m)
        step_m = min(lane_m / _STEPS_A_LANE, planned_m / _FEWEST_STEPS)
        step_m = max(step_m, planned_m / (0.8 * PROBES), horizons.sample_m)

        if timescale_s < math.inf:
            kernel = patrol_kernel(facts, horizons.side_m, timescale_s)
        else:  # only `auto` checks that a direction is real
            kernel = still_kernel(facts if mission.model.kind == "auto" else {}, lane_m)
        coming = [np.array(robot.ahead) for robot in robots if not robot.is_out]
        coming += self._counted_on.values()
        if isinstance(self._variance, ShoreVariance) and mission.model.kind == "auto":
            self._variance.is_parted = float(facts.get("land_parts", 1.0)) > 0.5
        self._optimiser.pose(
            self._graph,
            kernel,
            taken,
            np.vstack([every(path, step_m)[1:] for path in coming]),
            targets,
            step_m,
        )
        paths = self._best(requests, working)
        relaxed = [request.relaxed_for(path) for request, path in zip(requests, paths, strict=True)]
        if relaxed != requests:
            paths = self._best(relaxed, working)
        self.ways = dict(zip(working, paths, strict=True))
        self._segments = {index: segment for index, segment in self._segments.items() if index in working}

    def _target_weights(
        self, model: Model | None, due_s: float, spent: float, is_scouting: bool
    ) -> tuple[TargetWeights, float]:
        """With the share of the area over which they are in effect spread."""
        goal, most = self._goal, self._horizons.places
        points = self._targets if len(self._targets) else self._area_points
        if model is not None and goal.kind != "map" and not is_scouting:
            losses = goal.losses(model.predict(at_time(points, due_s)), spent) ** goal.focus
            share = 1.0 if len(self._targets) else float(losses.mean() ** 2 / np.mean(losses**2))
            return TargetWeights(*gathered(points, losses, most), goal.power), share
        places, counts = gathered(points, np.ones(len(points)), most)
        if model is None:
            return TargetWeights(places, 0.0 * counts, goal.power, counts), 1.0
        roughness = model.roughness(at_time(places, due_s)) if goal.kind == "map" else None
        if roughness is not None:
            return TargetWeights(places, 0.0 * counts, goal.power, counts * roughness), 1.0
        losses = counts * goal.losses(model.predict(at_time(places, due_s)), spent)
        return TargetWeights(places, losses, goal.power, counts if is_scouting else None), 1.0

    @cached_property
    def _optimiser(self) -> RouteOptimiser:
        """Preallocated at the first plan, when a peer has let go of the one for `first_routes`."""
        nodes, places = self._horizons.nodes + len(self._mission.robots), self._horizons.places
        return RouteOptimiser(self._roadmap, self._variance, self._robots, nodes, places, self._seed)

    @cached_property
    def _variance(self) -> OpenVariance | ShoreVariance:
        places = self._horizons.places
        return OpenVariance(places) if self._water is None else ShoreVariance(self._water.nodes, places)

    @cached_property
    def _graph(self) -> PlanningGraph:
        starts = np.array([robot.route_end for robot in at_launch(self._mission, self._roadmap)])
        return PlanningGraph(self._roadmap, starts, self._horizons.nodes + len(starts))

    @cached_property
    def _area_points(self) -> Floats:
        points = self._roadmap.region.spread(_AREA_POINTS)
        is_shallow = are_within(self._roadmap.closures.shoals, points)
        return in_hilbert_order(points if is_shallow.all() else points[~is_shallow])

    def _request(self, index: int, robot: RobotPlanState, horizon_m: float, lane_m: float) -> RouteRequest:
        """A robot with much more budget than can be planned need not think of home yet."""
        if robot.rendezvous:
            robot = replace(robot, home=robot.rendezvous, budget_m=robot.rendezvous_m)
        home = robot.home
        if home and robot.budget_m > 1.5 * horizon_m + 2.0 * self._roadmap.distance_m(robot.route_end, home):
            home = None
        progress = self._progress[index] = self._progress.get(index, Progress()).at(robot)
        limit_m, speed_m_s = math.inf if home else horizon_m, self._mission.fleet.speed_m_s
        return route_request(replace(robot, home=home), progress, limit_m, lane_m, speed_m_s)

    def _best(self, requests: Sequence[RouteRequest], working: Sequence[int]) -> list[Floats]:
        """Of the last plan and what annealing makes of it; at first, of fresh starts and a lawnmower."""
        optimiser, nothing = self._optimiser, np.empty((0, 2))
        before = optimiser.by_water(requests, [self.ways.get(index, nothing)[1:] for index in working])
        is_brief = self._horizons.is_brief and not len(self._targets)
        first_rounds, rounds, heat = _BRIEF_POLISH if is_brief else _POLISH
        if self.ways:
            candidates = [before, optimiser.anneal(requests, before, 1, _WARM)]
            if self.ways.keys() - working:  # another's area is to be shared out, which no small change does
                candidates.append(optimiser.anneal(requests, before, 3, _HOT))
        else:
            layouts = drafts(self._roadmap, [request.plan_state() for request in requests], self._graph)
            rounds, fresh = first_rounds, 0 if is_brief and layouts else 2
            candidates = [optimiser.anneal(requests, before, 4, _HOT) for _ in range(fresh)]
            for routes in layouts[:1]:
                mown = optimiser.by_water(requests, [np.reshape(route, (-1, 2)) for route in routes])
                candidates += [mown, optimiser.anneal(requests, mown, 1 if is_brief else 3, _WARM)]
        return optimiser.polish(requests, candidates, rounds, heat, weaves=self._goal.kind == "map")

    def _next_segment(self, index: int, robot: RobotPlanState) -> list[Point] | None:
        path = self.ways[index]
        if distances_along(path)[-1] < _SPENT_M:
            return [] if robot.rendezvous else None
        progress = self._progress.get(index, Progress())
        segment, rest, self._progress[index] = progress.advance(path, self._segment_m, robot.turn_radius_m)
        self._segments[index], self.ways[index] = segment, rest
        self._given_m += distances_along(segment)[-1]
        return as_path(segment[1:])


def first_routes(mission: Mission) -> dict[int, Floats]:
    """Each robot's, from the mission alone, so whoever works them out gets the same."""
    planner = RoutePlanner(mission, 0)
    planner.prepare(None)
    return planner.ways
