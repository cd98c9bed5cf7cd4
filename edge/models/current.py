"""A steady current that carries a changing field along, learned from the readings.

The field is f(x − v t, t) for a stationary f. So the model works on the places where each sample's water
was at one time, and needs no kernel of its own. The boats' drift is not used, as wind is part of it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from edge.core.window import T
from edge.models.base import Facts
from edge.models.fitting import Fit
from edge.models.selection import Search
from edge.util.arrays import Floats

_ROUNDS, _TRIALS = 2, 22  # of fitting the velocity and the kernel by turns, and of velocities in each
_FIRST_STEP = 0.5  # of a length for each timescale
_PROMISING = 1.5  # log odds after the first trials, without which no more are made
_LONGER = 2.0  # times, that features must last when they are followed. Else it only fits a few crossings.


class Current(NamedTuple):
    """A velocity, and the time to which it carries points."""

    east_m_s: float = 0.0
    north_m_s: float = 0.0
    time_s: float = 0.0

    @property
    def is_still(self) -> bool:
        return not (self.east_m_s or self.north_m_s)

    def carried(self, table: Floats) -> Floats:
        """A table (≥3, n) that begins with x, y and t, with the places where that water is at `time_s`."""
        if self.is_still:
            return table
        moved = table.copy(order="K")
        moved[:T] += np.outer(self[:2], self.time_s - table[T])
        return moved

    def facts(self) -> Facts:
        if self.is_still:
            return {}
        bearing_deg = math.degrees(math.atan2(self.east_m_s, self.north_m_s)) % 360.0
        return {"current_m_s": math.hypot(self.east_m_s, self.north_m_s), "current_to_deg": bearing_deg}


def fit_current(search: Search, still: Fit, time_s: float) -> Current:
    """The likeliest, if it explains the samples clearly better than the best fit in still water does."""

    def cost(velocity: Floats, fit: Fit) -> float:
        current = Current(velocity[0], velocity[1], time_s)
        return -search.evidence.mapped(current.carried).value(fit.kernel, fit.noise)

    fit, current = still, Current(time_s=time_s)
    for _ in range(_ROUNDS):
        step_m_s = _FIRST_STEP * fit.kernel.length[0] / fit.kernel.timescale
        simplex = current[:2] + step_m_s * np.eye(3, 2, -1)
        options: Any = {
            "maxfev": _TRIALS,
            "initial_simplex": simplex,
            "xatol": 0.01 * step_m_s,
            "fatol": 0.05,
        }
        found = minimize(cost, simplex[0], (fit,), "Nelder-Mead", options=options)
        if -found.fun < still.log_likelihood + _PROMISING:
            return Current()
        current = Current(float(found.x[0]), float(found.x[1]), time_s)
        fit = search.on(search.evidence.mapped(current.carried)).maximise(fit.kernel, fit.noise)
    is_likelier = search.score(fit._replace(free=fit.free + 2)) > search.score(still)
    lasts = fit.kernel.timescale > 0.99 * min(_LONGER * still.kernel.timescale, search.ranges["timescale"][1])
    return current if is_likelier and lasts else Current()
