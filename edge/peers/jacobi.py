"""`mesh` with no station: Jacobi over-relaxation, then consensus (Xu 2011, section 6.2).

A robot owns some of the generating points, and holds their rows of Q̂ and ŷ, for which the samples of its
neighbours are enough. It solves those rows for the heights Q̂⁻¹ŷ and for the covariances Q̂⁻¹, taking the
other rows' solutions from its neighbours. Then it predicts the targets that are nearest to its points, and
consensus spreads those predictions through the fleet.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree

from edge.models.base import Prediction
from edge.models.mesh import MeshGP
from edge.peers.algorithm import Words
from edge.peers.consensus import Consensus
from edge.util.arrays import Bools, Floats


class JacobiRelaxation:
    """One robot's part in solving the mesh's normal equations by block Jacobi over-relaxation.

    `model` has a known mean, and holds the samples that this robot has heard. `owned` is (m,).

    It starts from the model's own solution, which leaves only the unheard samples to iterate for.
    """

    def __init__(self, model: MeshGP, owned: Bools, is_cold: bool = False) -> None:
        precision, information = model.normal_equations()
        sides = np.column_stack([information, np.eye(len(owned))])
        self.solution = np.zeros_like(sides) if is_cold else cho_solve(cho_factor(precision), sides)
        self._owned, self._rows, self._sides = owned, precision[owned], sides[owned]
        self._block = cho_factor(precision[np.ix_(owned, owned)]) if owned.any() else None

    def run_round(self, heard: Words, neighbours: Sequence[int]) -> Words:
        """An iterate says which points its sender owns, and gives their rows of the solution."""
        m = len(self._owned)
        for iterate in heard.values():
            theirs = iterate[:m] > 0.0
            if len(iterate) == m + theirs.sum() * (m + 1):
                self.solution[theirs & ~self._owned] = iterate[m:].reshape(-1, m + 1)[~self._owned[theirs]]
        if self._block is not None:
            # No eigenvalue of the iteration exceeds the number of blocks that a block is coupled to.
            relaxation = min(1.5 / (len(neighbours) + 1), 1.0)
            residual = self._sides - self._rows @ self.solution
            self.solution[self._owned] += relaxation * cho_solve(self._block, residual)
        return dict.fromkeys(neighbours, np.append(self._owned, self.solution[self._owned]))


class SpreadConsensus:
    """After a `JacobiRelaxation`: consensus on the predictions at the targets (t, 2).

    `own` is the robot's prediction there when the iteration began; by default, the model's now.
    """

    def __init__(
        self, model: MeshGP, owned: Bools, solution: Floats, targets: Floats, own: Prediction | None = None
    ) -> None:
        design = model.design(targets)
        self._nearest = KDTree(model.points).query(targets)[1]
        self._own = np.array(own or model.predict(np.pad(targets, ((0, 0), (0, 1)))))
        self._mean = float(model.describe()["mean"])
        predicted = np.array([design @ solution[:, 0], np.sum(design @ solution[:, 1:] * design, axis=1)])
        self._consensus = Consensus(np.append(predicted * owned[self._nearest], owned))

    def run_round(self, heard: Words, neighbours: Sequence[int]) -> Words:
        return self._consensus.run_round(heard, neighbours)

    @property
    def prediction(self) -> Prediction:
        """Where no iterate of a point's owner has come, the robot's own samples have to do."""
        sums, owners = np.split(self._consensus.shares, [self._own.size])
        weights = owners[self._nearest]
        is_known = weights > 0.0
        mean, variance = sums.reshape(2, -1) / np.where(is_known, weights, 1.0)
        # More samples can only lower a variance, whatever an iteration that was cut short says.
        agreed = self._mean + mean, np.clip(variance, 0.0, self._own[1])
        mean, variance = np.where(is_known, agreed, self._own)
        return mean, variance
