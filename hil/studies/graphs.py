"""Communication graphs of robots at positions (r, 2) with a limited range."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from edge.util.arrays import Bools, Floats


def in_range(places: Floats, range_m: float) -> Bools:
    """(r, r). Each robot hears itself."""
    return np.asarray(cdist(places, places) < range_m)


def neighbours_of(robot: int, places: Floats, range_m: float) -> list[int]:
    is_near = np.hypot(*(places - places[robot]).T) < range_m
    return [other for other in np.flatnonzero(is_near).tolist() if other != robot]


def is_connected(places: Floats, range_m: float) -> bool:
    return bool(connected_components(in_range(places, range_m))[0] == 1)


def draw_graph(axes: Axes, places: Floats, range_m: float, colour: str) -> None:
    links = places[np.argwhere(np.triu(in_range(places, range_m), 1))]
    axes.add_collection(LineCollection(list(links), colors=colour, linewidths=0.6))
    axes.plot(*places.T, "o", color=colour, markersize=4)
