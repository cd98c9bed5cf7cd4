import numpy as np
import pytest

from edge import WindowGP, kernels
from edge.core import variance as steps
from edge.core.geometry import confine
from edge.geo.region import Region, compass
from edge.planners.base import Prospect, Situation
from edge.planners.variance import VariancePlanner
from tests.draws import EVERY_KERNEL, kernel_id
from tests.support import standing_at
from tests.twins import mean_variance

REGION = Region([[(0, 0), (100, 0), (100, 100), (0, 100)]])
TARGETS = REGION.spread(64)
STEP_S, NOISE = 20.0, 0.1


class Problem:
    def __init__(self, kernel, anchors, seed=0, ahead=None):
        self.kernel, self.anchors = kernel, np.array(anchors, dtype=float)
        self.samples = np.random.default_rng(seed).random((25, 3)) * [100, 100, -50]
        gp = WindowGP(kernel, NOISE, 25)
        for point in self.samples:
            gp.add(*point, 0.0)
        self.belief = gp.belief
        self.planner = VariancePlanner(TARGETS, len(anchors), 25, 1.0, STEP_S)
        robots = tuple(Prospect(ahead or (tuple(anchor),), 1e9, None, True) for anchor in self.anchors)
        self.situation = Situation(0.0, robots, standing_at(REGION, self.anchors))

    def plan(self):
        return np.array([path[0] for path in self.planner.plan(self.situation, self).values()])

    def twin_drop(self, ends):
        shares = np.arange(1, steps.PROBES + 1) / steps.PROBES
        probes = [
            [*(a + s * (end - a)), s * STEP_S]
            for a, end in zip(self.anchors, ends, strict=True)
            for s in shares
        ]
        targets = np.column_stack([TARGETS, np.full(len(TARGETS), STEP_S)])
        before, after = self.samples, np.vstack([self.samples, probes])
        return mean_variance(self.kernel, NOISE, before, targets) - mean_variance(
            self.kernel, NOISE, after, targets
        )


@pytest.mark.parametrize("kernel", EVERY_KERNEL, ids=kernel_id)
def test_the_drop_and_its_gradient_match_the_dense_twin(kernel):
    problem = Problem(kernel._with(kernel._parameters * [1, 50, 50, 70, 1, 1]), [(20, 20), (70, 60)])
    problem.plan()
    outlook, trial = problem.planner._outlook, problem.planner._trial
    trial.ends[:] = ends = np.array([[33.0, 29.0], [61.0, 75.0]])
    drop = steps.variance_drop(outlook, trial, 25, problem.planner._moves(problem.situation), 0, 2)
    steps.drop_gradient(outlook, trial, 25, 2)
    nudges = 1e-4 * np.eye(4).reshape(4, 2, 2)
    slopes = [(problem.twin_drop(ends + h) - problem.twin_drop(ends - h)) / 2e-4 for h in nudges]
    assert drop == pytest.approx(problem.twin_drop(ends), abs=1e-10)
    np.testing.assert_allclose(trial.slopes.ravel(), slopes, atol=1e-8)


def test_readings_still_to_come_count_as_if_they_were_taken():
    kernel = kernels.Matern32(1.0, 30.0)
    problem = Problem(kernel, [(50, 50)], ahead=((30.0, 50.0), (50.0, 50.0)))
    problem.plan()
    n = problem.planner._look_ahead(problem.situation, problem.belief())
    pending = [[x, 50, 0] for x in (50, 45, 40, 35)]
    ours = 1.0 - np.sum(problem.planner._outlook.whitened_targets[:, :n] ** 2, axis=1).mean()
    targets = np.column_stack([TARGETS, np.zeros(len(TARGETS))])
    assert ours == pytest.approx(mean_variance(kernel, NOISE, np.vstack([problem.samples, pending]), targets))


@pytest.mark.parametrize("seed", range(6))
def test_one_robot_comes_within_a_percent_of_brute_force(seed):
    anchor = np.random.default_rng(seed).uniform(5, 95, 2)
    problem = Problem(kernels.Matern32(1.0, 25.0), [anchor], seed)
    tries = [anchor + radius * way for radius in (8, 12, 16, 20) for way in compass(120)]
    ends = [confine(problem.situation.limits, 0, *anchor, *end, 20.0) for end in tries]
    assert problem.twin_drop(problem.plan()) >= 0.99 * max(problem.twin_drop([np.array(end)]) for end in ends)


def test_the_gradient_improves_on_the_greedy_seed():
    problem = Problem(kernels.Matern32(1.0, 25.0), [(30, 30), (45, 35), (40, 55)])
    final, planner = problem.plan(), problem.planner
    seed = planner._moves(problem.situation)
    steps.seed_greedily(planner._outlook, planner._trial, 25, problem.situation.limits, seed)
    assert problem.twin_drop(final) > problem.twin_drop(seed.ends)
