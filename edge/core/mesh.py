"""The weights of a mesh's generating points: z(s) = μ + Σ λ(|s − pⱼ| / rⱼ) γⱼ (Xu 2011, chapter 6)."""

import math

from edge.core import regression
from edge.core.jit import compiled, in_order
from edge.util.arrays import Floats


@in_order
def bump(h: float) -> tuple[float, float]:
    """λ(h) = (1 − h) cos πh + sin(πh) / π up to h = 1, and its derivative. A weight, not a valid kernel."""
    if h >= 1.0:
        return 0.0, 0.0
    sine = math.sin(math.pi * h)
    return (1.0 - h) * math.cos(math.pi * h) + sine / math.pi, -math.pi * (1.0 - h) * sine


@compiled
def weights(generators: Floats, x: float, y: float, out: Floats) -> None:
    """outⱼ ← λⱼ(x, y). generators (m, 3) holds x, y and the support r of each; out (≥m,)."""
    for j, point in enumerate(generators):
        out[j] = bump(math.sqrt((x - point[0]) ** 2 + (y - point[1]) ** 2) / point[2])[0]


@compiled
def design(generators: Floats, samples: Floats, out: Floats) -> None:
    """outᵢⱼ ← λⱼ(sampleᵢ). samples (≥2, n), out (n, m)."""
    for i in range(len(out)):
        weights(generators, samples[0, i], samples[1, i], out[i])


@compiled
def add_design_gradient(generators: Floats, samples: Floats, by_design: Floats, gradient: Floats) -> None:
    """gradient (m, 3) += Σᵢ by_designᵢⱼ ∂λⱼ(sampleᵢ) / ∂(xⱼ, yⱼ, rⱼ). by_design (n, m)."""
    for i in range(len(by_design)):
        for j, point in enumerate(generators):
            dx, dy, support = point[0] - samples[0, i], point[1] - samples[1, i], point[2]
            distance = math.sqrt(dx * dx + dy * dy)
            if 0.0 < distance < support:
                slope = by_design[i, j] * bump(distance / support)[1] / support
                gradient[j, 0] += slope * dx / distance
                gradient[j, 1] += slope * dy / distance
                gradient[j, 2] -= slope * distance / support


@compiled
def krige(
    generators: Floats, factor: Floats, whitened: Floats, scratch: Floats, points: Floats, out: Floats
) -> None:
    """`regression.krige` at points (count, 3), into out (2 + p, count). scratch (batch, ≥m)."""
    for first in range(0, len(points), len(scratch)):
        count = min(len(scratch), len(points) - first)
        for i in range(count):
            weights(generators, points[first + i, 0], points[first + i, 1], scratch[i])
            out[0, first + i] = 0.0
        regression.krige(factor, len(generators), whitened, scratch, count, out, first)
