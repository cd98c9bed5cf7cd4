"""Bayesian linear regression of the contrasts on the terms, in which each term is either absent or not."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.special import softmax

from edge.levelling.terms import Term
from edge.util.arrays import Floats

_SIZES = np.array([0.0, 0.02, 0.06, 0.2, 0.6, 2.0])  # that a term's sd may have, in that of the readings
# The log odds against each term, beforehand. A change in time is easily mistaken for one in space.
_DOUBT = {Term.OFFSET: 1.0, Term.OUTING: 2.0, Term.COMMON: 3.0, Term.DRIFT: 4.0}
# The log prior of each size, if the user knows of it.
_EXPECTED = np.array([-np.inf, -3.0, -2.0, 0.0, 0.0, -1.0])


class Estimate(NamedTuple):
    """The coefficients (p,), the covariance (p, p) of their errors, and the terms that are believed in."""

    coefficients: Floats
    covariance: Floats
    terms: frozenset[Term]


class Regression:
    """The normal equations of contrasts (r,) on columns (r, p), with a `precision` (r,) for each.

    The contrasts also hold the `nuisance` (r, k), with coefficients of variance 1, which is integrated out.
    """

    def __init__(
        self, columns: Floats, contrasts: Floats, precision: Floats, kinds: NDArray[np.str_], nuisance: Floats
    ) -> None:
        both, weighted = np.column_stack([columns, contrasts]), nuisance.T * precision
        shared = weighted @ both
        products = (both.T * precision) @ both
        products -= shared.T @ np.linalg.solve(weighted @ nuisance + np.eye(len(shared)), shared)
        self._normal, self._pull = products[:-1, :-1], products[:-1, -1]
        self._of = {term: kinds == term for term in Term if term in kinds}

    def loosely(self) -> Floats:
        """The coefficients with every term allowed, which leaves the field to be judged alone."""
        return self._posterior(dict.fromkeys(self._of, _SIZES[-2]))[0]

    def estimate(
        self, believed: float, expected: Collection[Term], barred: Collection[Term] = ()
    ) -> Estimate:
        """Only a term that is more likely than `believed` corrects. A possible offset widens the errors."""
        sizes, chances = {term: 0.0 if term in barred else float(_SIZES[-3]) for term in self._of}, {}
        for term in 2 * [term for term in reversed(self._of) if term not in barred]:
            prior = np.where(_SIZES > 0.0, -_DOUBT[term] - math.log(len(_SIZES) - 1), 0.0)
            prior = _EXPECTED if term in expected else prior
            chances[term] = softmax(prior + [self._evidence(sizes | {term: size}) for size in _SIZES])
            is_believed = 1.0 - chances[term][0] > believed
            sizes[term] = math.sqrt(chances[term] @ _SIZES**2) if is_believed else 0.0
        coefficients, covariance = self._posterior(sizes)
        for term in (Term.OFFSET, Term.OUTING):
            if term in chances and not sizes[term]:
                own = np.ix_(self._of[term], self._of[term])
                for size, chance in zip(_SIZES[1:], chances[term][1:], strict=True):
                    mean, spread = self._posterior(sizes | {term: size})
                    covariance[own] += chance * (spread + np.outer(mean, mean))[own]
        return Estimate(coefficients, covariance, frozenset(term for term in sizes if sizes[term]))

    def _factor(self, sizes: dict[Term, float]) -> tuple[Floats, Floats]:
        """The prior's sd of each coefficient, D, and the Cholesky factor of I + D A D."""
        sd = np.sum([sizes[term] * is_its for term, is_its in self._of.items()], axis=0)
        return sd, lapack.dpotrf(self._normal * np.outer(sd, sd) + np.eye(len(sd)), lower=True)[0]

    def _evidence(self, sizes: dict[Term, float]) -> float:
        sd, factor = self._factor(sizes)
        whitened = lapack.dtrtrs(factor, sd * self._pull, lower=True)[0]
        return float(0.5 * whitened @ whitened - np.log(factor.diagonal()).sum())

    def _posterior(self, sizes: dict[Term, float]) -> tuple[Floats, Floats]:
        sd, factor = self._factor(sizes)
        root = lapack.dtrtrs(factor, np.diag(sd), lower=True)[0]
        covariance = root.T @ root
        return covariance @ self._pull, covariance
