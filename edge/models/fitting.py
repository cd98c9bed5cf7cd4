"""Fitting hyperparameters by maximum likelihood, or with priors, by maximum posterior density."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from edge.kernels import Kernel, NeuralNetwork
from edge.util.arrays import Floats

Ranges = Mapping[str, tuple[float, float]]  # lowest and highest
Priors = Mapping[str, tuple[float, float]]  # a Gamma distribution's shape and scale
Likelihood = Callable[[Kernel, float], tuple[float, Floats]]  # as `Exact.likelihood`

# Where each hyperparameter lies among a term's. The noise comes after all the terms.
_SLOTS = {"variance": [0], "length": [1, 2], "timescale": [3], "angle": [4], "bias": [5], "noise": []}
_PRIOR_NAMES = {"sd": "variance", "length": "length", "timescale": "timescale", "noise": "noise"}
_WIDE = 1e4


class Fit(NamedTuple):
    """Fitted hyperparameters, and their log likelihood."""

    kernel: Kernel
    noise: float
    log_likelihood: float
    free: int  # how many hyperparameters were learned


class _Free(NamedTuple):
    """One coordinate of the search: the log of a hyperparameter, or an angle."""

    name: str
    slots: list[int]
    lowest: float
    highest: float

    def coordinate(self, value: float) -> float:
        value = min(max(value, self.lowest), self.highest)
        return value if self.name == "angle" else math.log(value)

    def value(self, coordinate: float) -> float:
        return coordinate if self.name == "angle" else math.exp(coordinate)


def maximise(
    likelihood: Likelihood,
    count: int,
    kernel: Kernel,
    noise: float,
    ranges: Ranges | None,
    priors: Priors | None = None,
    isotropic: bool = False,
    tolerance: float = 2e-9,
) -> Fit:
    """L-BFGS-B from the given values, on the likelihood of `count` samples. `tolerance` is per sample."""
    start: list[float] = [*kernel._parameters.ravel().tolist(), float(noise)]
    free, gammas = _free_parameters(kernel, start, ranges, isotropic), _gammas(priors or {})

    shares = np.zeros((len(free), len(start)))  # of each slot's derivative in each coordinate's
    for row, parameter in zip(shares, free, strict=True):
        row[parameter.slots] = 1.0

    def expand(coordinates: tuple[float, ...]) -> tuple[Kernel, float]:
        values = start.copy()
        for parameter, coordinate in zip(free, coordinates, strict=True):
            for slot in parameter.slots:
                values[slot] = parameter.value(coordinate)
        return kernel._with(np.array(values[:-1]).reshape(-1, 6)), values[-1]

    def log_prior(coordinates: tuple[float, ...]) -> tuple[float, Floats]:
        value, gradient = 0.0, np.zeros(len(free))
        for index, parameter in enumerate(free):
            if parameter.name in gammas:
                (shape, scale), power = gammas[parameter.name], 0.5 if parameter.name == "variance" else 1.0
                size = math.exp(power * coordinates[index]) / scale
                value += (shape - 1.0) * math.log(size) - size
                gradient[index] = power * (shape - 1.0 - size)
        return value, gradient

    @lru_cache(maxsize=1)
    def log_posterior(coordinates: tuple[float, ...]) -> tuple[float, Floats]:
        value, by_slot = likelihood(*expand(coordinates))
        if not gammas:
            return value, shares.dot(by_slot)
        prior, gradient = log_prior(coordinates)
        return value + prior, gradient + shares.dot(by_slot)

    if not free:
        return Fit(kernel, noise, likelihood(kernel, noise)[0], 0)
    first = tuple(parameter.coordinate(fmean(start[i] for i in parameter.slots)) for parameter in free)
    first_value, first_gradient = log_posterior(first)
    # So that the first step changes nothing more than e-fold.
    scale = float(max(count, *np.abs(first_gradient)))

    def cost(coordinates: Floats) -> float:
        """From the start's, so that no unit matters."""
        return float(first_value - log_posterior(tuple(coordinates.tolist()))[0]) / scale

    def jacobian(coordinates: Floats) -> Floats:
        return log_posterior(tuple(coordinates.tolist()))[1] / -scale

    found = minimize(
        cost,
        np.array(first),
        jac=jacobian,
        method="L-BFGS-B",
        bounds=[(parameter.coordinate(-math.inf), parameter.coordinate(math.inf)) for parameter in free],
        options={"maxfun": 100, "ftol": tolerance * count / scale, "gtol": 1e-5 * count / scale},
    )
    best = tuple(found.x.tolist())
    return Fit(*expand(best), first_value - scale * float(found.fun) - log_prior(best)[0], len(free))


def _free_parameters(
    kernel: Kernel, start: list[float], ranges: Ranges | None, isotropic: bool
) -> list[_Free]:
    for name, (lowest, highest) in (ranges or {}).items():
        if name not in _SLOTS:
            raise ValueError(f"cannot fit {name!r}; choose from {', '.join(_SLOTS)}")
        if not (-math.inf if name == "angle" else 0) < lowest <= highest < math.inf:
            raise ValueError(f"the range of {name} must be positive, finite and in order")
    groups = [
        (name, [6 * index + slot for slot in group])
        for index, term in enumerate(kernel.terms)
        for name, slots in _SLOTS.items()
        for group in ([slots] if isotropic else [[slot] for slot in slots])
        if group
        and (name != "bias" or isinstance(term, NeuralNetwork))
        and (name != "angle" or not isotropic)
        and (name != "timescale" or term.timescale < math.inf or len(kernel.terms) == 1)
    ]
    groups.append(("noise", [len(start) - 1]))
    if ranges is not None:
        return [_Free(name, slots, *ranges[name]) for name, slots in groups if name in ranges]
    return [
        _Free(name, slots, min(start[i] for i in slots) / _WIDE, max(start[i] for i in slots) * _WIDE)
        for name, slots in groups
        if name != "angle" and 0 < start[slots[0]] < math.inf
    ]


def _gammas(priors: Priors) -> Priors:
    for name, (shape, scale) in priors.items():
        if name not in _PRIOR_NAMES:
            raise ValueError(f"there can be no prior on {name!r}; choose from {', '.join(_PRIOR_NAMES)}")
        if not (0 < shape < math.inf and 0 < scale < math.inf):
            raise ValueError(f"the prior on {name} must be a positive shape and scale")
    return {_PRIOR_NAMES[name]: prior for name, prior in priors.items()}
