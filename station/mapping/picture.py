"""A map and its error bars as a picture."""

from pathlib import Path

from matplotlib.figure import Figure

from edge.arrays import Floats
from edge.geo.region import Grid
from station.mapping.survey import Survey

_MOST_DOTS = 5000


def draw(path: Path, grid: Grid, answers: Floats, survey: Survey, when: str | None, in_logs: bool) -> None:
    """`answers` (cells, 2) are the mean and the sd."""
    is_wide = len(grid.xs) > 1.6 * len(grid.ys)
    figure = Figure(figsize=(10, 8) if is_wide else (13, 6), layout="compressed")
    dots = survey.points[:: len(survey.points) // _MOST_DOTS + 1]
    title = survey.quantity if when is None else f"{survey.quantity} at {when}"
    of_origin = (
        "" if survey.frame is None else " of {:.5f}°, {:.5f}°".format(*survey.frame.to_globe(0.0, 0.0))
    )
    for index, (name, colours) in enumerate([(title, "viridis"), ("its sd, and the samples", "magma")]):
        axes = figure.add_subplot(*((2, 1) if is_wide else (1, 2)), index + 1, aspect="equal")
        values = answers[:, index].reshape(grid.inside.shape)
        scale = "log" if in_logs and values.min() > 0 else "linear"
        figure.colorbar(axes.pcolormesh(grid.xs, grid.ys, values, cmap=colours, norm=scale), ax=axes)
        axes.set_title(name, parse_math=False)
        axes.set(xlabel=f"metres east{of_origin}", ylabel="metres north")
        axes.locator_params(nbins=5)
    axes.plot(dots[:, 0], dots[:, 1], ".", color="white", markersize=2, scalex=False, scaley=False)
    figure.savefig(path, dpi=120, bbox_inches="tight")
