"""The talk by which a robot's `bayes` draws on robots out of its hearing."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from edge.mission.schema import Mission
from edge.models.bayes import BayesGP
from edge.models.factory import capacity
from edge.models.initial import bayes_bank, faint_noise, first_kernel
from edge.models.window import WindowGP
from edge.peers.algorithm import Bout
from edge.peers.session import Talk
from edge.peers.weights import WeightsBout
from edge.protocol.messages import Sample, Subject
from edge.util.arrays import Point, bytes_of


class WeightsTalk(Talk):
    """The robot is the leader of a group of one: its `bank` gets its own samples alone.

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

    def _open(self, share_gone: float, neighbours: Mapping[int, Point]) -> Bout:
        return WeightsBout(self.bank, self._robot, self._robots)

    def _close(self, bout: Bout) -> None:
        assert isinstance(bout, WeightsBout)
        bout.conclude()
        likeliest = self.bank.kernels[int(self.bank.weights.argmax())]
        if np.ptp(self.bank.weights) > 0.0 and likeliest != self.model.kernel:
            self.model.set_hyperparameters(likeliest, self.model.noise)
