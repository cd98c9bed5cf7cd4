"""The variance that a route's readings would leave at the targets, where land parts the water.

The covariance is that of a lattice whose links stop at the shore, times a Matérn 3/2, and so is valid too.
The lattice keeps a reading from counting across land. The kernel gives the detail between its nodes, without
which the gradient would draw routes onto them. Single precision is enough beside the planner's noise.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from edge.core.weighted_variance import LEAST_LEFT
from edge.kernels import Kernel
from edge.models.nodes import Nodes
from edge.planners.route_variance import NOISE, PROBES, READINGS
from edge.util.arrays import Floats, Singles, bytes_of

PLANNER_NODES = 800
_LONGER = 1.4  # each factor's length, over that of their product
_RUNG = 1.2  # the lattice is solved again when its length has changed by this factor
_NUDGE = 1e-3  # spacings, for the slope of a point's weights
_ROWS = 64  # at a time, so that no copy takes megabytes and no call holds the interpreter's lock for long


class _Sites(NamedTuple):
    """Places (k, 2) from the lattice's middle, their weights (k, nodes) on its nodes, and prior variances."""

    places: Singles
    weights: "sparse.csr_array[np.float32]"
    variances: Singles


class ShoreVariance:
    """A `RouteVariance` for a field that stands still. Unless `is_parted`, the lattice is left out.

    It is alike in all directions, whatever the kernel.
    """

    def __init__(self, nodes: Nodes, places: int) -> None:
        self._nodes, self._middle, self._rung = nodes, nodes.cells.anchors.mean(axis=0), math.nan
        self.is_parted = True
        self._correlations = np.full((nodes.count, nodes.count), 0.0, np.float32)
        # With what a plan holds for a while: the factors, and the probes' weights on all that they touch.
        held = (READINGS + 3 * PROBES) * (READINGS + places)
        self.nbytes = bytes_of(nodes, self._correlations) + 4 * held

    def given(self, kernel: Kernel, readings: Floats, targets: Floats) -> Floats:
        length_m = math.sqrt(math.prod(kernel.length)) * (_LONGER if self.is_parted else 1.0)
        self._rate = np.float32(math.sqrt(3.0) / length_m)
        if self.is_parted:
            self._solve_lattice(length_m)
        self._readings, self._targets = self._sites(readings), self._sites(targets)
        self._factor = _factor(self._covariances(self._readings, self._readings))
        self._whitened = self._whiten(self._targets)
        self._variances = np.maximum(_left_at(self._targets, self._whitened), 0.01 * NOISE**2)
        return self._variances.astype(np.float64)

    def fill_shares(self, nodes: Floats, shares: Singles) -> None:
        for first in range(0, len(nodes), 2 * _ROWS):
            sites = self._sites(nodes[first : first + 2 * _ROWS])
            whitened = self._whiten(sites)
            gone = (self._covariances(sites, self._targets) - whitened.T @ self._whitened) ** 2
            gone /= np.outer(_left_at(sites, whitened).clip(min=0.0) + NOISE**2, self._variances)
            gone = gone / np.maximum(1.0 - gone, LEAST_LEFT) + 1e-4
            shares[first : first + 2 * _ROWS, : len(self._variances)] = np.square(gone * gone)

    def left(self, probes: Floats, weights: Floats, power: float) -> tuple[float, Floats]:
        """As `edge.core.variance`: with A = S⁻¹ C, the loss falls by 2 tr(A E dCᵀ) − tr(A E Aᵀ dS)."""
        sites = self._sites(probes)
        whitened = self._whiten(sites)
        gains, gone = self._gains(sites, whitened)
        left = np.maximum(1.0 - gone, 0.0) + LEAST_LEFT
        losses = weights * left**power
        on_targets = gains * (power * losses / (left * self._variances)).astype(np.float32)
        on_probes = -(on_targets @ gains.T)
        del gains
        on_readings = -(self._whitened @ on_targets.T + whitened @ on_probes)
        on_readings = solve_triangular(self._factor, on_readings, trans="T", lower=True, check_finite=False).T
        return float(losses.sum()), 2.0 * self._pulls(probes, sites, (on_targets, on_probes, on_readings))

    def _gains(self, sites: _Sites, whitened: Singles) -> tuple[Singles, Singles]:
        """A (p, m), and the share of each target's variance that the probes take away."""
        factor = _factor(self._covariances(sites, sites) - whitened.T @ whitened)
        cross = self._covariances(sites, self._targets)
        cross -= whitened.T @ self._whitened
        gains = cho_solve((factor, True), cross, check_finite=False)
        return gains, np.einsum("pm,pm->m", gains, cross) / self._variances

    def _solve_lattice(self, length_m: float) -> None:
        """The lattice's covariance is (α I + Laplacian)⁻², scaled to a variance of 1."""
        if (rung := round(math.log(length_m / self._nodes.spacing_m, _RUNG))) == self._rung:
            return
        self._rung, links, count = rung, self._nodes.links, self._nodes.count
        root = splu(
            sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 2.0 * _RUNG ** (-2 * rung)) - links)
        )
        for first in range(0, count, _ROWS):
            units = np.eye(count, min(_ROWS, count - first), -first)
            self._correlations[first : first + _ROWS] = root.solve(root.solve(units)).T
        scales = self._correlations.diagonal() ** -0.5
        self._correlations *= scales
        self._correlations *= scales[:, None]
        self._correlations[self._correlations < 1e-9] = 0.0  # no number so small that it is slow

    def _sites(self, points: Floats) -> _Sites:
        _, corners, weights = self._nodes.locate(points)
        rows = weights.ravel().astype(np.float32), corners.clip(min=0).ravel(), 4 * np.arange(len(points) + 1)
        matrix = sparse.csr_array(rows, shape=(len(points), self._nodes.count))
        among = self._correlations[corners[:, :, None], corners[:, None]]
        variances = (
            np.einsum("pa,pab,pb->p", weights, among, weights) if self.is_parted else np.ones(len(points))
        )
        return _Sites((points[:, :2] - self._middle).astype(np.float32), matrix, variances.astype(np.float32))

    def _scaled_distances(self, places: Singles, others: Singles) -> Singles:
        """Matérn's s, (others, places)."""
        return np.asarray(np.minimum(self._rate * cdist(others, places).astype(np.float32), 20.0))

    def _by_water(self, weights: "sparse.csr_array[np.float32]", others: _Sites) -> Singles | float:
        """The lattice's part of the covariances, (others, weights' rows)."""
        return others.weights @ (weights @ self._correlations).T if self.is_parted else 1.0

    def _covariances(self, sites: _Sites, others: _Sites) -> Singles:
        out = np.empty((len(others.places), len(sites.places)), np.float32)
        for first in range(0, out.shape[1], _ROWS):
            rows = slice(first, first + _ROWS)
            s = self._scaled_distances(sites.places[rows], others.places)
            out[:, rows] = (1.0 + s) * np.exp(-s) * self._by_water(sites.weights[rows], others)
        return out.T

    def _pulls(self, probes: Floats, sites: _Sites, weights: tuple[Singles, ...]) -> Floats:
        """Σⱼ wᵢⱼ ∂k(pᵢ, qⱼ) / ∂pᵢ for each probe (p, 2), over the targets, the probes and the readings."""
        parts = self._targets, sites, self._readings
        all_weights: Any = sparse.vstack([part.weights for part in parts], "csr")
        others = _Sites(np.vstack([part.places for part in parts]), all_weights, np.empty(0, np.float32))
        nudge_m, out = _NUDGE * self._nodes.spacing_m, np.empty((len(probes), 2))
        nudged = (self._sites(probes + nudge_m * axis).weights for axis in np.eye(2) if self.is_parted)
        slopes = [(each - sites.weights) / np.float32(nudge_m) for each in nudged]
        for first in range(0, len(out), _ROWS):
            rows = slice(first, first + _ROWS)
            s = self._scaled_distances(places := sites.places[rows], others.places)
            decayed = np.exp(-s) * np.hstack([part[rows] for part in weights]).T
            by_lag = self._rate**2 * decayed * self._by_water(sites.weights[rows], others)
            out[rows] = by_lag.T @ others.places - by_lag.sum(axis=0)[:, None] * places
            if slopes:
                by_node = (others.weights.T @ ((1.0 + s) * decayed)).T
                out[rows] += np.transpose(
                    [np.einsum("pn,pn->p", by_node, each[rows] @ self._correlations) for each in slopes]
                )
        return out

    def _whiten(self, sites: _Sites) -> Singles:
        cross = self._covariances(self._readings, sites)
        return np.asarray(solve_triangular(self._factor, cross, lower=True, check_finite=False))


def _left_at(sites: _Sites, whitened: Singles) -> Singles:
    return np.asarray(sites.variances - np.einsum("np,np->p", whitened, whitened))


def _factor(covariances: Singles) -> Singles:
    covariances.flat[:: len(covariances) + 1] += NOISE**2
    return np.asarray(cholesky(covariances, lower=True, overwrite_a=True, check_finite=False))
