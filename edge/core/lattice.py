"""A Gaussian Markov random field on a lattice, a few samples at a time (Xu 2011, section 7.3).

A reading is aᵀz plus noise, where a weighs the corners of its cell. Each hypothesis keeps the factor of
its precision, the posterior means of the columns of `edge.core.trend`, and the covariances of the
*pairs* of nodes that share a cell, which are all that a prediction needs.
"""

import math
from typing import NamedTuple

from edge.core import sparse
from edge.core.jit import compiled, in_order
from edge.core.simd import WIDTH, load, repeated, store, total
from edge.core.sparse import Pattern
from edge.core.trend import add_outer
from edge.core.vectors import fill
from edge.util.arrays import Floats, Indices


class Cells(NamedTuple):
    """A lattice's geometry. Corners go south-west, south-east, north-west, north-east."""

    frame: Floats  # (3,): the first node's x and y, and the spacing
    corners: Indices  # (rows, columns, 4): nodes, or −1 on land
    pairs: Indices  # (rows, columns, 4, 4): for two corners, their pair
    anchors: Floats  # (n, 2): a point of water for each node
    shore: Floats  # (s, 4): the segments near each cell in turn
    shore_starts: Indices  # (rows · columns + 1,)


class Hypothesis(NamedTuple):
    """The posterior under one choice of hyperparameters."""

    factor: Floats  # (entries,): L
    means: Floats  # (1 + p, n)
    covariances: Floats  # (pairs,)
    gram: Floats  # (1 + p, 1 + p)


class Readings(NamedTuple):
    """A batch of up to eight readings that wait to be added together."""

    nodes: Indices  # (8, 4): the corners of each one's cell
    weights: Floats  # (8, 4)
    columns: Floats  # (8, 1 + p)


class Work(NamedTuple):
    """One thread's scratch."""

    gains: Floats  # (n, 8)
    unmixing: Floats  # (8, 8)
    innovations: Floats  # (1 + p, 8)


@in_order
def _side(ax: float, ay: float, bx: float, by: float, x: float, y: float) -> bool:
    return (bx - ax) * (y - ay) > (by - ay) * (x - ax)


@compiled
def _is_blocked(shore: Floats, x: float, y: float, to_x: float, to_y: float) -> bool:
    for edge in shore:
        ax, ay, bx, by = edge[0], edge[1], edge[2], edge[3]
        if _side(x, y, to_x, to_y, ax, ay) != _side(x, y, to_x, to_y, bx, by) and (
            _side(ax, ay, bx, by, x, y) != _side(ax, ay, bx, by, to_x, to_y)
        ):
            return True
    return False


