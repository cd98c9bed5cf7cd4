"""Slow, plain twins of the planners' objectives, as the papers print them. Each is a gain: more is better."""

import numpy as np

from edge.core.entropy import NUGGET
from tests.twins import covariance


def posterior(kernel, noise, samples, points):
    """The field's covariance at the points. `noise` is one standard deviation, or one for each sample."""
    cross = covariance(kernel, samples, points)
    gram = covariance(kernel, samples, samples) + np.square(noise) * np.eye(len(samples))
    return covariance(kernel, points, points) - cross.T @ np.linalg.solve(gram, cross)


def variance_drop(kernel, noise, samples, probes, targets, probe_noise=None):
    noises = np.append(np.full(len(samples), noise), np.broadcast_to(probe_noise or noise, len(probes)))
    after = posterior(kernel, noises, np.vstack([samples, probes]), targets)
    return np.trace(posterior(kernel, noise, samples, targets) - after) / len(targets)


def entropy(kernel, noise, samples, probes):
    return np.linalg.slogdet(np.eye(len(probes)) + posterior(kernel, noise, samples, probes) / noise**2)[1]


def information(kernel, noise, samples, probes, references):
    nugget = NUGGET * sum(term.variance for term in kernel.terms) * np.eye(len(references))
    before, after = (
        np.linalg.slogdet(posterior(kernel, noise, points, references) + nugget)[1]
        for points in (samples, np.vstack([samples, probes]))
    )
    return before - after


def fisher_matrix(kernel, noise, points):
    """By the logs of the sd, both lengths, the timescale and the noise; with the planner's weak prior."""
    slopes = [2 * covariance(kernel, points, points)]
    for column in (1, 2, 3):
        nudge = np.exp(1e-4 * np.eye(6)[column])
        above, below = (kernel._with(kernel._parameters * factor) for factor in (nudge, 1 / nudge))
        slopes.append((covariance(above, points, points) - covariance(below, points, points)) / 2e-4)
    slopes.append(2 * noise**2 * np.eye(len(points)))
    whitened = np.linalg.solve(slopes[0] / 2 + slopes[-1] / 2, np.array(slopes))
    return 0.5 * np.einsum("iab,jba->ij", whitened, whitened) + 0.01 * np.eye(5)


def fisher(kernel, noise, samples, probes, weights=None):
    """D-optimal, or with weights on the variances, A-optimal."""

    def criterion(points):
        matrix = fisher_matrix(kernel, noise, points)
        if weights is None:
            return np.linalg.slogdet(matrix)[1]
        return -np.log(np.diag(np.linalg.inv(matrix)) @ weights)

    return criterion(np.vstack([samples, probes])) - criterion(samples)
