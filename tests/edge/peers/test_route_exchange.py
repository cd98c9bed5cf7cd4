"""The first routes that all peers work out."""

from edge.peers.route_exchange import RouteExchange, plan_before_start
from edge.planners.route import RoutePlanner
from tests.support import mission


def test_a_peer_that_planned_before_start_does_not_plan_the_fleet_again(monkeypatch):
    plan = mission(
        fleet={"mode": "peers"}, planner={"kind": "route"}, survey={"distance_m": 213}
    )  # not cached
    fleets, think = [], RoutePlanner.think
    monkeypatch.setattr(RoutePlanner, "think", lambda *given: (fleets.append(given[-1]), think(*given)))
    plan_before_start(mission(fleet={"mode": "peers"}, planner={"kind": "random"}))
    assert not fleets
    plan_before_start(plan)
    planner = RoutePlanner(plan, 0, 1)
    RouteExchange(plan, planner, 1).prepare(lost=())
    assert fleets == [[0, 1]] and len(planner.ways[0]) > 2