@compiled
def locate(cells: Cells, x: float, y: float, weights: Floats) -> tuple[int, int]:
    """The row and column of a point's cell, and its bilinear weights (4,) on the corners in its sight.

    A point with none in sight, as on land, takes the nearest corner. With no corner, the row is −1.
    """
    rows, columns = cells.corners.shape[:2]
    across, up = (x - cells.frame[0]) / cells.frame[2], (y - cells.frame[1]) / cells.frame[2]
    if not (0.0 <= across <= columns and 0.0 <= up <= rows):
        return -1, 0
    row, column = min(int(up), rows - 1), min(int(across), columns - 1)
    cell = row * columns + column
    shore = cells.shore[cells.shore_starts[cell] : cells.shore_starts[cell + 1]]
    summed, nearest, least = 0.0, -1, math.inf
    for corner in range(4):
        node, weights[corner] = cells.corners[row, column, corner], 0.0
        if node < 0:
            continue
        to_x, to_y = cells.anchors[node, 0], cells.anchors[node, 1]
        if not _is_blocked(shore, x, y, to_x, to_y):
            weights[corner] = abs((1 - corner % 2 - (across - column)) * (1 - corner // 2 - (up - row)))
            summed += weights[corner]
        distance2 = (x - to_x) ** 2 + (y - to_y) ** 2
        if distance2 < least:
            nearest, least = corner, distance2
    if nearest < 0:
        return -1, 0
    if summed == 0.0:
        weights[nearest] = summed = 1.0
    for corner in range(4):
        weights[corner] /= summed
    return row, column


@compiled
def accumulate(
    nodes: Indices, pairs: Indices, weights: Floats, columns: Floats, products: Floats, sums: Floats
) -> None:
    """Add a reading to all that any hypothesis needs of the data: a aᵀ by pair, and a c by column.

    nodes and weights (4,), pairs (4, 4), columns (1 + p,), products (pairs,), sums (1 + p, n).
    """
    for a in range(4):
        if weights[a] != 0.0:
            for c in range(len(columns)):
                sums[c, nodes[a]] += weights[a] * columns[c]
            for b in range(a + 1):
                if weights[b] != 0.0:
                    products[pairs[a, b]] += weights[a] * weights[b]


@compiled
def _scatter(nodes: Indices, weights: Floats, scale: float, vector: Floats) -> None:
    """v += scale · a."""
    for corner in range(4):
        if weights[corner] != 0.0:
            vector[nodes[corner]] += scale * weights[corner]


@compiled
def _scatter_all(readings: Readings, count: int, scale: float, vectors: Floats) -> None:
    """V ← scale · A, with a column for each reading. vectors (n, 8)."""
    for node in range(len(vectors)):
        store(vectors, node, 0, repeated(0.0))
    for k in range(count):
        _scatter(readings.nodes[k], readings.weights[k], scale, vectors[:, k])


@compiled
def _interpolate(nodes: Indices, weights: Floats, vector: Floats) -> float:
    summed = 0.0
    for corner in range(4):
        if weights[corner] != 0.0:
            summed += weights[corner] * vector[nodes[corner]]
    return summed


@compiled
def _unmix(readings: Readings, count: int, noise_variance: float, work: Work) -> float:
    """M with Mᵀ S M = I, for S = Aᵀ H + noise, by Gram-Schmidt, into `unmixing`. Returns log det S.

    Column k is reading k less what those before it predict of it, over its predicted standard deviation.
    """
    gains, m, log_det = work.gains, work.unmixing, 0.0
    for k in range(WIDTH):
        store(m, k, 0, repeated(0.0))
    for k in range(count):
        shared = repeated(0.0)  # its covariance with each unmixed reading so far
        for j in range(k):
            shared += _interpolate(readings.nodes[k], readings.weights[k], gains[:, j]) * load(m, j, 0)
        own = _interpolate(readings.nodes[k], readings.weights[k], gains[:, k])
        variance = max(own - total(shared * shared), 0.0) + noise_variance
        m[k, k] = scale = 1.0 / math.sqrt(variance)
        for j in range(k):
            m[j, k] = -scale * total(shared * load(m, j, 0))
        log_det += math.log(variance)
    return log_det


@compiled
def add(
    pattern: Pattern,
    pair_nodes: Indices,
    state: Hypothesis,
    readings: Readings,
    count: int,
    noise_variance: float,
    work: Work,
) -> float:
    """Take in up to eight readings. Returns log det S, of their predicted covariance S = Aᵀ H + noise.

    H = Q⁻¹ A uses the precision *before* them. By Woodbury's identity, with M Mᵀ = S⁻¹ and G = H M, the
    covariances lose G Gᵀ, and each column's mean gains G Mᵀ e, where e holds its innovations. Then Q gains
    A Aᵀ / noise. pair_nodes (2, pairs).
    """
    (factor, means, covariances, gram), (gains, unmixing, innovations) = state, work
    _scatter_all(readings, count, 1.0, gains)
    sparse.solve_eight(pattern, factor, gains)
    log_det = _unmix(readings, count, noise_variance, work)
    for c, mean in enumerate(means):
        unmixed = repeated(0.0)
        for k in range(count):
            innovation = readings.columns[k, c] - _interpolate(readings.nodes[k], readings.weights[k], mean)
            unmixed += innovation * load(unmixing, k, 0)
        store(innovations, c, 0, unmixed)
    for k in range(count):
        add_outer(gram, innovations[:, k], 1.0)
    for node in range(len(gains)):
        gain = repeated(0.0)
        for k in range(count):
            gain += gains[node, k] * load(unmixing, k, 0)
        store(gains, node, 0, gain)
        for c in range(len(means)):
            means[c, node] += total(gain * load(innovations, c, 0))
    for pair in range(len(covariances)):
        covariances[pair] -= total(load(gains, pair_nodes[0, pair], 0) * load(gains, pair_nodes[1, pair], 0))
    _scatter_all(readings, count, 1.0 / math.sqrt(noise_variance), gains)
    sparse.update_eight(pattern, factor, gains)
    return log_det


@compiled
def covariances_with(
    pattern: Pattern, cells: Cells, factor: Floats, points: Floats, index: int, work: Floats, out: Floats
) -> None:
    """outᵢ ← aᵢᵀ Q⁻¹ a between each of the points (m, 3) and one of them; 0 off the lattice.

    work (2, ≥max(n, 4)) is scratch, out (m,).
    """
    gain, weights = work[0], work[1]
    fill(out, 0.0)
    row, column = locate(cells, points[index, 0], points[index, 1], weights)
    if row < 0:
        return
    fill(gain, 0.0)
    _scatter(cells.corners[row, column], weights, 1.0, gain)
    sparse.forward(pattern, factor, gain)
    sparse.backward(pattern, factor, gain)
    for i in range(len(points)):
        row, column = locate(cells, points[i, 0], points[i, 1], weights)
        if row >= 0:
            out[i] = _interpolate(cells.corners[row, column], weights, gain)


@compiled
def krige(
    cells: Cells, state: Hypothesis, prior: float, points: Floats, weights: Floats, out: Floats
) -> None:
    """The variance aᵀ Σ a and each column's aᵀ mean, at points (m, 3), into out (2 + p, m).

    Off the lattice the variance is the `prior` one, and only the trend is known. weights (4,) is scratch.
    """
    for i in range(len(points)):
        row, column = locate(cells, points[i, 0], points[i, 1], weights)
        if row < 0:
            for c in range(len(out)):
                out[c, i] = 0.0 if c else prior
            continue
        variance = 0.0
        for a in range(4):
            if weights[a] != 0.0:
                variance += weights[a] * _interpolate(cells.pairs[row, column, a], weights, state.covariances)
        out[0, i] = max(variance, 0.0)
        for c, mean in enumerate(state.means):
            out[1 + c, i] = _interpolate(cells.corners[row, column], weights, mean)
