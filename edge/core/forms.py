"""How a kernel's formula meets two points: scaling, rotation, and the chain rule for every gradient.

A *profile* maps r² to ρ and dρ/d(r²). A *join* makes of a profile in space and one in time
ρ(h², u²) and its derivatives by both, where h and u are the lags over their scales. A *form* makes of a
join the correlation of two points, and its `Slopes`.
"""

import math
from collections.abc import Callable

from edge.core.scalars import scalar

Triple = tuple[float, float, float]
Profile = Callable[[float], tuple[float, float]]
Join = Callable[[Profile, Profile, float, float], Triple]
# 1/length_x, 1/length_y, 1/timescale, the angle's cosine and sine, the bias, and the origin's x, y, t.
Scales = tuple[float, float, float, float, float, float, float, float, float]
# The correlation; its derivatives by the first point's x and y; and by log length_x, log length_y,
# log timescale, the angle and log bias.
Slopes = tuple[float, float, float, float, float, float, float, float]
Form = Callable[[Join, Profile, Profile, Scales, Triple, Triple], Slopes]


@scalar
def product(space: Profile, time: Profile, h2: float, u2: float) -> Triple:
    """ρ_space(h²) · ρ_time(u²)."""
    near, by_space = space(h2)
    soon, by_time = time(u2)
    return near * soon, by_space * soon, near * by_time


@scalar
def _scaled(scales: Scales, p: Triple, q: Triple) -> Triple:
    """p − q along the kernel's own axes, in units of its scales."""
    rate_x, rate_y, rate_t, cosine, sine = scales[:5]
    dx, dy = p[0] - q[0], p[1] - q[1]
    # The brackets hold what is the same for all points, and so is worked out before a loop.
    a, b = (cosine * rate_x) * dx + (sine * rate_x) * dy, (cosine * rate_y) * dy - (sine * rate_y) * dx
    return a, b, (p[2] - q[2]) * rate_t


@scalar
def _unscaled(scales: Scales, by_a: float, by_b: float) -> tuple[float, float]:
    """A gradient along the kernel's axes, as one by x and y."""
    rate_x, rate_y, _, cosine, sine = scales[:5]
    return by_a * rate_x * cosine - by_b * rate_y * sine, by_a * rate_x * sine + by_b * rate_y * cosine


@scalar
def _skew(scales: Scales) -> float:
    """Turning the axes changes a² + b² at 2 a b times this."""
    return scales[0] / scales[1] - scales[1] / scales[0]


@scalar
def stationary(join: Join, space: Profile, time: Profile, scales: Scales, p: Triple, q: Triple) -> Slopes:
    """ρ(p − q)."""
    a, b, u = _scaled(scales, p, q)
    value, by_h2, by_u2 = join(space, time, a * a + b * b, u * u)
    by_a, by_b = 2.0 * by_h2 * a, 2.0 * by_h2 * b
    by_x, by_y = _unscaled(scales, by_a, by_b)
    return value, by_x, by_y, -by_a * a, -by_b * b, -2.0 * by_u2 * u * u, by_a * b * _skew(scales), 0.0


@scalar
def anchored(join: Join, space: Profile, time: Profile, scales: Scales, p: Triple, q: Triple) -> Slopes:
    """ρ(p + q) + ρ(p − q) − 2 [ρ(p) + ρ(q) − 1], with p and q taken from the origin."""
    origin = scales[6:]
    mirrored = (2.0 * origin[0] - q[0], 2.0 * origin[1] - q[1], 2.0 * origin[2] - q[2])
    a = stationary(join, space, time, scales, p, mirrored)
    b = stationary(join, space, time, scales, p, q)
    c = stationary(join, space, time, scales, p, origin)
    d = stationary(join, space, time, scales, q, origin)
    return (
        a[0] + b[0] - 2.0 * (c[0] + d[0] - 1.0),
        a[1] + b[1] - 2.0 * c[1],
        a[2] + b[2] - 2.0 * c[2],
        a[3] + b[3] - 2.0 * (c[3] + d[3]),
        a[4] + b[4] - 2.0 * (c[4] + d[4]),
        a[5] + b[5] - 2.0 * (c[5] + d[5]),
        a[6] + b[6] - 2.0 * (c[6] + d[6]),
        0.0,
    )


@scalar
def arcsine(join: Join, space: Profile, time: Profile, scales: Scales, p: Triple, q: Triple) -> Slopes:
    """asin(A / √(B C)), with A = bias + 2 p·q, B = 1 + bias + 2 p·p and C = 1 + bias + 2 q·q.

    Each derivative is (dA − ½ A (dB / B + dC / C)) / √(B C − A²).
    """
    bias = scales[5]
    a, b, u = _scaled(scales, p, scales[6:])
    c, d, v = _scaled(scales, q, scales[6:])
    mixed = bias + 2.0 * (a * c + b * d + u * v)
    first, second = 1.0 + bias + 2.0 * (a * a + b * b + u * u), 1.0 + bias + 2.0 * (c * c + d * d + v * v)
    root = math.sqrt(max(first * second - mixed * mixed, 1.0))  # it is at least 1, but for rounding
    of_first, of_second, gain = mixed / first, mixed / second, 2.0 / root
    by_x, by_y = _unscaled(scales, gain * (c - of_first * a), gain * (d - of_first * b))
    return (
        math.atan2(mixed, root),
        by_x,
        by_y,
        gain * (of_first * a * a + of_second * c * c - 2.0 * a * c),
        gain * (of_first * b * b + of_second * d * d - 2.0 * b * d),
        gain * (of_first * u * u + of_second * v * v - 2.0 * u * v),
        gain * _skew(scales) * (a * d + b * c - of_first * a * b - of_second * c * d),
        bias * (1.0 - 0.5 * (of_first + of_second)) / root,
    )
