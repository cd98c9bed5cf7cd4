"""The exchange of routes by which peers divide the area for `route`.

All work out the same first plan for the whole fleet, from the mission alone. After that each plans only its
own route, counting on the last that it has heard of every other, and drops that of a robot that is lost.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np

from edge.mission.planner_kinds import exchange_of
from edge.mission.schema import Mission
from edge.peers.algorithm import DistributedAlgorithm, Words
from edge.peers.session import Session
from edge.planners.polyline import distances_along, points_at
from edge.planners.route import RoutePlanner, first_routes
from edge.protocol.messages import Subject
from edge.util.arrays import Floats, Point
from edge.util.memory import trim_heap

MOST_POINTS = 48  # in an iterate

_first_ways = lru_cache(maxsize=1)(first_routes)


def plan_before_start(mission: Mission) -> None:
    """Work out the fleet's first routes, if peers will need them, so that Start need not wait for that."""
    if exchange_of(mission) == "routes":
        _first_ways(mission)
        trim_heap()


class RouteExchange(Session):
    """The session in which peers send each other their planned routes.

    To its planner, this robot is the first and only one.
    """

    subject, bout_s, round_s = Subject.ROUTE, 30.0, 5.0

    def __init__(self, mission: Mission, planner: RoutePlanner, robot: int) -> None:
        super().__init__()
        self._mission, self._planner, self._robot = mission, planner, robot
        self._others: dict[int, Floats] = {}
        self._has_set_out = False

    def prepare(self, lost: Collection[int]) -> None:
        """Before each plan."""
        if not self._has_set_out:
            first = dict(_first_ways(self._mission))
            self._planner.ways, self._has_set_out = {0: first.pop(self._robot)}, True
            self._others = first | self._others
        self._planner.count_on({other: route for other, route in self._others.items() if other not in lost})

    def run_round(self, heard: Words, neighbours: Sequence[int]) -> Words:
        self._others |= {other: iterate.reshape(-1, 2) for other, iterate in heard.items() if _fits(iterate)}
        if (route := self._planner.whole_route(0)) is None:
            return {}
        if len(route) > MOST_POINTS:
            route = points_at(route, np.linspace(0.0, distances_along(route)[-1], MOST_POINTS))
        return dict.fromkeys(neighbours, route.ravel())

    def _open(self, share_gone: float, neighbours: Mapping[int, Point]) -> DistributedAlgorithm:
        return self

    def _close(self, algorithm: DistributedAlgorithm) -> None:
        """A route holds until a newer one is heard."""


def _fits(iterate: Floats) -> bool:
    return 0 < len(iterate) <= 2 * MOST_POINTS and len(iterate) % 2 == 0 and bool(np.abs(iterate).max() < 1e7)
