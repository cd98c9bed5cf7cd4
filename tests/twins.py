"""Slow, plain versions of the compiled core, straight from the textbook."""

import numpy as np

from edge import kernels

PROFILES = {
    kernels.SquaredExponential: lambda r: np.exp(-(r**2) / 2),
    kernels.Matern12: lambda r: np.exp(-r),
    kernels.Matern32: lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    kernels.Matern52: lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}


def covariance(kernel, a, b):
    scaled = (a[:, None] - b[None]) / [*kernel.length, kernel.timescale]
    return kernel.variance * PROFILES[type(kernel)](np.linalg.norm(scaled, axis=-1))


class DenseGP:
    def __init__(self, kernel, noise, points, values, mean=0.0):
        self.kernel, self.points, self.estimated = kernel, points, mean is None
        self.gram = covariance(kernel, points, points) + noise**2 * np.eye(len(points))
        self.ones = np.linalg.solve(self.gram, np.ones(len(points)))
        self.mean = self.ones @ values / self.ones.sum() if self.estimated else mean
        self.residuals = values - self.mean

    def predict(self, targets):
        cross = covariance(self.kernel, self.points, targets)
        weights = np.linalg.solve(self.gram, cross)
        variance = self.kernel.variance - np.sum(cross * weights, axis=0)
        if self.estimated:
            variance += (1 - weights.sum(axis=0)) ** 2 / self.ones.sum()
        return self.mean + self.residuals @ weights, variance

    def log_likelihood(self):
        fit = self.residuals @ np.linalg.solve(self.gram, self.residuals)
        return -0.5 * (fit + np.linalg.slogdet(2 * np.pi * self.gram)[1])


def mean_variance(kernel, noise, points, targets):
    return DenseGP(kernel, noise, points, np.zeros(len(points))).predict(targets)[1].mean()
