"""An extended Kalman filter for a vehicle's heading and motion, the current, and its model's parameters.

The receiver's velocity is R(yaw) [u, v] + current + gust, and a compass reads yaw + its fixed error.
"""

import math
from operator import mul
from struct import Struct

import numpy as np

from edge.robot.dynamics import Command, Model, Motion, Values, clip
from edge.util.arrays import Floats, Point

_YAW, _SURGE, _SWAY, _TURN, _EAST, _NORTH, _GUST_EAST, _GUST_NORTH, _COMPASS, _PARAMETERS = range(10)
_GUST_S, _GUST_M_S = 12.0, 0.12  # correlation time, and standard deviation
_CURRENT_M_S = 0.008  # this and the next three are random walks, in one second
_YAW_RAD, _SURGE_M_S, _TURN_RAD_S = 0.015, 0.04, 0.04
_THROTTLE_M_S = 0.3  # likewise, of an autopilot's speed
_WEAR = 0.01  # of a parameter's first spread, likewise: batteries sag, and propellers foul
_MODEL_ERROR = 0.3  # of any change that the model predicts
_COMPASS_RAD, _HEADING_RAD = 0.1, 0.03  # fixed error, and noise
_ENCODER_M_S, _ENCODER_RAD_S, _SLIP = 0.02, 0.03, 0.1
_TIMING_S = 0.1  # by which a reading's age is uncertain
_MOST_SDS = 3.0  # for a parameter from its first guess, and for a reading from its prediction
_CHANGE_SDS, _CHANGE_M_S = 1.2, 0.08  # a mean error that tells of a new current, and the doubt that each adds
_NUDGE = 1e-4
_SYMMETRY_STEPS = 16
_SLOPES = Struct(f"{_PARAMETERS}d")  # of a reading, by each state but the parameters


def _cells(array: Floats) -> "memoryview[float]":
    """The same memory, as plain floats. At this size, each call of NumPy costs more than its arithmetic."""
    return array.data.cast("B").cast("d")


