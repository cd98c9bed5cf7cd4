"""Two log-determinant objectives: the entropy of the next readings, and their mutual information."""

import math
from typing import NamedTuple

from edge.core.blas import invert
from edge.core.covariance import VARIANCE
from edge.core.jit import compiled, implements
from edge.core.moves import Moves, count_on, differentiate, score
from edge.core.planned_posterior import PlannedPosterior, add_slopes, clear_slopes, condition, extend
from edge.core.vectors import fill
from edge.util.arrays import Floats

NUGGET = 1e-6  # of the variance, at each reference: without it a smooth kernel's determinant is 0


class EntropyGoal(NamedTuple):
    """The joint entropy of the next readings.

    log det(S / noise), for the covariance S of the readings (Le, Nguyen and Nghiem, equation 4).
    """

    posterior: PlannedPosterior


class InformationGoal(NamedTuple):
    """The mutual information between the next readings and the field at reference points.

    The fall in log det of the field's covariance at m references (Singh et al. 2010, equation 14).

    Information is mutual, so this is the readings' entropy less what it would be if the field at the
    references were known. That takes determinants of the probes' size, not of the references'.
    """

    posterior: PlannedPosterior
    informed: PlannedPosterior  # also holds the references, so it is always m longer
    m: int


@compiled
def _log_det(posterior: PlannedPosterior, n: int, moves: Moves) -> float:
    p = condition(posterior, n, moves)
    total = 0.0 if p else -math.inf
    for i in range(p):
        total += math.log(posterior.among[i, i] ** 2 / posterior.noise_variance)
    return total


@compiled
def _add_log_det_slopes(posterior: PlannedPosterior, n: int, moves: Moves, sign: float) -> None:
    """d log det S = tr(S⁻¹ dS)."""
    p, among = len(moves.robots) * moves.probes, posterior.among
    invert(among, p)
    for i in range(p):
        fill(posterior.weights[i, :n], 0.0)
        for j in range(i):
            among[i, j] = among[j, i]
    add_slopes(posterior, n, moves, sign)


@implements(score, EntropyGoal)
def _entropy(goal: EntropyGoal, n: int, moves: Moves) -> float:
    return _log_det(goal.posterior, n, moves)


@implements(differentiate, EntropyGoal)
def _entropy_slopes(goal: EntropyGoal, n: int, moves: Moves) -> None:
    clear_slopes(moves)
    _add_log_det_slopes(goal.posterior, n, moves, 1.0)


@implements(count_on, EntropyGoal)
def _entropy_count_on(goal: EntropyGoal, n: int, x: float, y: float, t: float) -> None:
    extend(goal.posterior, n, x, y, t, goal.posterior.noise_variance)


@compiled
def inform(goal: InformationGoal, n: int, references: Floats, t: float) -> None:
    """Add the references (m, 2), at one time, to the n readings of `goal.informed`."""
    nugget = 0.0
    for term in goal.informed.kernel:
        nugget += NUGGET * term[VARIANCE]
    for j in range(goal.m):
        extend(goal.informed, n + j, references[j, 0], references[j, 1], t, nugget)


@implements(score, InformationGoal)
def _information(goal: InformationGoal, n: int, moves: Moves) -> float:
    left = _log_det(goal.informed, n + goal.m, moves)
    return left if left == -math.inf else _log_det(goal.posterior, n, moves) - left


@implements(differentiate, InformationGoal)
def _information_slopes(goal: InformationGoal, n: int, moves: Moves) -> None:
    clear_slopes(moves)
    _add_log_det_slopes(goal.posterior, n, moves, 1.0)
    _add_log_det_slopes(goal.informed, n + goal.m, moves, -1.0)


@implements(count_on, InformationGoal)
def _information_count_on(goal: InformationGoal, n: int, x: float, y: float, t: float) -> None:
    extend(goal.posterior, n, x, y, t, goal.posterior.noise_variance)
    extend(goal.informed, n + goal.m, x, y, t, goal.posterior.noise_variance)
