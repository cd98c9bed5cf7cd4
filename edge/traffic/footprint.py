"""Where a robot may be, as the others must reckon: the less is known of it, the more ground that is."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from edge.geo.region import compass, path_length, segments_of
from edge.mission.schema import Mission
from edge.traffic.reservations import Claim
from edge.util.arrays import Floats, Point

LONGEST_DRIFT_S = 60.0
_STEPS = 3  # by which drift grows ground, for each margin
_SLOWNESS, _DAWDLE_S = 2.0, 60.0  # allowed to a retreat, for corners and for faults that pass


class Ground(NamedTuple):
    owner: int
    claim: Sequence[Point]  # as in `Claim`, and then round wherever it may have drifted
    leg: tuple[Point, Point] | None  # its newest, if it may be waiting for that
    ways: Sequence[Sequence[Point]]  # home, of which it may hold any
    is_moving: bool
    is_fixed: bool  # it cannot be told to give its ways up

    def claims(self) -> Iterator[Claim]:
        """What no leg may be offered in."""
        yield Claim(self.owner, self.claim, self.is_moving)
        if self.is_fixed:
            yield from (Claim(self.owner, way, False) for way in self.ways)


def taken_by(grounds: Iterable[Ground], homes: Iterable[Point] = ()) -> Floats:
    """The segments (s, 4) that a retreat must keep clear of."""
    paths = [path for ground in grounds for path in (ground.claim, *ground.ways)]
    return segments_of([*paths, *([home] for home in homes)])


def adrift(claim: Sequence[Point], unseen_s: float, mission: Mission) -> Sequence[Point]:
    """A claim, grown by as far as a robot without power drifts in that time."""
    fleet = mission.fleet
    step_m = fleet.margin_m / _STEPS
    # Never so far as to swallow a neighbour, which would then be walled in.
    most_m = min(
        mission.safety.drift_m_s * min(max(unseen_s, 0.0), LONGEST_DRIFT_S), fleet.gap_m - fleet.margin_m
    )
    return _grown(tuple(claim), most_m // step_m * step_m) if most_m >= step_m else claim


@lru_cache(maxsize=64)
def _grown(claim: tuple[Point, ...], radius_m: float) -> tuple[Point, ...]:
    points = (np.array(claim)[:, None] + radius_m * compass(8)).reshape(-1, 2)
    outline = [(x, y) for x, y in points[ConvexHull(points).vertices].tolist()]
    return (*claim, *outline, outline[0])


def after_silence(
    ways: Sequence[Sequence[Point]], silent_s: float, mission: Mission
) -> list[Sequence[Point]]:
    """Once a retreat must be over, only its end is kept, or one dead robot would shut a channel for good."""
    driving_s = (silent_s - mission.safety.link_lost_s - _DAWDLE_S) / _SLOWNESS
    is_over = driving_s > 0.0 and all(driving_s * mission.fleet.speed_m_s > path_length(way) for way in ways)
    return [way[-1:] if is_over else way for way in ways if way]
