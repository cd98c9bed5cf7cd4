"""Model selection: fitting kernels with no initial guess, and comparing them. No step depends on a unit."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from edge.core.window import OWN, VALUE
from edge.kernels import Kernel, Matern12, Matern32, Matern52, SquaredExponential
from edge.models.exact import Exact
from edge.models.fitting import Fit, Priors, Ranges, maximise
from edge.models.mixture import normalised
from edge.util.arrays import Floats, Ints

SHAPES = (Matern32, Matern12, Matern52, SquaredExponential)
_BLOCK = 256  # samples
_FINE_BLOCKS, _COARSE_BLOCKS = 12, 4
_THINNING = 4
_TOLERANCE = 2e-6
_LEAST_WEIGHT = 0.01
_ROUGHER, _SMOOTHER = 3.0, 0.7  # factors on the length, from one shape's fit to the next one's start
_FEW, _FLANK = 120, 1.8  # samples, and the factor on the length


class Weighted(NamedTuple):
    """A fitted kernel and noise, with its weight in a mixture."""

    weight: float
    kernel: Kernel
    noise: float


class Evidence:
    """The likelihood of a table of samples, with an unknown mean integrated out.

    It is exact if they fit in `work`. Else it adds up the likelihoods of blocks of neighbours, taken
    from ever thinner draws of the samples so that all scales count. `pace` is metres for each second.
    """

    def __init__(self, work: Exact, table: Floats, pace: float = 0.0) -> None:
        self._work = work
        self._blocks = [table] if table.shape[1] <= work.capacity else list(self._blocks_of(table, pace))
        self.count = sum(block.shape[1] for block in self._blocks)

    def __call__(self, kernel: Kernel, noise: float) -> tuple[float, Floats]:
        total, gradient = 0.0, np.zeros(kernel._parameters.size + 1)
        for block in self._blocks:
            self._work.load(block)
            value, partials = self._work.likelihood(kernel, noise, restricted=True)
            total, gradient = total + value, gradient + partials
        return total, gradient

    def value(self, kernel: Kernel, noise: float) -> float:
        """Without the gradient, in a third of the time."""
        total = 0.0
        for block in self._blocks:
            squares, log_det, freedom = self._work.restricted_terms(block, kernel, noise)
            total -= 0.5 * (squares + log_det + freedom * math.log(math.tau))
        return total

    def mapped(self, change: Callable[[Floats], Floats]) -> "Evidence":
        """Of the same blocks, each changed."""
        other = copy(self)
        other._blocks = [change(block) for block in self._blocks]
        return other

    def _blocks_of(self, table: Floats, pace: float) -> Iterator[Floats]:
        random, size = np.random.default_rng(0), min(_BLOCK, self._work.capacity)
        places = table[:3].T * (1.0, 1.0, pace)
        drawn, wanted = random.permutation(table.shape[1]), _FINE_BLOCKS
        while True:
            groups = neighbourhoods(places, drawn, math.ceil(len(drawn) / size))
            yield from (table[:, groups[index]] for index in random.permutation(len(groups))[:wanted])
            if len(groups) == 1:
                return
            drawn, wanted = drawn[: max(len(drawn) // _THINNING, size)], _COARSE_BLOCKS


def neighbourhoods(places: Floats, members: Ints, count: int) -> list[Ints]:
    """The members in `count` compact groups of equal size."""
    if count == 1:
        return [members]
    mine, fewer = places[members], count // 2
    ranked = members[np.argsort(mine[:, mine.std(axis=0).argmax()], kind="stable")]
    cut = len(members) * fewer // count
    return neighbourhoods(places, ranked[:cut], fewer) + neighbourhoods(places, ranked[cut:], count - fewer)


def spread_of(table: Floats) -> float:
    """How much the values vary about their mean, or a known one; or their own noise, if that is more."""
    values = table[VALUE] - (table[VALUE].mean() if len(table) > VALUE + 1 else 0.0)
    return math.sqrt(max(np.mean(values**2), table[OWN].mean()))


def wide_ranges(side_m: float, spread: float, least_noise: float, timescale_s: float = math.inf) -> Ranges:
    """All that is plausible, in an area of this size and for values of this spread."""
    ranges = {
        "variance": ((0.02 * spread) ** 2, (100.0 * spread) ** 2),
        "length": (side_m / 10_000.0, 5.0 * side_m),
        "angle": (-math.tau, math.tau),
        "bias": (1e-3, 1e3),
        "noise": (max(least_noise, 1e-4 * spread), 2.0 * spread),
    }
    if timescale_s != math.inf:
        ranges["timescale"] = timescale_s / 10.0, timescale_s * 10.0
    return ranges


def weak_priors(side_m: float, spread: float) -> Priors:
    """They keep a few samples from seeming to settle anything.

    A shape of 3 on the sd takes two degrees of freedom from its estimate, as Student's t would.
    """
    return {"sd": (3.0, 20.0 * spread), "length": (1.5, side_m), "noise": (1.2, 10.0 * spread)}


class Search:
    """A hyperparameter search within `ranges` and under `weak_priors`."""

    def __init__(
        self, evidence: Evidence, side_m: float, spread: float, ranges: Ranges, tolerance: float = _TOLERANCE
    ) -> None:
        self.evidence, self._side_m, self._spread, self._tolerance = evidence, side_m, spread, tolerance
        self.ranges, self._priors = ranges, weak_priors(side_m, spread)

    def on(self, evidence: Evidence) -> "Search":
        return Search(evidence, self._side_m, self._spread, self.ranges, self._tolerance)

    def score(self, fit: Fit) -> float:
        """The log evidence, by Schwarz's approximation."""
        return fit.log_likelihood - 0.5 * fit.free * math.log(max(self.evidence.count, 3))

    def afresh(self, kernel: Kernel) -> Fit:
        """Fit a kernel's formula, alike in all directions, from the best of a few lengths."""
        noise = float(np.clip(0.1 * self._spread, *self.ranges["noise"]))
        starts = []
        for share in (1 / 64, 1 / 16, 1 / 4):
            stretch = share * self._side_m / max(kernel.length)
            factors = [self._spread**2 / kernel.variance, stretch, stretch, 1, 1, 1]
            starts.append(kernel._with(kernel._parameters * factors))
        return self.maximise(max(starts, key=lambda start: self.evidence.value(start, noise)), noise)

    def each(self, kernels: Sequence[Kernel]) -> list[Fit]:
        """Fit the formulas. Of `SHAPES`, the roughest or the smoothest is left out if it cannot count."""
        if tuple(map(type, kernels)) != SHAPES:
            return [self.afresh(kernel) for kernel in kernels]
        for kernel in kernels:  # all are compiled at the first fit, and none in mid-survey
            _ = kernel._table

        def after(fit: Fit, kernel: Kernel, stretch: float) -> Fit:
            return self.maximise(
                kernel._with(fit.kernel._parameters * [1, stretch, stretch, 1, 1, 1]), fit.noise
            )

        middle = self.afresh(kernels[0])
        fits = [middle, smoother := after(middle, kernels[2], _SMOOTHER)]
        gain = smoother.log_likelihood - middle.log_likelihood
        if gain < -math.log(_LEAST_WEIGHT):
            fits.append(after(middle, kernels[1], _ROUGHER))
        if gain > math.log(_LEAST_WEIGHT):
            fits.append(after(smoother, kernels[3], _SMOOTHER))
        return fits

    def maximise(self, kernel: Kernel, noise: float, isotropic: bool = True) -> Fit:
        likelihood, count = self.evidence if isotropic else self._wary_of_streaks, self.evidence.count
        return maximise(
            likelihood, count, kernel, noise, self.ranges, self._priors, isotropic, self._tolerance
        )

    def _wary_of_streaks(self, kernel: Kernel, noise: float) -> tuple[float, Floats]:
        """A standard normal prior on each term's log aspect, since any two samples lie on some streak."""
        value, gradient = self.evidence(kernel, noise)
        aspects = np.log([term.length[0] / term.length[1] for term in kernel.terms])
        gradient[1:-1:6] -= aspects
        gradient[2:-1:6] += aspects
        return value - 0.5 * float(aspects @ aspects), gradient

    def flanks(self, fit: Fit) -> list[Fit]:
        """The best fits with shorter and with longer lengths. Few samples leave the length in doubt."""
        if self.evidence.count > _FEW:
            return []
        ranges = {name: limits for name, limits in self.ranges.items() if name in ("variance", "noise")}
        flanks = []
        for stretch in (1.0 / _FLANK, _FLANK):
            kernel = fit.kernel._with(fit.kernel._parameters * [1, stretch, stretch, 1, 1, 1])
            found = maximise(
                self.evidence,
                self.evidence.count,
                kernel,
                fit.noise,
                ranges,
                self._priors,
                True,
                self._tolerance,
            )
            flanks.append(found._replace(free=fit.free))
        return flanks

    def stretched(self, fit: Fit) -> Fit:
        """Let an isotropic fit have a long and a short axis, starting the way that the likelihood rises."""
        parameters, rises = fit.kernel._parameters, []
        for angle in (0.0, math.pi / 4.0):
            parameters[:, 4] = angle
            partials = self.evidence(fit.kernel._with(parameters), fit.noise)[1][:-1].reshape(-1, 6)
            rises.append(partials[:, 1] - partials[:, 2])
        parameters[:, 4] = 0.5 * np.arctan2(rises[1], rises[0])
        start = fit.kernel._with(parameters * [1, 1.2, 1 / 1.2, 1, 1, 1])
        return self.maximise(start, fit.noise, isotropic=False)


def weigh(fits: Sequence[Fit], scores: Sequence[float], most: int = 12) -> list[Weighted]:
    """The few fits that count, the best first, with weights in proportion to exp(score)."""
    weights = normalised(scores)
    kept = [index for index in np.argsort(-weights, kind="stable")[:most] if weights[index] >= _LEAST_WEIGHT]
    return [Weighted(float(weights[index] / weights[kept].sum()), *fits[index][:2]) for index in kept]
