"""`bayes` with no station: consensus on the log weights of the hypotheses (Xu 2011, section 5.2.2)."""

from collections.abc import Sequence

import numpy as np

from edge.models.bayes import BayesGP
from edge.peers.algorithm import Words
from edge.peers.consensus import Consensus
from edge.util.arrays import Floats


class WeightsBout:
    """Each robot's `model` holds its own group's samples, and has a known mean and variance.

    Groups that are further apart than the longest kernel are uncorrelated, so their log likelihoods add up.
    The sum is the average times the number of groups. To count those, each word also says which of the
    mission's `robots` its sender knows to have had a share in it.
    """

    def __init__(self, model: BayesGP, robot: int, robots: int) -> None:
        self._model, self._own = model, model.log_likelihoods()
        self._members = np.arange(robots) == robot
        self._consensus = Consensus(np.append(self._own, 1.0))

    def speak(self, heard: Words, neighbours: Sequence[int]) -> Words:
        size = len(self._consensus.shares)
        fitting = {other: word for other, word in heard.items() if len(word) == size + len(self._members)}
        for word in fitting.values():
            self._members |= word[size:] > 0.0
        totals = self._consensus.speak({other: word[:size] for other, word in fitting.items()}, neighbours)
        return {other: np.append(total, self._members) for other, total in totals.items()}

    @property
    def log_likelihoods(self) -> Floats:
        """Of all the groups' samples, as far as the rounds have come."""
        shares = self._consensus.shares
        return np.asarray(self._members.sum() * shares[:-1] / shares[-1]) if shares[-1] > 0.0 else self._own

    def conclude(self) -> None:
        """From now on the model weighs its hypotheses by the other groups' samples too."""
        self._model.hearsay = self.log_likelihoods - self._own
