"""The kernel by which `route` judges how far, and for how long, a reading counts."""

import math

from edge.kernels import Kernel, Matern32
from edge.models.base import Facts

_LANES = 2.0  # its length on a field that stands still
_MOST_ASPECT = 3.0
_LONGER, _PATROL_SIDES = 1.4, (0.15, 0.35)  # than the model's length, and its limits in sides of the area


def still_kernel(facts: Facts, lane_m: float) -> Kernel:
    """With the model's direction, so that tracks cross any ridges.

    Its length is not the model's: with one far shorter than a lane, every route would seem as good.
    """
    length_m = _LANES * lane_m
    if "bearing_deg" not in facts:
        return Matern32(1.0, length_m)
    root = math.sqrt(min(float(facts["length_m"]) / float(facts["length_across_m"]), _MOST_ASPECT))
    angle = math.radians(90.0 - float(facts["bearing_deg"]))
    return Matern32(1.0, (length_m * root, length_m / root), angle=angle)


def patrol_kernel(facts: Facts, side_m: float, timescale_s: float) -> Kernel:
    """Near the model's length, since that against the timescale says whether to go back or somewhere new."""
    along_m = float(facts.get("length_m", side_m))
    length_m = _LONGER * math.sqrt(along_m * float(facts.get("length_across_m", along_m)))
    return Matern32(
        1.0, min(max(length_m, _PATROL_SIDES[0] * side_m), _PATROL_SIDES[1] * side_m), timescale_s
    )
