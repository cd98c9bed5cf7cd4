"""Comparing maps of a field, and showing them."""

import numpy as np
from matplotlib.axes import Axes

from edge.geo.region import Region
from edge.util.arrays import Floats

_SHADES = 14  # few, so that the picture is small


def rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def show_map(axes: Axes, region: Region, values: Floats, truth: Floats, title: str) -> None:
    """`values` (rows, columns) tile the region, and are coloured on the scale of the `truth`."""
    west, south, east, north = region.bounds
    shades = np.clip(np.floor(_SHADES * (values - truth.min()) / np.ptp(truth)), 0, _SHADES - 1)
    extent = west, east, south, north
    axes.imshow(shades, origin="lower", extent=extent, vmin=0, vmax=_SHADES - 1, interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[], xlim=(west, east), ylim=(south, north))
