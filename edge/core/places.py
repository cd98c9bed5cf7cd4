"""Choosing among candidate points: a Voronoi cell's weighted centroid, and conditional variances."""

import math

from edge.core.jit import compiled
from edge.core.vectors import copy
from edge.util.arrays import Floats, Ints


@compiled
def centroid(points: Floats, density: Floats, sites: Floats, site: int) -> tuple[float, float, int]:
    """Σ density · p / Σ density over the points p (m, 2) in the cell of one of the sites (r, 2).

    Also returns the densest of them. A cell with no mass gives the site itself and −1. density (m,).
    """
    mass = moment_x = moment_y = 0.0
    densest = -1
    for j in range(len(points)):
        x, y = points[j, 0], points[j, 1]
        own, is_ours = (x - sites[site, 0]) ** 2 + (y - sites[site, 1]) ** 2, True
        for other in sites:
            is_ours &= (x - other[0]) ** 2 + (y - other[1]) ** 2 >= own * (1.0 - 1e-12)
        if is_ours and density[j] > 0.0:
            mass, moment_x, moment_y = mass + density[j], moment_x + density[j] * x, moment_y + density[j] * y
            densest = j if densest < 0 or density[j] > density[densest] else densest
    if densest < 0:
        return sites[site, 0], sites[site, 1], -1
    return moment_x / mass, moment_y / mass, densest


@compiled
def condition_on_picks(
    variances: Floats, noise_variance: float, columns: Floats, picks: Ints, work: Floats, left: Floats
) -> None:
    """left ← the variance of a reading at each of c places, given readings at the picks (k,) that are ≥ 0.

    A pick adds the log of its `left` to the log determinant of all the readings' covariance. columns
    (≥k, ≥c) holds each pick's covariances with the places; work is as large. variances and left (c,).
    """
    count, used = len(variances), 0
    for j in range(count):
        left[j] = variances[j] + noise_variance
    for k, pick in enumerate(picks):
        if pick < 0:
            continue
        row = work[used]
        copy(columns[k], row, count)
        for earlier in work[:used]:
            weight = earlier[pick]
            for j in range(count):
                row[j] -= weight * earlier[j]
        scale = 1.0 / math.sqrt(max(row[pick], 0.0) + noise_variance)
        for j in range(count):
            row[j] *= scale
            left[j] -= row[j] * row[j]
        used += 1
