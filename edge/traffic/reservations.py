"""Space reservations, their growth with drift, and the constraints that they put on robots' moves."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from edge.core.geometry import MoveConstraints
from edge.geo.region import compass, path_length, segment_rows, segments_of
from edge.mission.schema import Fleet, Mission
from edge.protocol.messages import Stage
from edge.protocol.priority import Priority
from edge.util.arrays import Floats, Point

LONGEST_DRIFT_S = 60.0
_STEPS = 3  # by which drift grows a reservation, for each margin
_SLOWNESS, _DAWDLE_S = 2.0, 60.0  # allowed to a return path, for corners and for faults that pass


class Reservation(NamedTuple):
    """The polyline that one robot holds, and others must keep the gap from."""

    owner: int
    points: Sequence[Point]  # where the robot is, then the waypoints that it may drive to
    is_moving: bool

    @property
    def segments(self) -> list[tuple[float, ...]]:
        return segment_rows(self.points)


class OtherRobot(NamedTuple):
    """What right of way and docking need to know of another robot."""

    robot: int  # in the mission
    reserved: Sequence[Point]  # empty while it is out of the water
    is_able: bool  # it is heard, and can drive
    is_moving: bool
    requested_path: Sequence[Point]  # where it would go, while others stand in its way
    priority: Priority
    stage: Stage | None = None
    fixed_ways: Sequence[Sequence[Point]] = ()  # home, which it may be driving unheard
    is_survey_over: bool = False


def constraints_of(
    reservations: Iterable[Reservation], shore: Floats, fleet: Fleet
) -> tuple[MoveConstraints, MoveConstraints]:
    """The constraints set by all the reservations, and by those of the robots that are not on the move."""
    rows = [(*segment, one.owner, one.is_moving) for one in reservations for segment in one.segments]
    table = np.array(rows, dtype=np.float64).reshape(-1, 6)
    everyone, standing = (
        MoveConstraints(
            shore, fleet.margin_m, np.ascontiguousarray(part[:, :4]), part[:, 4].astype(np.int64), fleet.gap_m
        )
        for part in (table, table[table[:, 5] == 0.0])
    )
    return everyone, standing


class Footprint(NamedTuple):
    """All the space that a robot may occupy: its reservation, grown by drift, and its return paths."""

    owner: int
    reserved: Sequence[Point]  # as in `Reservation`, and then round wherever it may have drifted
    leg: tuple[Point, Point] | None  # its newest, if it may be waiting for that
    ways: Sequence[Sequence[Point]]  # home, of which it may hold any
    is_moving: bool
    is_fixed: bool  # it cannot be told to give its ways up

    def reservations(self) -> Iterator[Reservation]:
        """What no leg may be offered in."""
        yield Reservation(self.owner, self.reserved, self.is_moving)
        if self.is_fixed:
            yield from (Reservation(self.owner, way, False) for way in self.ways)


def occupied_segments(footprints: Iterable[Footprint], homes: Iterable[Point] = ()) -> Floats:
    """The segments (s, 4) that a return path must keep clear of."""
    paths = [path for footprint in footprints for path in (footprint.reserved, *footprint.ways)]
    return segments_of([*paths, *([home] for home in homes)])


def adrift(reserved: Sequence[Point], unseen_s: float, mission: Mission) -> Sequence[Point]:
    """A reservation, grown by as far as a robot without power drifts in that time."""
    fleet = mission.fleet
    step_m = fleet.margin_m / _STEPS
    # Never so far as to swallow a neighbour, which would then be walled in.
    most_m = min(
        mission.safety.drift_m_s * min(max(unseen_s, 0.0), LONGEST_DRIFT_S), fleet.gap_m - fleet.margin_m
    )
    return _grown(tuple(reserved), most_m // step_m * step_m) if most_m >= step_m else reserved


@lru_cache(maxsize=64)
def _grown(reserved: tuple[Point, ...], radius_m: float) -> tuple[Point, ...]:
    points = (np.array(reserved)[:, None] + radius_m * compass(8)).reshape(-1, 2)
    outline = [(x, y) for x, y in points[ConvexHull(points).vertices].tolist()]
    return (*reserved, *outline, outline[0])


def after_silence(
    ways: Sequence[Sequence[Point]], silent_s: float, mission: Mission
) -> list[Sequence[Point]]:
    """Once a return must be over, only its end is kept, or a dead robot would shut a channel for good."""
    is_over = is_return_over(ways, silent_s, mission)
    return [way[-1:] if is_over else way for way in ways if way]


def is_return_over(ways: Sequence[Sequence[Point]], silent_s: float, mission: Mission) -> bool:
    """Whether a robot that has been silent so long must have come to the end of any of these paths."""
    driving_s = (silent_s - mission.safety.link_lost_s - _DAWDLE_S) / _SLOWNESS
    return driving_s > 0.0 and all(driving_s * mission.fleet.speed_m_s > path_length(way) for way in ways)
