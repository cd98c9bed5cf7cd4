import numpy as np
import pytest

from edge import LocalGP, kernels
from tests.draws import assert_same, draw_field, feed, is_covered, scatter, shuffled, stream
from tests.twins import dense_local

NODES = np.array([[0.25, 0.25], [0.75, 0.25], [0.25, 0.75], [0.75, 0.75]])


@pytest.mark.parametrize("mean", [0.7, None])
@pytest.mark.parametrize(("radius", "neighbours"), [(0.35, 192), (0.35, 40), (3.0, 30)])
@pytest.mark.parametrize("seed", range(2))
def test_each_node_matches_the_twin_with_its_own_hyperparameters_in_any_order(mean, radius, neighbours, seed):
    (points, values), targets = stream(100), stream(600, seed=1)[0]
    gp = feed(
        LocalGP(NODES, 0.1, 100, mean, radius=radius, neighbours=neighbours), *shuffled(points, values, seed)
    )
    gp.learn()
    assert (
        len(np.unique(gp.hyperparameters[:, 1])) == 4 and gp.hyperparameters[:, 2].max() <= radius / 2 + 1e-12
    )
    ours, owners = (
        np.array(gp.predict(targets)),
        np.linalg.norm(targets[:, None, :2] - NODES, axis=-1).argmin(axis=1),
    )
    for index, (node, own) in enumerate(zip(NODES, gp.hyperparameters, strict=True)):
        fit, prediction = dense_local(
            node, own, radius, neighbours, points, values, targets[owners == index], mean
        )
        assert_same(ours[:, owners == index], prediction)
        assert_same(gp.log_likelihoods()[index], fit.log_likelihood())


def test_nodes_learn_where_the_field_is_rough_and_follow_a_change_through_the_filter():
    random = np.random.default_rng(0)
    points = scatter(400, random, (2, 1))
    calm, rough = (draw_field(kernels.Wu(1.0, length), points, random) for length in (1.5, 0.25))
    values = np.where(points[:, 0] < 1, calm, rough) + 0.02 * random.standard_normal(400)
    models = [
        LocalGP([[0.3, 0.5], [1.7, 0.5]], 0.02, 400, radius=6.0, neighbours=100, smoothing=s)
        for s in (0, 0.8)
    ]
    for gp in models:
        feed(gp, points, values).learn()
    old = models[1].hyperparameters
    assert old[0, 2] > 3 * old[1, 2]
    for gp in models:
        feed(gp, points, 3 * values).learn()
    assert_same(models[1].hyperparameters, 0.8 * old + 0.2 * models[0].hyperparameters)


def test_old_readings_leave_and_a_node_that_hears_none_gives_its_prior():
    gp = LocalGP([[0, 0]], 0.1, 10, 0.0, radius=1.0, variance=4.0, age=5.0)
    gp.add(0, 0, 0, 1.0)
    assert gp.predict([[0, 0, 0]])[0] == pytest.approx(1.0, abs=0.01)
    gp.add(50, 0, 6, 2.0)
    assert np.array(gp.predict([[0, 0, 0]])).tolist() == [[0.0], [4.0]]
    gp.move([[50, 0]])
    assert gp.predict([[50, 0, 0]])[0] == pytest.approx(2.0, abs=0.01)


def test_its_intervals_hold_draws_with_wus_kernel():
    random, hits = np.random.default_rng(0), []
    for _ in range(25):
        points = scatter(350, random)
        field = 5 + draw_field(kernels.Wu(4.0, 0.5), points, random)
        gp = feed(
            LocalGP(NODES, 0.05, 150, radius=4.0, neighbours=100),
            points[:150],
            field[:150] + 0.05 * random.standard_normal(150),
        )
        gp.learn()
        hits.append(is_covered(gp.predict(points[150:]), field[150:]))
    assert 0.92 <= np.mean(hits) <= 0.98
