"""The motion filter, held to the textbook's equations."""

import math

import numpy as np
import pytest

from edge.robot.dynamics import Autopilot, Command, TwinPropeller, Wheels
from edge.robot.kalman import MotionFilter

MODELS = [Wheels(2.5, 0.5, False), TwinPropeller(2.0, True, 0.5, 1.2), Autopilot(2.5, None)]
AHEAD = Command(1.0, 0.2)


def under_way(model):
    one = MotionFilter(model, 1.0)
    one.set_yaw(0.3, 0.1)
    for _ in range(10):
        one.predict(AHEAD, 0.1, False)
        one.observe_velocity((0.6, 0.3), 0.06, 0.1)
        one.settle()
    return one, np.array(one._state), one._covariance.copy()


@pytest.mark.parametrize("model", MODELS, ids=type)
def test_a_prediction_spreads_the_covariance_by_the_slopes_of_the_whole_step(model):
    one, state, covariance = under_way(model)

    def step(x):
        priors = zip(model.parameters, x[9:], strict=True)
        values = [p.guess * p.spread**sds if p.is_scale else p.guess + p.spread * sds for p, sds in priors]
        along = (x[4:6] + x[6:8]) @ (math.cos(state[0]), math.sin(state[0]))
        u, v, r = model.step(x[1:4], AHEAD, along, values, 0.1)
        return np.array([x[0] + 0.05 * (x[3] + r), u, v, r, *x[4:6], *x[6:8] * (1 - 0.1 / 12), *x[8:]])

    jacobian = np.transpose([(step(state + 1e-6 * axis) - step(state)) / 1e-6 for axis in np.eye(len(state))])
    one.predict(AHEAD, 0.1, False)
    assert np.array(one._state) == pytest.approx(step(state), abs=1e-12)
    added = one._covariance - jacobian @ covariance @ jacobian.T
    assert np.all(np.diag(added) > 0) and np.abs(added - np.diag(np.diag(added))).max() < 1e-4


@pytest.mark.parametrize("model", MODELS, ids=type)
@pytest.mark.parametrize("error_sds", [0.5, 3.5])
def test_a_heading_corrects_as_in_the_textbook_and_an_outlier_by_less(model, error_sds):
    one, state, covariance = under_way(model)
    row = np.zeros(len(state))
    row[[0, 3, 8]] = 1.0, -0.1, 1.0
    expected = row @ covariance @ row + 0.03**2 + (0.1 * state[3]) ** 2
    error = error_sds * math.sqrt(expected)
    gain = covariance @ row / (expected * max(error_sds / 3.0, 1.0))
    one.observe_heading(row @ state + error, 0.1)
    assert np.array(one._state) == pytest.approx(state + gain * error, abs=1e-12)
    assert one._covariance == pytest.approx(covariance - np.outer(gain, row @ covariance), abs=1e-12)
