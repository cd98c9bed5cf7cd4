"""The distributed schemes against the central answer, on networks that lose, delay and repeat words."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm

from edge import BayesGP, MeshGP, WindowGP, kernels
from edge.core.moves import score
from edge.geo.region import Region
from edge.peers.admm import STANDING, DistributedAdmm
from edge.peers.consensus import Consensus
from edge.peers.gradients import DistributedGradient
from edge.peers.jacobi import JacobiRelaxation, SpreadConsensus
from edge.peers.weights import WeightsConsensus
from edge.planners.base import PlanRequest, RobotPlanState, standing_constraints
from edge.planners.move_model import MoveModel
from edge.planners.objectives import EntropyObjective, VarianceObjective
from edge.planners.solvers import Admm, Ascent
from edge.planners.stepwise import StepPlanner
from hil.sim.lossy_rounds import LossyRounds
from tests.draws import assert_same, draw_field, feed, scatter
from tests.twins import DenseGP

REGION = Region.of((0, 0, 100, 100))
CALM, LOSSY, STORMY = {}, {"loss": 0.2}, {"loss": 0.2, "late": 0.3, "repeat": 0.3}
every_network = pytest.mark.parametrize(
    ("network", "within"), [(CALM, 1e-4), (LOSSY, 1e-2), (STORMY, 1e-2)], ids=["calm", "lossy", "stormy"]
)
some_seeds = pytest.mark.parametrize("seed", range(3))


def assert_near(ours, theirs, within):
    assert np.abs(np.subtract(ours, theirs)).max() <= within * np.abs(theirs).max()


def ring(count):
    return lambda robot: [(robot - 1) % count, (robot + 1) % count]


def averages(rounds_among_peers):
    return np.array([bout.shares[0] / bout.shares[1] for bout in rounds_among_peers.algorithms.values()])


def test_consensus_does_not_drift_under_loss_as_the_plain_form_does():
    random = np.random.default_rng(0)
    values = plain = 10 * random.random(6)
    for _ in range(300):
        plain = plain + 0.3 * sum((random.random(6) > 0.2) * (np.roll(plain, way) - plain) for way in (-1, 1))
    rounds_among_peers = LossyRounds(
        {i: Consensus(np.array([value, 1])) for i, value in enumerate(values)}, ring(6), **STORMY
    )
    rounds_among_peers.run(300)
    assert np.ptp(plain) < 1e-6 and abs(plain[0] - values.mean()) > 1e-2
    assert_same(averages(rounds_among_peers), values.mean(), 1e-6)


def test_consensus_takes_in_one_that_joins_and_outlasts_one_that_leaves():
    rounds_among_peers = LossyRounds(
        {i: Consensus(np.array([i, 1.0])) for i in range(4)}, lambda i: sorted({*range(5)} - {i}), **LOSSY
    )
    rounds_among_peers.run(30)
    rounds_among_peers.algorithms[4] = Consensus(np.array([14.0, 1.0]))
    rounds_among_peers.run(60)
    del rounds_among_peers.algorithms[0]
    rounds_among_peers.run(300)
    assert_same(averages(rounds_among_peers), 4.0, 1e-6)
    assert min(bout.shares[1] for bout in rounds_among_peers.algorithms.values()) > 1e-3


BANK = [
    kernels.SpaceTime(kernels.Compact(1.0, length), kernels.Compact(timescale=time))
    for length in (16, 20, 24)
    for time in (4, 8)
]


def bayes():
    return BayesGP(BANK, 0.1, 200, 0.0, prior=None)


def groups(seed):
    """Four groups' samples over 40 steps, in squares that are further apart than the longest kernel."""
    random = np.random.default_rng(seed)
    corners = np.tile([[0, 0], [63, 0], [0, 63], [63, 63]], (120, 1))
    points = np.column_stack([corners + 37 * random.random((480, 2)), 1 + np.arange(480) // 12])
    return points, draw_field(BANK[3], points, random) + 0.1 * random.standard_normal(480)


def test_with_a_known_variance_bayes_is_a_mixture_of_plain_gaussian_processes():
    points, values = (part[:60] for part in groups(0))
    model, twins = feed(bayes(), points, values), [DenseGP(k, 0.1, points, values) for k in BANK]
    assert_same(model.log_likelihoods(), [twin.log_likelihood() for twin in twins])
    means, variances = np.array([twin.predict(points[-3:] + 1) for twin in twins]).swapaxes(0, 1)
    assert_same(
        model.probability_below(points[-3:] + 1, 0.3), model.weights @ norm.cdf(0.3, means, variances**0.5)
    )


@every_network
@some_seeds
def test_bayes_reaches_the_central_weights_and_predictions(network, within, seed):
    points, values = groups(seed)
    central, models = (
        feed(bayes(), points, values),
        [feed(bayes(), points[i::4], values[i::4]) for i in range(4)],
    )
    assert np.abs(models[0].weights - central.weights).max() > 0.02
    rounds_among_peers = LossyRounds(
        {i: WeightsConsensus(model, i, 6) for i, model in enumerate(models)}, seed=seed, **network
    )
    rounds_among_peers.run(40)
    for robot, bout in rounds_among_peers.algorithms.items():
        bout.conclude()
        near = points[-12:][robot::4] + np.array([1, 1, 0])
        assert_near(bout.log_likelihoods, central.log_likelihoods(), within)
        assert_near(models[robot].weights, central.weights, within)
        for ours, theirs in zip(models[robot].predict(near), central.predict(near), strict=True):
            assert_near(ours, theirs, within)


def assert_mesh_agrees(models, owners, central, neighbours, network, within, rounds, is_cold):
    targets = REGION.spread(100)
    jacobi = {i: JacobiRelaxation(model, owners == i, is_cold) for i, model in enumerate(models)}
    LossyRounds(jacobi, neighbours, **network).run(rounds)
    spread = {
        i: SpreadConsensus(model, owners == i, jacobi[i].solution, targets) for i, model in enumerate(models)
    }
    LossyRounds(spread, neighbours, **network).run(40 if neighbours is None else 300)
    for bout in spread.values():
        for ours, theirs in zip(
            bout.prediction, central.predict(np.pad(targets, ((0, 0), (0, 1)))), strict=True
        ):
            assert_near(ours, theirs, within)


@every_network
@pytest.mark.parametrize(("is_cold", "rounds"), [(False, 40), (True, 1500)], ids=["as flown", "from zero"])
def test_three_robots_that_own_many_points_reach_the_central_mesh(network, within, is_cold, rounds):
    points, samples = REGION.spread(25), scatter(90, np.random.default_rng(0), (100, 100))
    central = feed(MeshGP(points, 0.3, 5.0), samples, 5 + np.sin(samples[:, 0] / 20) + samples[:, 1] / 50)
    owners = cdist(points, [(10, 10), (80, 30), (40, 90)]).argmin(axis=1)
    assert_mesh_agrees([central] * 3, owners, central, None, network, within, rounds, is_cold)


@every_network
def test_a_robot_for_each_point_reaches_the_central_mesh_from_its_neighbours_samples_alone(network, within):
    random, points = np.random.default_rng(0), REGION.spread(16)
    samples = np.pad(np.tile(points, (3, 1)) + random.uniform(-12, 12, (48, 2)), ((0, 0), (0, 1)))
    values, is_near = 5 + np.sin(samples[:, 0] / 20), cdist(points, points) <= 40

    def mesh(is_heard):
        return feed(MeshGP(points, 0.5, 5.0, radius=40, support=19), samples[is_heard], values[is_heard])

    def neighbours(robot):
        return [other for other in np.flatnonzero(is_near[robot]).tolist() if other != robot]

    models, central = [mesh(np.tile(row, 3)) for row in is_near], mesh(slice(None))
    assert np.abs(models[0].predict(samples)[0] - central.predict(samples)[0]).max() > 0.3
    assert_mesh_agrees(models, np.arange(16), central, neighbours, network, within, 600, False)


class Fleet:
    """Five robots that all know the same samples. Each has a planner of its own."""

    def __init__(self, objective, solver, move_model, seed):
        random = np.random.default_rng(seed)
        self.model = feed(
            WindowGP(kernels.Matern52(1.0, 25.0), 0.1, 30), scatter(30, random, (100, 100)), np.zeros(30)
        )
        anchors = np.array([(20, 20), (45, 25), (30, 50), (65, 55), (45, 78)]) + random.uniform(-4, 4, (5, 2))
        robots = tuple(RobotPlanState((tuple(route_end),), 1e9, None, True) for route_end in anchors)
        self.plan_request = PlanRequest(0.0, robots, standing_constraints(REGION, anchors, 1.0, 5.0))
        self.planner, self.move_model = (lambda: StepPlanner(objective(), solver, move_model)), move_model

    def problem(self, *robots):
        return self.planner().pose(
            self.plan_request, self.model, self.move_model.moves(self.plan_request, robots)
        )

    def central(self, *robots):
        self.planner().solver.solve(problem := self.problem(*robots), self.move_model)
        return problem.moves.ends

    def value(self, ends):
        goal, n, _, moves = self.problem(*range(len(ends)))
        moves.tried[:] = ends
        return score(goal, n, moves)


def ends_of(algorithms):
    return np.vstack([bout.problem.moves.ends for bout in algorithms.values()])


def entropy_fleet(seed):
    fleet = Fleet(lambda: EntropyObjective(5, 30), Admm(), MoveModel(1.0, 15.0, probes=1), seed)
    return fleet, {i: DistributedAdmm(fleet.problem(i), fleet.move_model, Admm(), i) for i in range(5)}


@every_network
@some_seeds
def test_entropy_reaches_the_central_moves(network, within, seed):
    fleet, algorithms = entropy_fleet(seed)
    LossyRounds(algorithms, seed=seed, **network).run(110 if network is CALM else 400)
    anchors, central = (
        np.array([robot.route_end for robot in fleet.plan_request.robots]),
        fleet.central(*range(5)),
    )
    assert_near(ends_of(algorithms) - anchors, central - anchors, within)
    assert_near(fleet.value(ends_of(algorithms)), fleet.value(central), within)


class Bystander:
    def run_round(self, heard, neighbours):
        return dict.fromkeys(heard, STANDING)


def test_entropy_goes_on_without_a_robot_that_stands_and_one_that_never_answers():
    fleet, algorithms = entropy_fleet(0)
    del algorithms[3], algorithms[4]
    LossyRounds(algorithms | {3: Bystander()}, lambda i: sorted({*range(5)} - {i})).run(120)
    assert_near(ends_of(algorithms), fleet.central(0, 1, 2), 1e-4)


@every_network
@some_seeds
def test_exchanged_gradients_climb_to_a_peak_of_the_central_goal(network, within, seed):
    fleet = Fleet(
        lambda: VarianceObjective(REGION.spread(64), 5, 30), Ascent(False), MoveModel(1.0, 15.0), seed
    )
    algorithms = {i: DistributedGradient(fleet.problem(i), fleet.move_model, None) for i in range(5)}
    before = fleet.value(ends_of(algorithms))
    LossyRounds(algorithms, seed=seed, **network).run(80)
    polished = fleet.problem(*range(5))
    polished.moves.ends[:] = ends_of(algorithms)
    Ascent(False).solve(polished, fleet.move_model)
    assert fleet.value(ends_of(algorithms)) >= 0.99 * fleet.value(polished.moves.ends) > 1.2 * before


@pytest.mark.parametrize("word", [np.ones(1), np.ones(3), np.full(500, 2.0)], ids=len)
def test_a_word_that_does_not_fit_is_ignored(word):
    mesh, owned = MeshGP(REGION.spread(9), 0.3, 5.0), np.arange(9) < 4
    variance = Fleet(lambda: VarianceObjective(REGION.spread(64), 5, 30), Ascent(), MoveModel(1.0, 15.0), 0)
    for build in (
        lambda: WeightsConsensus(bayes(), 0, 2),
        lambda: JacobiRelaxation(mesh, owned),
        lambda: SpreadConsensus(mesh, owned, JacobiRelaxation(mesh, owned).solution, REGION.spread(20)),
        lambda: DistributedGradient(variance.problem(0), variance.move_model, 50.0),
        lambda: entropy_fleet(0)[1][0],
    ):
        assert np.array_equal(build().run_round({1: word}, [1])[1], build().run_round({}, [1])[1])
