"""Cutting a lawnmower's lanes out of a polygon with holes."""

from edge.core.jit import compiled
from edge.util.arrays import Floats


@compiled
def crossings(shore: Floats, across_x: float, across_y: float, offset: float, out: Floats) -> int:
    """Where the line p · across = offset meets the shore, as positions along the line. Returns the count.

    Position is p · (across_y, −across_x). Sorted, the positions pair up into stretches of water.
    shore (s, 4), out (≥s,).
    """
    count = 0
    for s in range(len(shore)):
        x0, y0, x1, y1 = shore[s, 0], shore[s, 1], shore[s, 2], shore[s, 3]
        side0 = x0 * across_x + y0 * across_y - offset
        side1 = x1 * across_x + y1 * across_y - offset
        if (side0 > 0.0) != (side1 > 0.0):
            share = side0 / (side0 - side1)
            out[count] = (x0 + share * (x1 - x0)) * across_y - (y0 + share * (y1 - y0)) * across_x
            count += 1
    return count
