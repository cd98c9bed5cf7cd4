"""The field taken out of the readings: each less what its neighbours predict (Vecchia's approximation).

The field's covariance is a sum of Gaussians whose widths halve, and white noise. That can be as rough or as
smooth as the readings show, and its variances are found by a few multiplicative steps.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edge.geo.region import Region
from edge.models.parted_water import parted_water
from edge.util.arrays import Floats, Ints

NEIGHBOURS = 12
_BATCH = 128  # readings at a time, which bounds the scratch
_GROWTH = 1.25
_MOST_SCALES = 12
_AROUND = 16  # contrasts, which show how rough the field is thereabouts
_BROADEST_FLOOR = 4.0  # times the readings' variance, so that a slope in the field is taken for no error
_NOISE_FLOOR = 1e-7
FREEDOM = 5.0  # of Student's t
_EFFICIENCY = 0.75  # its information is less than its weights add up to


class Contrasts(NamedTuple):
    """For r readings: the weights that take the field out, and the variance that each scale leaves."""

    members: Ints  # (r, 1 + m): the reading, then its neighbours
    weights: Floats  # (r, 1 + m), which sum to 0
    left: Floats  # (r, scales + 1), for a variance of 1

    def of(self, columns: Floats) -> Floats:
        """(r, …), from values (n, …)."""
        total = np.zeros((len(self.members), *columns.shape[1:]))
        for members, weights in zip(self.members.T, self.weights.T, strict=True):
            total += (columns[members].T * weights).T
        return total


class Neighbourhoods:
    """For points (n, d) in a random order, each one's nearest among those before it.

    `variances` are of the scales, from the broadest, and last of the noise, for values of variance 1.
    """

    def __init__(self, points: Floats, region: Region | None = None) -> None:
        order, parts, known = np.random.default_rng(0).permutation(len(points)), [], NEIGHBOURS
        while known < len(points):
            batch = order[known : math.ceil(_GROWTH * known)]
            apart, near = KDTree(points[order[:known]]).query(points[batch], NEIGHBOURS)
            parts.append(np.column_stack([batch, order[near]]))
            known += len(batch)
        self._members, self._width = np.vstack(parts), float(np.ptp(points, axis=0).max())
        if region is not None and (water := parted_water(region)) is not None:  # no field need cross land
            pairs = np.array([self._members[:, 0].repeat(NEIGHBOURS), self._members[:, 1:].ravel()])
            is_kept = ~water.are_parted(points[:, :2], pairs).reshape(-1, NEIGHBOURS).any(axis=1)
            self._members = self._members[is_kept] if is_kept.sum() > _AROUND else self._members
        own = points[self._members[:, 0]]
        self._around = np.asarray(KDTree(own).query(own, range(2, min(_AROUND, len(own)) + 1))[1])
        finest = max(float(np.median(np.asarray(apart)[:, 1])), self._width / 2 ** (_MOST_SCALES - 1))
        scales = max(math.ceil(math.log2(self._width / finest)), 1)
        self.variances = np.append(0.35 ** np.arange(scales), 0.35**scales)

    def contrasts(self, points: Floats) -> Contrasts:
        """By ordinary kriging. The points may have moved a little since the neighbours were chosen."""
        members, scales = self._members, len(self.variances) - 1
        weights, left = np.ones(members.shape), np.empty((len(members), scales + 1))
        for first in range(0, len(members), _BATCH):
            some = slice(first, first + _BATCH)
            near = (points[members[some]] - points[members[some, :1]]) / self._width
            squares = np.sum(near**2, axis=2)
            squares = squares[:, :, None] + squares[:, None] - 2.0 * near @ near.transpose(0, 2, 1)
            exponents = np.multiply.outer(-0.5 * 4.0 ** np.arange(scales), squares)
            kernels = np.exp(exponents.clip(min=-30.0, out=exponents), out=exponents)
            system = np.tensordot(self.variances[:-1], kernels, 1) + self.variances[-1] * np.eye(
                NEIGHBOURS + 1
            )
            wanted = system[:, :, :1].copy()
            system[:, 0], system[:, :, 0], system[:, 0, 0], wanted[:, 0] = 1.0, 1.0, 0.0, 1.0  # Σw = 1
            weights[some, 1:] = -np.linalg.solve(system, wanted)[:, 1:, 0]
            own = weights[some]
            left[some, :-1] = np.einsum("srij,rij->rs", kernels, own[:, :, None] * own[:, None]).clip(min=0.0)
            left[some, -1] = np.sum(own**2, axis=1)
        return Contrasts(members, weights, left)

    def precision(self, contrasts: Contrasts, residuals: Floats) -> Floats:
        """(r,). A real field is rougher in some places, and over long distances it fits no covariance."""
        variance = contrasts.left @ self.variances
        remoteness = contrasts.left[:, :-1] @ self.variances[:-1]
        # Contrasts across one gap share the field's error there, which their independence would count again.
        worth = _EFFICIENCY / (1.0 + remoteness) / (1.0 + remoteness / variance)
        variance = variance * np.mean((residuals**2 / variance)[self._around], axis=1).clip(min=1.0)
        return np.asarray(worth * student_weights(residuals**2 / variance) / variance)

    def learn(self, contrasts: Contrasts, residuals: Floats) -> None:
        """Fit the variances to these residuals (r,), by Student's t regression of their squares."""
        for _ in range(25):
            variance = contrasts.left @ self.variances
            surprise = student_weights(residuals**2 / variance) * residuals**2 / variance
            seen, expected = np.array([surprise / variance, 1.0 / variance]) @ contrasts.left
            self.variances *= (seen + 1e-9) / (expected + 1e-9)
            # Few readings judge the broad scales, and no field has less in them than in the fine ones.
            self.variances[:-1] = np.maximum.accumulate(self.variances[-2::-1])[::-1]
            self.variances[0] = max(self.variances[0], _BROADEST_FLOOR)
            self.variances[-1] = max(self.variances[-1], _NOISE_FLOOR * self.variances.sum())


def student_weights(squares: Floats) -> Floats:
    return (FREEDOM + 1.0) / (FREEDOM + squares)


def log_likelihood(residuals: Floats, variances: Floats) -> float:
    """Less a constant."""
    return -0.5 * float(
        np.sum(np.log(variances) + (FREEDOM + 1) * np.log1p(residuals**2 / variances / FREEDOM))
    )
