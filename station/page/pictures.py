"""Drawing for the page: map layers as PNG, and the shore, robots and tracks as SVG over them."""

import base64
import html
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.image import imsave
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import distance_transform_edt

from edge.arrays import Floats, Point
from edge.geo.region import Region
from edge.surveyor import FieldMap
from station.view import RobotView

# Each stands out from both colour maps, and from the others for most colour-blind readers.
_ROBOT_COLOURS = ("#ffffff", "#ff5d8f", "#35e0ff", "#ffb000", "#b9a2ff", "#9dff6b")
_SIDE = 1000.0  # of the drawing's longer side, in its own units


def robot_colour(index: int) -> str:
    return _ROBOT_COLOURS[index % len(_ROBOT_COLOURS)]


def css_gradient(colour_map: str) -> str:
    stops = ", ".join(to_hex(colormaps[colour_map](share)) for share in np.linspace(0.0, 1.0, 17))
    return f"linear-gradient(to right, {stops})"


@dataclass(frozen=True)
class Layer:
    image: str  # a data URL
    ticks: tuple[tuple[float, str], ...]  # along the colour bar: share of its length, and label


class Painter:
    MEAN_COLOURS, SD_COLOURS = "viridis", "magma"

    def __init__(self, region: Region, keep_out: Sequence[Region] = ()) -> None:
        self._region, self._keep_out = region, keep_out
        self._scale = _SIDE / region.longer_side_m
        self.width, self.height = region.width_m * self._scale, region.height_m * self._scale
        self._painted: tuple[FieldMap, tuple[Layer, Layer]] | None = None

    def layers(self, field_map: FieldMap | None) -> tuple[Layer, Layer] | None:
        """Mean and uncertainty, painted once for however many browsers."""
        if field_map is None or not field_map.learned:
            return None
        if self._painted is None or self._painted[0] is not field_map:
            mean = _layer(field_map.mean, self.MEAN_COLOURS, float(np.nanmin(field_map.mean)))
            self._painted = field_map, (mean, _layer(field_map.sd, self.SD_COLOURS, 0.0))
        return self._painted[1]

    def shore(self) -> str:
        """Land over the layers' ragged edge, and a scale bar."""
        rings = "".join(f"M{self._points(ring.tolist())}Z" for ring in self._region.rings)
        frame = f"M-9,-9H{self.width + 9:.0f}V{self.height + 9:.0f}H-9Z"
        rough_m = self._region.width_m / 5.0
        power = 10.0 ** math.floor(math.log10(rough_m))
        bar_m = power * max(step for step in (1, 2, 5) if step * power <= rough_m * 1.001)
        right, y = self.width - 20, self.height - 20
        left = right - bar_m * self._scale
        zones = (
            f'<path class="zone" d="M{self._points(zone.rings[0].tolist())}Z"/>' for zone in self._keep_out
        )
        return self._svg(
            f'{"".join(zones)}<path class="land" d="{frame}{rings}"/><path class="shore" d="{rings}"/>'
            f'<path class="scale-halo" d="M{left:.1f},{y:.0f}H{right:.0f}"/>'
            f'<path class="scale" d="M{left:.1f},{y:.0f}H{right:.0f}"/>'
            f'<text x="{right:.0f}" y="{y - 14:.0f}" text-anchor="end">{bar_m:g} m</text>'
        )

    def fleet(self, robots: Sequence[RobotView]) -> str:
        tracks, markers = [], []
        for index, robot in enumerate(robots):
            if robot.position is None:
                continue
            colour, (x, y) = robot_colour(index), self._place(robot.position)
            track = self._points([*robot.track, robot.position])
            tracks.append(
                f'<polyline class="track-halo" points="{track}"/>'
                f'<polyline class="track" stroke="{colour}" points="{track}"/>'
                f'<polyline class="route" stroke="{colour}" points="{self._points(robot.route)}"/>'
            )
            shape = "M0,-19L13,15L0,8L-13,15Z" if robot.heading_deg is not None else "M0,-12L12,0L0,12L-12,0Z"
            side, anchor = (-22, "end") if x > 0.8 * self.width else (22, "start")
            markers.append(
                f'<path class="robot" fill="{colour}" d="{shape}" '
                f'transform="translate({x:.1f},{y:.1f}) rotate({robot.heading_deg or 0:.0f})"/>'
                f'<text x="{x + side:.0f}" y="{max(y - 12, 26):.0f}" text-anchor="{anchor}">'
                f"{html.escape(robot.name)}</text>"
            )
        return self._svg("".join(tracks + markers))

    def _place(self, point: Point) -> Point:
        west, _, _, north = self._region.bounds
        return (point[0] - west) * self._scale, (north - point[1]) * self._scale

    def _points(self, points: Iterable[Point]) -> str:
        return " ".join("{:.0f},{:.0f}".format(*self._place(point)) for point in points)

    def _svg(self, content: str) -> str:
        return f'<svg viewBox="0 0 {self.width:.1f} {self.height:.1f}">{content}</svg>'


def _layer(values: Floats, colour_map: str, lowest: float) -> Layer:
    highest = float(np.nanmax(values))
    if highest - lowest <= 1e-9 * abs(highest):  # a flat map still needs a scale
        half = 0.01 * abs(highest) or 1.0
        lowest, highest = lowest - half, highest + half
    # Colour runs on under the land, so that the shore can be drawn sharp on top.
    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    png = io.BytesIO()
    imsave(
        png, values[tuple(nearest)], vmin=lowest, vmax=highest, cmap=colour_map, origin="lower", format="png"
    )
    marks = [
        float(mark)
        for mark in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(lowest, highest)
        if lowest <= mark <= highest
    ]
    ticks = tuple(((mark - lowest) / (highest - lowest), f"{mark + 0.0:.8g}") for mark in marks)
    return Layer("data:image/png;base64," + base64.b64encode(png.getvalue()).decode(), ticks)
