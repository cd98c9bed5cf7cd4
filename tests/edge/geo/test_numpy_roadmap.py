"""The plain roadmap of `check` says what the compiled one does."""

import numpy as np
import pytest

from edge.geo.numpy_roadmap import NumpyRoadmap
from edge.geo.region import Region
from edge.geo.roadmap import Roadmap
from tests.support import FORKED

WALL = Region([[(120, 70), (200, 70), (200, 70.2), (120, 70.2)]])  # thinner than a cell


@pytest.mark.parametrize("margin_m", [0.1, 1.5, 12.0])
def test_it_finds_the_same_water_and_the_same_ways(margin_m):
    plain, compiled = (kind(Region(FORKED), margin_m, [WALL]) for kind in (NumpyRoadmap, Roadmap))
    random = np.random.default_rng(0)
    points = random.uniform((-5, -5), (205, 155), (3000, 2))
    starts = points[compiled.are_free(points)]
    ends, home = starts + random.normal(0, 15, starts.shape), np.array([[45.0, 20.0]])
    for question in (
        lambda roadmap: roadmap.are_free(points),
        lambda roadmap: roadmap.are_clear(starts, ends),
        lambda roadmap: roadmap.are_cut_off(starts, home),
    ):
        assert np.array_equal(question(plain), question(compiled)) and 0.1 < question(plain).mean() < 0.9
