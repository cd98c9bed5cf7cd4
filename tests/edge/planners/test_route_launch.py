"""The first segments of `route`, in a large fleet."""

from dataclasses import replace

from edge.mission.free_space import roadmap_of
from edge.planners.base import PlanRequest, standing_constraints
from edge.planners.fixed_routes import at_launch
from edge.planners.route import RoutePlanner
from tests.support import mission, robots_at


def test_the_last_to_ask_gets_the_prepared_route_and_a_second_segment_a_new_plan(monkeypatch):
    plan = mission(robots=robots_at((10, 10), (50, 10)))
    planner, roadmap, plans = RoutePlanner(plan, 0), roadmap_of(plan), []
    planner.prepare(None)
    monkeypatch.setattr(planner, "think", lambda *_: plans.append(1))

    def ask(asking):
        robots = (replace(one, wants_path=i == asking) for i, one in enumerate(at_launch(plan, roadmap)))
        constraints = standing_constraints(roadmap.region, [], 0.0, 0.0)
        return planner.plan(PlanRequest(0.0, tuple(robots), constraints), None)[asking]

    assert ask(0)
    planner._given_m *= 2.0  # as when nineteen of twenty have had theirs
    assert ask(1) and not plans
    ask(0)
    assert plans
