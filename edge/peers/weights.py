"""`bayes` with no station: consensus on the log weights of the hypotheses (Xu 2011, section 5.2.2)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from edge.mission.schema import Mission
from edge.models.bayes import BayesGP
from edge.models.factory import capacity
from edge.models.initial import bayes_bank, faint_noise, first_kernel
from edge.models.window import WindowGP
from edge.peers.algorithm import DistributedAlgorithm, Words
from edge.peers.consensus import Consensus
from edge.peers.session import Session
from edge.protocol.messages import Sample, Subject
from edge.util.arrays import Floats, Point, bytes_of


class WeightsConsensus:
    """One robot's part in consensus on the hypotheses' log likelihoods.

    Each robot's `model` holds its own group's samples, and has a known mean and variance.

    Groups that are further apart than the longest kernel are uncorrelated, so their log likelihoods add up.
    The sum is the average times the number of groups. To count those, each iterate also says which of the
    mission's `robots` its sender knows to have had a share in it.
    """

    def __init__(self, model: BayesGP, robot: int, robots: int) -> None:
        self._model, self._own = model, model.log_likelihoods()
        self._members = np.arange(robots) == robot
        self._consensus = Consensus(np.append(self._own, 1.0))

    def run_round(self, heard: Words, neighbours: Sequence[int]) -> Words:
        size = len(self._consensus.shares)
        fitting = {
            other: iterate for other, iterate in heard.items() if len(iterate) == size + len(self._members)
        }
        for iterate in fitting.values():
            self._members |= iterate[size:] > 0.0
        totals = self._consensus.run_round(
            {other: iterate[:size] for other, iterate in fitting.items()}, neighbours
        )
        return {other: np.append(total, self._members) for other, total in totals.items()}

    @property
    def log_likelihoods(self) -> Floats:
        """Of all the groups' samples, as far as the rounds have come."""
        shares = self._consensus.shares
        return np.asarray(self._members.sum() * shares[:-1] / shares[-1]) if shares[-1] > 0.0 else self._own

    def conclude(self) -> None:
        """From now on the model weighs its hypotheses by the other groups' samples too."""
        self._model.hearsay = self.log_likelihoods - self._own


class WeightsSession(Session):
    """The session in which peers agree on the weights of the `bayes` kernels.

    The robot is the leader of a group of one: its `bank` gets its own samples alone.

    It plans on all the samples that it has heard, with the kernel that the fleet finds likeliest.
    """

    subject, bout_s, round_s = Subject.WEIGHTS, 10.0, 0.25

    def __init__(self, mission: Mission, robot: int) -> None:
        super().__init__()
        noise, size, mean = faint_noise(mission), capacity(mission), mission.model.mean
        self.bank = BayesGP(
            bayes_bank(mission), noise, math.ceil(size / len(mission.robots)), mean, prior=None
        )
        self.model = WindowGP(first_kernel(mission), noise, size, mean)
        self._robot, self._robots, self.nbytes = robot, len(mission.robots), bytes_of(self.bank)

    def observe(self, position: Point, own: Sequence[Sample]) -> None:
        for sample in own:
            self.bank.add(sample.x_m, sample.y_m, sample.time_s, sample.value)

    def _open(self, share_gone: float, neighbours: Mapping[int, Point]) -> DistributedAlgorithm:
        return WeightsConsensus(self.bank, self._robot, self._robots)

    def _close(self, algorithm: DistributedAlgorithm) -> None:
        assert isinstance(algorithm, WeightsConsensus)
        algorithm.conclude()
        likeliest = self.bank.kernels[int(self.bank.weights.argmax())]
        if np.ptp(self.bank.weights) > 0.0 and likeliest != self.model.kernel:
            self.model.set_hyperparameters(likeliest, self.model.noise)
