"""From the ground that robots hold to the limits on their next moves."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from edge.core.geometry import Limits
from edge.geo.region import segment_rows
from edge.mission.schema import Fleet
from edge.protocol.messages import Stage
from edge.util.arrays import Floats, Point


class Claim(NamedTuple):
    owner: int
    points: Sequence[Point]  # where the robot is, then the waypoints that it may drive to
    is_moving: bool

    @property
    def segments(self) -> list[tuple[float, ...]]:
        return segment_rows(self.points)


class Fellow(NamedTuple):
    """Another robot, as far as giving way and taking turns go."""

    place: int  # in the mission
    claim: Sequence[Point]  # empty while it is out of the water
    is_able: bool  # it is heard, and can drive
    is_moving: bool
    wish: Sequence[Point]  # where it would go, while others stand in its way
    urgency: float
    stage: Stage | None = None
    fixed_ways: Sequence[Sequence[Point]] = ()  # home, which it may be driving unheard
    is_spent: bool = False


def limits_of(claims: Iterable[Claim], shore: Floats, fleet: Fleet) -> tuple[Limits, Limits]:
    """The limits set by all the claims, and by those of the robots that are not on the move."""
    rows = [(*segment, claim.owner, claim.is_moving) for claim in claims for segment in claim.segments]
    table = np.array(rows, dtype=np.float64).reshape(-1, 6)
    everyone, standing = (
        Limits(
            shore, fleet.margin_m, np.ascontiguousarray(part[:, :4]), part[:, 4].astype(np.int64), fleet.gap_m
        )
        for part in (table, table[table[:, 5] == 0.0])
    )
    return everyone, standing
