"""The model that a mission asks for: a window that learns its hyperparameters as samples come."""

import math

import numpy as np

from edge import kernels
from edge.arrays import Floats
from edge.mission.schema import Mission
from edge.models.base import Belief
from edge.models.window import WindowGP

AUTO_CAPACITY = 2000
_HEADROOM = 1.2  # corners slow a robot down, so it takes more samples than its distance suggests
_FIRST_FIT = 8  # samples
_REFIT_AFTER = 0.25  # of the window, in new samples
_KERNELS = {
    "matern12": kernels.Matern12,
    "matern32": kernels.Matern32,
    "matern52": kernels.Matern52,
    "squared-exponential": kernels.SquaredExponential,
}


def expected_samples(mission: Mission) -> int:
    """A generous count of the samples that the whole fleet will take."""
    each = mission.range_m / mission.fleet.speed_m_s / mission.survey.sample_every_s
    return len(mission.robots) * (math.ceil(_HEADROOM * each) + 10)


def window_capacity(mission: Mission) -> int:
    return mission.model.capacity or min(expected_samples(mission), AUTO_CAPACITY)


def sample_stride(mission: Mission) -> int:
    """The model takes every this-many-th sample of each robot.

    On a field that stands still, `auto` thins a long survey so that it need forget none of the ground.
    """
    if mission.model.kind != "auto" or mission.model.timescale_s is not None:
        return 1
    return math.ceil(expected_samples(mission) / window_capacity(mission))


class LearningWindow:
    """Fits whenever a quarter of the window is new, with one length for both directions.

    The sensor's noise is only a floor. Position error on a slope, and detail finer than the kernel
    can follow, also scatter the readings, and a model that denied it would chase that scatter.
    """

    def __init__(self, mission: Mission) -> None:
        self._settings = settings = mission.model
        self._sensor_noise = mission.sensor.noise
        self._side_m = mission.area.region().longer_side_m
        self._first_length_m = settings.length_m or self._side_m / 4.0
        kernel = self._kernel(settings.sd or 10.0 * self._sensor_noise or 1.0)
        self._gp = WindowGP(kernel, self._sensor_noise, window_capacity(mission), settings.mean)
        self._unfitted = 0

    def add(self, x: float, y: float, t: float, value: float) -> None:
        self._gp.add(x, y, t, value)
        self._unfitted += 1

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        return self._gp.predict(points)

    def learn(self) -> None:
        gp = self._gp
        due = max(min(_FIRST_FIT, gp.capacity), _REFIT_AFTER * len(gp))
        if not self._settings.learn or self._unfitted < due:
            return
        self._unfitted = 0
        values = gp.values
        centre = values.mean() if self._settings.mean is None else self._settings.mean
        spread = max(float(np.sqrt(np.mean((values - centre) ** 2))), self._sensor_noise)
        if spread == 0.0:
            return
        floor = max(self._sensor_noise, 1e-4 * spread)
        ranges = {
            "variance": ((0.1 * spread) ** 2, (30.0 * spread) ** 2),
            "length": (self._side_m / 200.0, 2.0 * self._side_m),
            "noise": (floor, spread),
        }
        if (timescale_s := self._settings.timescale_s) is not None:
            ranges["timescale"] = (timescale_s / 10.0, timescale_s * 10.0)
        # Always from the same neutral start: a fit to the first few metres is a poor guide to the lake.
        gp.set_hyperparameters(self._kernel(spread), max(floor, 0.05 * spread))
        gp.fit(ranges, isotropic=True)

    def belief(self) -> Belief:
        return self._gp._belief()

    def describe(self) -> dict[str, float]:
        gp, kernel = self._gp, self._gp.kernel
        facts = {"mean": gp.mean, "sd": math.sqrt(kernel.variance), "noise": gp.noise}
        scales = {"length_m": kernel.length[0], "timescale_s": kernel.timescale}
        return facts | {name: scale for name, scale in scales.items() if math.isfinite(scale)}

    @property
    def nbytes(self) -> int:
        return self._gp.nbytes

    def _kernel(self, sd: float) -> kernels.Kernel:
        return _KERNELS[self._settings.kernel](sd**2, self._first_length_m, self._settings.timescale_s)
