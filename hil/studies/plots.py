"""What the studies' pictures have in common."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from hil.studies.claims import interval


def band(axes: Axes, xs: ArrayLike, curves: ArrayLike, label: str, colour: str | None = None) -> None:
    """The mean of one curve for each run, (runs, len(xs)), within its 95 % interval."""
    mean, low, high = np.array([interval(column) for column in np.transpose(curves)]).T
    [line] = axes.plot(xs, mean, label=label, color=colour)
    axes.fill_between(xs, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
