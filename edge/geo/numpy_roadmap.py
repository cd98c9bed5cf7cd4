"""A roadmap in plain NumPy, for looking an area over with nothing compiled. Too slow to plan on."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from edge.geo.region import do_cross, to_segments_m
from edge.geo.roadmap import CELLS, SLACK, Roadmap
from edge.util.arrays import Bools, Floats


class NumpyRoadmap(Roadmap):
    """A roadmap whose batch queries need no compiled code. Its clearances are capped at the margin."""

    def _distances_m(self, points: Floats) -> Floats:
        return self._least_m(points, points)

    def are_clear(self, starts: Floats, ends: Floats) -> Bools:
        """Which moves keep off the shore, or begin too near it and come no nearer."""
        starts, ends = np.broadcast_arrays(starts, ends)
        least_m = self._least_m(starts, ends)
        is_leaving = (least_m > 0.0) & (least_m >= self._distances_m(starts))
        return np.asarray((least_m >= SLACK * self.margin_m) | is_leaving)

    @cached_property
    def _pieces(self) -> tuple[Floats, KDTree, float]:
        """The shore in short segments, their middles, and how far a segment reaches from its middle."""
        step_m = self.region.longer_side_m / CELLS
        pieces = np.vstack([part.along_shore(step_m) for part in (self.region, *self.keep_out)])
        return pieces, KDTree(0.5 * (pieces[:, :2] + pieces[:, 2:])), 0.5 * step_m

    def _least_m(self, starts: Floats, ends: Floats) -> Floats:
        """How near each move comes to the shore, or the margin if that is less."""
        (pieces, middles, reach_m), least_m = self._pieces, np.full(len(starts), self.margin_m)
        if not len(starts):
            return least_m
        radii_m = 0.5 * np.hypot(*(ends - starts).T) + reach_m + self.margin_m
        near = middles.query_ball_point(0.5 * (starts + ends), radii_m)
        move = np.repeat(np.arange(len(starts)), [len(some) for some in near])
        piece = pieces[np.concatenate(near).astype(np.int64)]
        a, b, c, d = starts[move], ends[move], piece[:, :2], piece[:, 2:]
        apart_m = np.min(
            [to_segments_m(a, c, d), to_segments_m(b, c, d), to_segments_m(c, a, b), to_segments_m(d, a, b)],
            axis=0,
        )
        np.minimum.at(least_m, move, np.where(do_cross(a, b, c, d), 0.0, apart_m))
        return least_m
