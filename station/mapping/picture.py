"""A map and its error bars as a picture."""

from pathlib import Path

from matplotlib.figure import Figure

from edge.arrays import Floats
from edge.geo.region import Grid
from station.mapping.survey import Survey

_MOST_DOTS = 5000


def draw(path: Path, grid: Grid, answers: Floats, survey: Survey) -> None:
    """`answers` (cells, 2) are the mean and the sd."""
    is_wide = len(grid.xs) > 1.6 * len(grid.ys)
    figure = Figure(figsize=(10, 8) if is_wide else (13, 6), layout="compressed")
    dots = survey.points[:: len(survey.points) // _MOST_DOTS + 1]
    panels = (survey.quantity, "viridis"), ("its standard deviation, and the samples", "magma")
    for index, (title, colours) in enumerate(panels):
        axes = figure.add_subplot(*((2, 1) if is_wide else (1, 2)), index + 1, aspect="equal")
        cells = axes.pcolormesh(grid.xs, grid.ys, answers[:, index].reshape(grid.inside.shape), cmap=colours)
        figure.colorbar(cells, ax=axes)
        axes.set_title(title, parse_math=False)
        axes.set(xlabel="east (m)", ylabel="north (m)")
        axes.locator_params(nbins=5)
    axes.plot(dots[:, 0], dots[:, 1], ".", color="white", markersize=2, scalex=False, scaley=False)
    figure.savefig(path, dpi=120, bbox_inches="tight")
