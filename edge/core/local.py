"""One node's projected process on its neighbours (Gu and Hu 2012, equations 21 and 22).

Its active set N are the readings that it hears, and its prediction set M adds those within the kernel's
length of one of them. With Uᵀ U = K_NN and features φ(p) = U⁻ᵀ k_N(p), Q = φᵀφ, so the process is a
regression on φ with a unit prior, whose variance gains k(p, p) − φᵀφ.
"""

import math
from typing import NamedTuple

from edge.core import regression
from edge.core.blas import factorise, solve_rows
from edge.core.covariance import VARIANCE, covariances
from edge.core.jit import compiled
from edge.core.vectors import dot, fill
from edge.util.arrays import Floats, Ints

JITTER = 1e-8  # of the variance, on K_NN: two readings may share a position


class Projection(NamedTuple):
    """Scratch arrays for a projected process, which the nodes use in turn."""

    members: Floats  # (4, ≥M): x, y, t and value less the centre, nearest first; N are the first
    active_factor: Floats  # (≥N, ≥N): U
    factor: Floats  # (≥N, ≥N): R
    whitened: Floats  # (1 + p, ≥N)
    gram: Floats  # (1 + p, 1 + p)
    columns: Floats  # (1 + p,)
    features: Floats  # (≥M, ≥N)


@compiled
def nearest(
    readings: Floats, n: int, x: float, y: float, after_s: float, order: Ints, distances: Floats
) -> int:
    """The nearest of the readings (≥3, ≥n) that are later than `after_s`, into order and distances (k,).

    Returns their count. Ties go to the smaller x, then y, so that the order of arrival does not matter.
    """
    count = 0
    for i in range(n):
        if readings[2, i] <= after_s:
            continue
        rank = (
            math.sqrt((readings[0, i] - x) ** 2 + (readings[1, i] - y) ** 2),
            readings[0, i],
            readings[1, i],
        )
        slot = count
        while slot > 0:
            before = order[slot - 1]
            if (distances[slot - 1], readings[0, before], readings[1, before]) <= rank:
                break
            if slot < len(order):
                order[slot], distances[slot] = before, distances[slot - 1]
            slot -= 1
        if slot < len(order):
            order[slot], distances[slot] = i, rank[0]
            count = min(count + 1, len(order))
    return count


@compiled
def gather(readings: Floats, order: Ints, count: int, active: int, length_m: float, members: Floats) -> int:
    """Copy N, the first `active` of `order`, and the rest of M from among its first `count`. Returns |M|."""
    size = 0
    for rank in range(count):
        i = order[rank]
        is_member = rank < active
        for j in range(0 if is_member else active):
            distance2 = (readings[0, i] - members[0, j]) ** 2 + (readings[1, i] - members[1, j]) ** 2
            is_member |= distance2 <= length_m**2
        if is_member:
            for row in range(4):
                members[row, size] = readings[row, i]
            size += 1
    return size


@compiled
def project(work: Projection, active: int, size: int, kernel: Floats, noise_variance: float) -> float:
    """Regress the `size` members on the `active` first. Returns log det(Q_MM + noise)."""
    members, active_factor, factor, whitened, gram, columns, features = work
    for i in range(active):
        covariances(kernel, members[0, i], members[1, i], 0.0, members, i, active, active_factor[i])
        active_factor[i, i] += JITTER * kernel[0, VARIANCE]
        fill(factor[i], 0.0)
        factor[i, i] = 1.0
    factorise(active_factor, active)
    for c in range(len(gram)):
        fill(whitened[c], 0.0)
        fill(gram[c], 0.0)
    for i in range(size):
        covariances(kernel, members[0, i], members[1, i], 0.0, members, 0, active, features[i])
    solve_rows(active_factor, active, features, size, False)
    log_det = 0.0
    for i in range(size):
        fill(columns, 1.0)
        columns[0] = members[3, i]
        log_det += regression.add(factor, active, whitened, gram, features[i], columns, noise_variance)
    return log_det


@compiled
def krige(work: Projection, active: int, kernel: Floats, points: Floats, out: Floats) -> None:
    """After `project`: the variance and the interpolated columns at points (m, 3), into out (2 + p, m)."""
    features = work.features
    for first in range(0, len(points), len(features)):
        count = min(len(features), len(points) - first)
        for i in range(count):
            point = points[first + i]
            covariances(kernel, point[0], point[1], 0.0, work.members, 0, active, features[i])
        solve_rows(work.active_factor, active, features, count, False)
        for i in range(count):
            out[0, first + i] = max(kernel[0, VARIANCE] - dot(features[i], features[i], active), 0.0)
        regression.krige(work.factor, active, work.whitened, features, count, out, first)
