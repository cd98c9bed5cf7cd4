"""A run's free space, as it changes: the operator's zones, and the shallows that boats have found."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

from edge.geo.region import Region
from edge.geo.roadmap import NO_CLOSURES, Closures
from edge.mission.dock import dock_of
from edge.mission.free_space import roadmap_of
from edge.mission.schema import Mission
from edge.protocol.messages import Sample, Shoal, Zones
from edge.protocol.zones import digest_of, merged
from edge.util.arrays import Point

if TYPE_CHECKING:
    from edge.survey.shallows import Polygon, Shallows

_NEW_SOUNDINGS = 25  # in shallow water, after which the depth map is drawn anew
_REST_S = 1.0  # between two drawings


class FreeSpace:
    """One copy of the fleet's `zones`, and the `closures` that follow from them and from the soundings.

    The station has one, and so has each robot that plans for itself.
    """

    def __init__(self, mission: Mission, run: int) -> None:
        self.zones, self.closures = Zones(run), NO_CLOSURES
        self._mission, self._drawn_from = mission, self.zones
        self._drawn_s, self._sounded = -math.inf, 0
        self._shallows: Shallows | None = None
        if mission.safety.min_depth_m:  # only then is Shapely loaded
            from edge.survey import shallows

            self._shallows = shallows.Shallows(mission)

    @property
    def digest(self) -> int:
        return digest_of(self.zones)

    def merge(self, zones: Zones) -> None:
        if zones.run == self.zones.run and (both := merged(self.zones, zones)) != self.zones:
            self.zones = both

    def add_shoals(self, run: int, shoals: tuple[Shoal, ...]) -> None:
        if shoals:
            self.merge(Zones(run, shoals=shoals))

    def draw(self, rings: Iterable[Iterable[Point]]) -> None:
        """The operator's zones, in place of those drawn before."""
        drawn = tuple(tuple((round(x, 1), round(y, 1)) for x, y in ring) for ring in rings)
        self.merge(Zones(self.zones.run, self.zones.revision + 1, drawn))

    def note(self, sample: Sample) -> None:
        if self._shallows:
            self._shallows.note(sample)

    def shallows(self) -> list["Polygon"]:
        """The water that is too shallow, by all that is known now."""
        return self._shallows.outline(self.zones.shoals) if self._shallows else []

    def step(self, now_s: float) -> bool:
        """Bring the closures up to date. True if they have changed."""
        zones, shallows = self.zones, self._shallows
        is_stale = shallows and zones.shoals and shallows.count >= self._sounded + _NEW_SOUNDINGS
        if not (zones is not self._drawn_from or is_stale) or now_s - self._drawn_s < _REST_S:
            return False
        drawn, shoals = self.closures
        if zones.drawn != self._drawn_from.drawn:
            drawn = tuple(Region([ring]) for ring in zones.drawn)
        if shallows and (is_stale or zones.shoals != self._drawn_from.shoals):
            shoals = tuple(map(Region, shallows.outline(zones.shoals, self._launches)))
            self._sounded = shallows.count
        self._drawn_from, self._drawn_s, self.closures = zones, now_s, Closures(drawn, shoals)
        return True

    @cached_property
    def _launches(self) -> list[list[Point]]:
        """The starts, or a dock's approach. No shoal closes them: there the depth guard must do."""
        if dock := dock_of(self._mission):
            return [[dock.landing, dock.entrance, dock.offing]]
        roadmap = roadmap_of(self._mission)
        return [[roadmap.berth(robot.start)] for robot in self._mission.robots]
