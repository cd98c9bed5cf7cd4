import pickle

import numpy as np
import pytest

from edge import WindowGP, kernels
from tests.draws import assert_same, feed, stream
from tests.twins import DenseGP

KERNEL = kernels.Matern32(1.3, (0.2, 0.3), 5.0) + kernels.SquaredExponential(0.2, 0.1)


@pytest.mark.parametrize("mean", [0.7, 0.0, None])
@pytest.mark.parametrize(("capacity", "count"), [(1, 1), (7, 8), (13, 37), (40, 300)])
def test_they_match_the_twin_at_every_step_while_filling_and_sliding(capacity, count, mean):
    (points, values), targets = stream(50), stream(count, seed=1)[0]
    gp = WindowGP(KERNEL, 0.2, capacity, mean)
    gp.fix_targets(targets)
    for taken in range(1, 51):
        gp.add(*points[taken - 1], values[taken - 1])
        kept = slice(max(taken - capacity, 0), taken)
        assert_same(
            gp.predict_fixed(), DenseGP(KERNEL, 0.2, points[kept], values[kept], mean).predict(targets)
        )


def test_they_do_not_drift_in_20000_slides():
    (points, values), targets = stream(20_100), stream(36, seed=1)[0] + [0, 0, 1000]
    gp = WindowGP(kernels.Matern52(1.0, 0.3, 200.0), 0.05, 100)
    gp.fix_targets(targets)
    twin = DenseGP(gp.kernel, 0.05, points[-100:], values[-100:], 0.0)
    assert_same(feed(gp, points, values).predict_fixed(), twin.predict(targets))


def test_they_follow_truncation_fitting_pickling_and_new_targets():
    (points, values), targets = stream(90), stream(20, seed=1)[0]
    gp = feed(WindowGP(KERNEL, 0.2, 60, None, age=3.0, radius=0.7), points[:30], values[:30])
    gp.fix_targets(given := targets.copy())
    given[:] = 0.0
    for change in (
        lambda: gp.focus([[0.2, 0.2]]),
        lambda: feed(gp, points[30:], values[30:]),
        gp.fit,
        lambda: gp.set_hyperparameters(kernels.Matern12(2.0, 0.5), 0.3),
    ):
        change()
        assert_same(gp.predict_fixed(), gp.predict(targets))
    assert 0 < len(gp) < 60
    copy = feed(pickle.loads(pickle.dumps(gp)), points[-5:], values[-5:])
    assert_same(copy.predict_fixed(), copy.predict(targets))
    gp.fix_targets(targets[:3])
    assert_same(gp.predict_fixed(), gp.predict(targets[:3]))


def test_none_or_bad_ones_are_refused():
    gp = WindowGP(KERNEL, 0.2, 5)
    with pytest.raises(ValueError, match="finite"):
        gp.fix_targets([[0.0, np.nan, 0.0]])
    with pytest.raises(ValueError, match="call fix_targets first"):
        gp.predict_fixed()
