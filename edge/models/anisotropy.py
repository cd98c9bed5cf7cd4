"""Anisotropy, as far as the samples can show it.

Where one track runs north over rough ground and another east over smooth, the likelihood of them all takes
that for a direction, and the map gets streaks. So a direction must also show within small groups of
neighbours that each have a variance of their own: at corners, at crossings, and between close tracks.
"""

import math

import numpy as np

from edge.kernels import Kernel
from edge.models.exact import Exact
from edge.models.fitting import Fit
from edge.models.selection import Search, neighbourhoods
from edge.util.arrays import Floats

_GROUP, _MOST_GROUPS = 16, 128
_FREEDOM, _PRIOR_SQUARES = 2.0, 0.6  # of the inverse-gamma prior on a group's variance, over the kernel's
_TRIAL_ASPECT, _TRIAL_ANGLES = 1.8, 4
_PROMISING = 2.0  # log odds at a trial, without which no direction is fitted


class GroupEvidence:
    """The log likelihood of groups of neighbours, with each one's variance and any mean integrated out."""

    def __init__(self, work: Exact, table: Floats, pace_m_s: float) -> None:
        count, places = table.shape[1], table[:3].T * (1.0, 1.0, pace_m_s)
        groups = neighbourhoods(places, np.arange(count), math.ceil(count / min(_GROUP, work.capacity)))
        self._work = work
        self._groups = [table[:, group] for group in groups[:: math.ceil(len(groups) / _MOST_GROUPS)]]

    def __call__(self, kernel: Kernel, noise: float) -> float:
        """But for a constant."""
        total = 0.0
        for group in self._groups:
            squares, log_det, freedom = self._work.restricted_terms(group, kernel, noise)
            total -= 0.5 * (log_det + (freedom + _FREEDOM) * math.log(squares + _PRIOR_SQUARES))
        return total


def with_aspect(kernel: Kernel, aspect: float, angle: float = 0.0) -> Kernel:
    """With that ratio of each term's lengths, and their product as it was."""
    parameters = kernel._parameters
    lengths = np.sqrt(parameters[:, 1] * parameters[:, 2])
    parameters[:, 1:3], parameters[:, 4] = np.outer(lengths, (aspect**0.5, aspect**-0.5)), angle
    return kernel._with(parameters)


def anisotropic(search: Search, fit: Fit, work: Exact, table: Floats, pace_m_s: float) -> list[Fit]:
    """None or one rival to an isotropic fit. Its likelihood gains no more than it does within the groups."""
    within = GroupEvidence(work, table, pace_m_s)
    angles = np.linspace(0.0, math.pi, _TRIAL_ANGLES, endpoint=False).tolist()
    best = max(within(with_aspect(fit.kernel, _TRIAL_ASPECT, angle), fit.noise) for angle in angles)
    if best < within(fit.kernel, fit.noise) + _PROMISING:
        return []
    rival = search.stretched(fit)
    gain = within(rival.kernel, rival.noise) - within(with_aspect(rival.kernel, 1.0), rival.noise)
    return [rival._replace(log_likelihood=min(rival.log_likelihood, fit.log_likelihood + gain))]