class MotionFilter:
    """The extended Kalman filter for one candidate model of the vehicle.

    `gusts` scales how much the drift may vary: 1 on water, and near 0 on land.
    """

    def __init__(self, model: Model, gusts: float) -> None:
        self.model = model
        self.log_likelihood = 0.0  # of the receiver's and the compass's readings
        # The velocity's recent squared error in standard deviations: about 1 if all is well.
        self.surprise = 0.0
        size = _PARAMETERS + len(model.parameters)
        # The state lies above its covariance, so that one product corrects both.
        self._moments = np.zeros((1 + size, size))
        self._state = _cells(self._moments[0])  # each parameter in its first spreads from its first guess
        self._covariance = self._moments[1:]
        self._variances = _cells(self._covariance)[:: size + 1]
        spreads = [math.pi, 0.05, 0.01, 0.02, *[0.4 * gusts] * 2, *[gusts * _GUST_M_S] * 2, _COMPASS_RAD]
        np.fill_diagonal(self._covariance, np.square([*spreads, *[1.0] * len(model.parameters)]))
        gust_m_s = gusts * _GUST_M_S * math.sqrt(2.0 / _GUST_S)
        walks = [
            _YAW_RAD,
            _SURGE_M_S,
            0.01,
            _TURN_RAD_S,
            *[gusts * _CURRENT_M_S] * 2,
            gust_m_s,
            gust_m_s,
            1e-3,
        ]
        self._walks = [walk**2 for walk in (*walks, *[_WEAR] * len(model.parameters))]
        self._idle_walks = self._walks[:_PARAMETERS]  # nothing wears
        self._idle_walks[_SURGE] *= 0.05
        self._idle_walks[_TURN] *= 0.05
        self._jacobian = np.eye(size)
        self._jacobian_rows = [_cells(row) for row in self._jacobian]
        self._motion_and_parameters = (_SURGE, _SWAY, _TURN, *range(_PARAMETERS, size))
        self._priors = [
            (*prior, math.log(prior.spread) if prior.is_scale else 0.0) for prior in model.parameters
        ]
        # Of the reading in hand. Its innovation is minus its error, above its covariance with the state.
        self._slopes, self._innovation = np.zeros(size), np.zeros((1 + size, 1))
        self._with_state = self._innovation[1:, 0]
        self._slope_cells, self._innovation_cells = _cells(self._slopes), _cells(self._innovation)
        self._rates = (0.0, 0.0)  # of surge and turn rate, in the last step
        self._lasting_sds, self._change_m_s = 0.0, gusts * _CHANGE_M_S
        self._is_throttled, self._steps = False, 0
        self.settle()

    @property
    def yaw_rad(self) -> float:
        return self._state[_YAW]

    @property
    def yaw_sd_rad(self) -> float:
        return math.sqrt(self._variances[_YAW])

    @property
    def motion(self) -> Motion:
        state = self._state
        return Motion(state[_SURGE], state[_SWAY], state[_TURN])

    @property
    def drift_m_s(self) -> Point:
        """With the present gust."""
        state = self._state
        return state[_EAST] + state[_GUST_EAST], state[_NORTH] + state[_GUST_NORTH]

    def settle(self) -> None:
        """After a step's readings: keep the model's parameters within bounds, and work out their `values`."""
        state = self._state
        self.values: list[float] = []
        for index, (guess, spread, is_scale, _) in enumerate(self._priors, _PARAMETERS):
            if abs(sds := state[index]) > _MOST_SDS:
                state[index] = sds = clip(sds, _MOST_SDS)
            self.values.append(guess * spread**sds if is_scale else guess + spread * sds)

    def set_yaw(self, yaw_rad: float, sd_rad: float) -> None:
        self._covariance[_YAW, :] = self._covariance[:, _YAW] = 0.0
        self._state[_YAW], self._covariance[_YAW, _YAW], self.surprise = yaw_rad, sd_rad**2, 0.0

    def doubt_drift(self, sd_m_s: float) -> None:
        for index in (_EAST, _NORTH):
            self._variances[index] += sd_m_s**2

    def predict(self, command: Command, step_s: float, is_piloted: bool) -> None:
        state, kept = self._state, 1.0 - step_s / _GUST_S
        surge_m_s, turn_rad_s = state[_SURGE], state[_TURN]
        state[_SURGE], state[_SWAY], state[_TURN] = after = self._linearise(command, step_s)
        state[_YAW] += 0.5 * step_s * (turn_rad_s + after[2])
        for gust in (_GUST_EAST, _GUST_NORTH):
            state[gust] *= kept
            self._jacobian_rows[gust][gust] = kept
        self._rates = (after[0] - surge_m_s) / step_s, (after[2] - turn_rad_s) / step_s
        # An autopilot hides a current along the bow by its throttle, so errors in speed say nothing of one.
        self._is_throttled = self.model.is_autopilot and bool(command.speed_m_s)
        is_driven = abs(command.speed_m_s) + abs(command.turn) > 1e-3
        jacobian, covariance, variances = self._jacobian, self._covariance, self._variances
        jacobian.dot(covariance).dot(jacobian.T, out=covariance)
        for index, walk in enumerate(self._walks if is_driven else self._idle_walks):
            variances[index] += walk * step_s
        surge_walk = (_MODEL_ERROR * self._rates[0]) ** 2 + is_piloted + self._is_throttled * _THROTTLE_M_S**2
        variances[_SURGE] += surge_walk * step_s
        variances[_TURN] += ((_MODEL_ERROR * self._rates[1]) ** 2 + is_piloted) * step_s
        self._steps += 1
        if not self._steps % _SYMMETRY_STEPS:  # or rounding would add up over a day
            covariance[:] = 0.5 * (covariance + covariance.T)

    def _linearise(self, command: Command, step_s: float) -> Values:
        """The motion a step later. Its Jacobian is by finite differences, so a model need not give one."""
        step, values, state = self.model.step, list(self.values), self._state
        motion, along_m_s = [state[_SURGE], state[_SWAY], state[_TURN]], 0.0
        if self.model.is_autopilot:
            (east, north), cosine, sine = self.drift_m_s, math.cos(state[_YAW]), math.sin(state[_YAW])
            along_m_s = east * cosine + north * sine
        after = u, v, r = step(motion, command, along_m_s, values, step_s)
        nudged = []
        for index, before in enumerate(motion):
            motion[index] += _NUDGE
            nudged.append(step(motion, command, along_m_s, values, step_s))
            motion[index] = before
        for index, (_, spread, is_scale, log_spread) in enumerate(self._priors):
            before = values[index]
            values[index] += _NUDGE * (before * log_spread if is_scale else spread)
            nudged.append(step(motion, command, along_m_s, values, step_s))
            values[index] = before
        yaw, surge, sway, turn = self._jacobian_rows[:_EAST]
        for index, (new_u, new_v, new_r) in zip(self._motion_and_parameters, nudged, strict=True):
            surge[index], sway[index] = (new_u - u) / _NUDGE, (new_v - v) / _NUDGE
            turn[index] = slope = (new_r - r) / _NUDGE
            yaw[index] = 0.5 * step_s * slope
        yaw[_TURN] += 0.5 * step_s
        if self.model.is_autopilot:
            slope = (step(motion, command, along_m_s + _NUDGE, values, step_s)[0] - u) / _NUDGE
            surge[_EAST] = surge[_GUST_EAST] = slope * cosine
            surge[_NORTH] = surge[_GUST_NORTH] = slope * sine
        return after

    def observe_velocity(self, velocity_m_s: Point, sd_m_s: float, age_s: float) -> None:
        """Over the ground, along the bow and across it."""
        squares = 0.0
        for is_across in (False, True):
            yaw_rad, u, v, r = self._state[:_EAST].tolist()
            axis_rad = yaw_rad - r * age_s + is_across * 0.5 * math.pi
            (east, north), cosine, sine = self.drift_m_s, math.cos(axis_rad), math.sin(axis_rad)
            measured_m_s = (velocity_m_s[0] - east) * cosine + (velocity_m_s[1] - north) * sine
            if is_across:
                slopes = u, 0.0, 1.0, -u * age_s, cosine, sine, cosine, sine, 0.0
                error_m_s, late_m_s = measured_m_s - v, u * r * _TIMING_S
            else:
                slopes = -v, 1.0, 0.0, 0.0, cosine, sine, cosine, sine, 0.0
                error_m_s, late_m_s = measured_m_s - u + self._rates[0] * age_s, self._rates[0] * _TIMING_S
            squares += self._update(slopes, error_m_s, sd_m_s**2 + late_m_s**2, is_evidence=True)
            if not (is_across or self._is_throttled):
                self._follow_change(error_m_s / sd_m_s, cosine, sine)
        self.surprise += 0.1 * (0.5 * squares - self.surprise)

    def observe_drift(self, velocity_m_s: Point, sd_m_s: float) -> None:
        """The velocity of a vehicle that lies still in the water, whichever way it points."""
        for axis in (0, 1):
            slopes = [0.0] * _PARAMETERS
            slopes[_EAST + axis] = slopes[_GUST_EAST + axis] = 1.0
            self._update(slopes, velocity_m_s[axis] - self.drift_m_s[axis], sd_m_s**2)

    def observe_heading(self, yaw_rad: float, age_s: float) -> None:
        state = self._state
        r, slopes = state[_TURN], [0.0] * _PARAMETERS
        error_rad = math.remainder(yaw_rad - state[_YAW] + r * age_s - state[_COMPASS], math.tau)
        if abs(error_rad) > 0.6:  # it was turned by hand, or the model is far out: the compass is right
            self.set_yaw(self.yaw_rad + error_rad, _COMPASS_RAD)
            return
        slopes[_YAW], slopes[_TURN], slopes[_COMPASS] = 1.0, -age_s, 1.0
        self._update(slopes, error_rad, _HEADING_RAD**2 + (r * _TIMING_S) ** 2, is_evidence=True)

    def observe_wheels(self, speed_m_s: float, turn_rad_s: float | None, age_s: float) -> None:
        """A car's one encoder tells nothing of its turning."""
        self._observe_rolling(_SURGE, speed_m_s, _ENCODER_M_S**2, self._rates[0], age_s)
        if turn_rad_s is not None:
            variance = _ENCODER_RAD_S**2 + (_SLIP * turn_rad_s) ** 2
            self._observe_rolling(_TURN, turn_rad_s, variance, self._rates[1], age_s)

    def _observe_rolling(self, index: int, value: float, variance: float, rate: float, age_s: float) -> None:
        variance += (0.5 * rate * _TIMING_S) ** 2
        error = value - self._state[index] + rate * age_s
        # Wheels that stall or slip stray from any model, so they are followed, not smoothed over.
        if (excess := 0.25 * error**2 - variance) > 0.0:
            self._variances[index] += excess
        self._with_state[:] = self._covariance[index]
        self._correct(error, self._variances[index] + variance)

    def _follow_change(self, error_sds: float, cosine: float, sine: float) -> None:
        """A lasting error along the bow is a new current, as at a river's mouth. No heading explains it."""
        self._lasting_sds += 0.3 * (clip(error_sds, _MOST_SDS) - self._lasting_sds)
        if abs(self._lasting_sds) > _CHANGE_SDS:
            along = np.array([[cosine, sine]])
            self._covariance[_EAST:_GUST_EAST, _EAST:_GUST_EAST] += self._change_m_s**2 * along.T.dot(along)

    def _update(self, slopes: Values, error: float, variance: float, is_evidence: bool = False) -> float:
        """One scalar reading. Returns its squared error in standard deviations. Outliers count for less."""
        _SLOPES.pack_into(self._slope_cells, 0, *slopes)
        self._covariance.dot(self._slopes, out=self._with_state)
        expected = sum(map(mul, slopes, self._innovation_cells[1:]), variance)
        square = self._correct(error, expected)
        if is_evidence:
            self.log_likelihood -= 0.5 * math.log(expected) + 3.0 * math.log1p(square / 5.0)  # Student's t
        return square

    def _correct(self, error: float, expected: float) -> float:
        """For the reading in hand. `expected` is the variance of its error."""
        square = error * error / expected
        if square > _MOST_SDS**2:
            expected *= math.sqrt(square) / _MOST_SDS
        self._innovation_cells[0] = -error
        self._moments -= self._innovation.dot((self._with_state / expected)[None])
        return square
