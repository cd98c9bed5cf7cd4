"""Covariance functions (kernels) over space and time.

Most are k = variance · ρ(r), with r² = h² + u². Here h² = (Δa / length[0])² + (Δb / length[1])², along
axes that are turned `angle` radians anticlockwise from x and y, and u = Δt / timescale.

A new kernel is one class in this file, with its formula and that formula's derivative. Its compiled loops,
its gradients, its fitting and its name in a mission all follow from that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from edge.core import forms
from edge.core.forms import Form, Join, Profile, Triple
from edge.core.scalars import decay, scalar, sin_pi
from edge.util.arrays import Floats, as_points

_NAMED: dict[str, type["Kernel"]] = {}  # as a mission calls them


@dataclass(frozen=True, init=False)
class Kernel:
    """The base class of covariance functions.

    `length` is one number or a pair. With no `timescale` the field stands still.

    Kernels can be added, and multiplied by a positive weight.
    """

    variance: float
    length: tuple[float, float]
    timescale: float
    angle: float

    _is_compact: ClassVar[bool] = False  # ρ is 0 from r = 1 on

    def __init_subclass__(cls, name: str = "") -> None:
        if name:
            _NAMED[name] = cls

    def __init__(
        self,
        variance: float = 1.0,
        length: float | tuple[float, float] = 1.0,
        timescale: float | None = None,
        angle: float = 0.0,
    ) -> None:
        lengths = np.asarray(length, dtype=float)
        if lengths.shape not in ((), (2,)) or not np.all((lengths > 0) & np.isfinite(lengths)):
            raise ValueError(f"length must be a positive number or an (x, y) pair of them, not {length!r}")
        if not 0 < variance < math.inf:
            raise ValueError(f"variance must be positive and finite, not {variance!r}")
        if timescale is not None and not timescale > 0:
            raise ValueError(f"timescale must be positive, not {timescale!r}")
        if not math.isfinite(angle):
            raise ValueError(f"angle must be a finite number of radians, not {angle!r}")
        vars(self).update(
            variance=float(variance),
            length=tuple(np.broadcast_to(lengths, 2).tolist()),
            timescale=math.inf if timescale is None else float(timescale),
            angle=float(angle),
        )

    def __call__(self, a: ArrayLike, b: ArrayLike) -> Floats:
        """The covariances (m, n) between (m, 3) and (n, 3) points of x, y, t."""
        from edge.core.covariance import cross_covariance

        first, second = as_points(a).T.copy(), as_points(b).T.copy()
        out = np.empty((first.shape[1], second.shape[1]))
        cross_covariance(self._table, first, len(out), second, out.shape[1], out)
        return out

    def gradients(self, p: ArrayLike, q: ArrayLike) -> tuple[Floats, Floats]:
        """The gradients of k at two points of x, y, t: by p's x and y (2,), and by parameters (terms, 6).

        Those are log variance, the logs of both lengths, log timescale, angle and log bias.
        """
        from edge.core import covariance

        pair, only_q = as_points(np.array([p, q])).T.copy(), np.array([0.0, 1.0])
        by_position, by_parameters = np.zeros(2), np.zeros_like(self._parameters)
        x, y, t = pair[:, 0]
        covariance.add_position_gradient(self._table, x, y, t, pair, 2, only_q, by_position)
        covariance.add_parameter_gradient(self._table, pair, 0, 0, 2, only_q, by_parameters)
        return by_position, by_parameters

    def __add__(self, other: "Kernel") -> "Sum":
        return Sum([self, other]) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, weight: float) -> Self:
        if isinstance(weight, Kernel):
            raise TypeError("to multiply a kernel in space by one in time, use kernels.SpaceTime")
        if not 0 < weight < math.inf:
            raise ValueError(f"a kernel's weight must be positive and finite, not {weight!r}")
        return self._with(self._parameters * [weight, 1, 1, 1, 1, 1])

    __rmul__ = __mul__

    def __getstate__(self) -> dict[str, Any]:
        # The table holds addresses in this process.
        state = vars(self).copy()
        state.pop("_table", None)
        return state

    @property
    def terms(self) -> tuple["Kernel", ...]:
        """What a sum adds up. Any other kernel is its own only term."""
        return (self,)

    @staticmethod
    @scalar
    def _profile(r2: float) -> tuple[float, float]:
        """ρ and dρ/d(r²)."""
        return 1.0, 0.0

    @staticmethod
    @scalar
    def _join(space: Profile, time: Profile, h2: float, u2: float) -> Triple:
        """ρ, and its derivatives by h² and u². Here time is a third direction."""
        value, slope = space(h2 + u2)
        return value, slope, slope

    @classmethod
    def _is_radial(cls) -> bool:
        return cls._profile is not Kernel._profile

    def _formula(self) -> tuple[Form, Join, Profile, Profile]:
        return forms.stationary, self._join, self._profile, self._profile

    @property
    def _parameters(self) -> Floats:
        """For each term: variance, both lengths, timescale, angle and bias."""
        rows = [(k.variance, *k.length, k.timescale, k.angle, getattr(k, "bias", 1.0)) for k in self.terms]
        return np.array(rows)

    def _with(self, parameters: Floats) -> Self:
        """The same formula with other `_parameters`."""
        variance, along, across, timescale, angle, bias = parameters[0].tolist()
        other = object.__new__(type(self))
        vars(other).update(
            self.__getstate__(), variance=variance, length=(along, across), timescale=timescale, angle=angle
        )
        if isinstance(other, NeuralNetwork):
            vars(other).update(bias=bias)
        return other

    @cached_property
    def _table(self) -> Floats:
        """This kernel as `edge.core.covariance` takes it. The first use of a formula compiles it."""
        rows = []
        for term in self.terms:
            row = [term.variance, 1.0 / term.length[0], 1.0 / term.length[1], 1.0 / term.timescale]
            row += math.cos(term.angle), math.sin(term.angle), getattr(term, "bias", 1.0)
            row += getattr(term, "origin", (0.0, 0.0, 0.0))
            rows.append(row + _columns_of(*term._formula()))
        return np.array(rows)


@cache
def _columns_of(form: Form, join: Join, space: Profile, time: Profile) -> list[float]:
    """The end of a table's row, which a fit would otherwise look up at each step."""
    from edge.core.covariance import loops

    if not math.isclose(at_zero := join(space, time, 0.0, 0.0)[0], 1.0, rel_tol=1e-12):
        raise ValueError(f"a kernel's ρ must be 1 at r = 0, not {at_zero:g}: its variance gives the scale")
    return [
        float(form is forms.stationary),
        *(float(loop.address) for loop in loops(form, join, space, time)),
    ]


class SquaredExponential(Kernel, name="squared-exponential"):
    """The squared-exponential kernel: ρ = exp(−r² / 2). For very smooth fields."""

    @staticmethod
    @scalar
    def _profile(r2: float) -> tuple[float, float]:
        tail = decay(0.5 * r2)
        return tail, -0.5 * tail


class Matern12(Kernel, name="matern12"):
    """The Matérn 1/2 kernel: ρ = exp(−r), geostatistics' exponential model. For rough fields."""

    @staticmethod
    @scalar
    def _profile(r2: float) -> tuple[float, float]:
        r = math.sqrt(r2)
        tail = decay(r)
        return tail, (-0.5 * tail / r if r > 0.0 else 0.0)


class Matern32(Kernel, name="matern32"):
    """The Matérn 3/2 kernel: ρ = (1 + s) exp(−s) with s = √3 r. Once differentiable."""

    @staticmethod
    @scalar
    def _profile(r2: float) -> tuple[float, float]:
        s = min(math.sqrt(3.0 * r2), 100.0)
        tail = decay(s)
        return (1.0 + s) * tail, -1.5 * tail


class Matern52(Kernel, name="matern52"):
    """The Matérn 5/2 kernel: ρ = (1 + s + s² / 3) exp(−s) with s = √5 r. Twice differentiable."""

    @staticmethod
    @scalar
    def _profile(r2: float) -> tuple[float, float]:
        s = min(math.sqrt(5.0 * r2), 100.0)
        tail = decay(s)
        return (1.0 + s + s * s * (1.0 / 3.0)) * tail, (-5.0 / 6.0) * (1.0 + s) * tail


class Spherical(Kernel, name="spherical"):
    """The spherical kernel: ρ = 1 − 3r / 2 + r³ / 2 up to r = 1, so `length` is the variogram's range."""

    _is_compact = True

    @staticmethod
    @scalar
    def _profile(r2: float) -> tuple[float, float]:
        r = min(math.sqrt(r2), 1.0)
        return 1.0 - r * (1.5 - 0.5 * r * r), (0.75 * (r - 1.0 / r) if r > 0.0 else 0.0)


class Wu(Kernel, name="wu"):
    """Wu's compactly supported kernel.

    ρ = (1 − r)⁴ (1 + 4r + 3r² + 3r³ / 4) up to r = 1. Once differentiable.
    """

    _is_compact = True

    @staticmethod
    @scalar
    def _profile(r2: float) -> tuple[float, float]:
        r = min(math.sqrt(r2), 1.0)
        cube = (1.0 - r) * (1.0 - r) * (1.0 - r)
        value = cube * (1.0 - r) * (1.0 + r * (4.0 + r * (3.0 + 0.75 * r)))
        return value, -cube * (7.0 + r * (7.875 + 2.625 * r))


class Compact(Kernel, name="compact"):
    """A compactly supported kernel.

    ρ = [(1 − r) sin w + (1 − cos w) / π] / w with w = 2π r, up to r = 1 (Xu 2011, equation 5.15).
    """

    _is_compact = True

    @staticmethod
    @scalar
    def _profile(r2: float) -> tuple[float, float]:
        r = min(math.sqrt(r2), 1.0)
        w = 2.0 * math.pi * r
        half_sine, half_cosine = sin_pi(min(r, 1.0 - r)), sin_pi(0.5 - r)
        sine, versine = 2.0 * half_sine * half_cosine, 2.0 * half_sine * half_sine
        value = ((1.0 - r) * sine + versine / math.pi) / max(w, 1e-3)
        slope = ((1.0 - r) * (1.0 - versine) + sine / (2.0 * math.pi) - value) / max(2.0 * r2, 1e-8)
        # Near 0 the closed form cancels. Both are worked out, as with a branch aarch64 would not vectorise.
        near = 1.0 + w * w * (w * (1.0 / (24.0 * math.pi) + w * (1.0 / 120.0)) - 1.0 / 6.0)
        near_slope = 2.0 * math.pi**2 * (w * (1.0 / (8.0 * math.pi) + w * (1.0 / 30.0)) - 1.0 / 3.0)
        is_near = 1.0 if w < 1e-3 else 0.0
        return value + is_near * (near - value), slope + is_near * (near_slope - slope)


class Rational(Kernel, name="rational"):
    """A rational quadratic kernel.

    ρ = (1 + r²)^(−3/2). Smooth, with a long tail (Singh et al. 2010, equation 10).
    """

    @staticmethod
    @scalar
    def _profile(r2: float) -> tuple[float, float]:
        inverse = 1.0 / (1.0 + r2)
        value = inverse * math.sqrt(inverse)
        return value, -1.5 * value * inverse


class Separable(Kernel, name="separable"):
    """A separable space-time kernel.

    ρ = exp(−h² − u²): Singh et al.'s equation 11 at c = 0, the only c at which it is a covariance.
    """

    @staticmethod
    @scalar
    def _profile(r2: float) -> tuple[float, float]:
        tail = decay(r2)
        return tail, -tail


class NonSeparable(Kernel, name="non-separable"):
    """A non-separable space-time kernel.

    ρ = ψ / (ψ² + h²)^(3/2) with ψ = 1 + u² (Singh et al. 2010, equation 9).
    """

    @staticmethod
    @scalar
    def _join(space: Profile, time: Profile, h2: float, u2: float) -> Triple:
        psi = 1.0 + u2
        inverse = 1.0 / (psi * psi + h2)
        power = inverse * math.sqrt(inverse)
        return psi * power, -1.5 * psi * power * inverse, power * (1.0 - 3.0 * psi * psi * inverse)


class Gneiting(Kernel, name="gneiting"):
    """Gneiting's space-time kernel.

    ρ = exp(−h² / ψ) / ψ with ψ = 1 + u²: a valid Gaussian in which small features fade first.
    """

    @staticmethod
    @scalar
    def _join(space: Profile, time: Profile, h2: float, u2: float) -> Triple:
        inverse = 1.0 / (1.0 + u2)
        value = decay(h2 * inverse) * inverse
        return value, -value * inverse, value * inverse * (h2 * inverse - 1.0)


@dataclass(frozen=True, init=False)
class NeuralNetwork(Kernel, name="neural-network"):
    """The non-stationary neural-network (arcsine) kernel.

    k = variance · asin[(bias + 2 p·q) / √((1 + bias + 2 p·p) (1 + bias + 2 q·q))].

    p and q are the points less `origin` (x, y, t), over the scales. It suits a front near the origin.
    """

    bias: float
    origin: Triple

    def __init__(
        self,
        variance: float = 1.0,
        length: float | tuple[float, float] = 1.0,
        timescale: float | None = None,
        angle: float = 0.0,
        *,
        bias: float = 1.0,
        origin: Triple = (0.0, 0.0, 0.0),
    ) -> None:
        super().__init__(variance, length, timescale, angle)
        if not 0 < bias < math.inf:
            raise ValueError(f"bias must be positive and finite, not {bias!r}")
        vars(self).update(bias=float(bias), origin=_origin(origin))

    def _formula(self) -> tuple[Form, Join, Profile, Profile]:
        return forms.arcsine, *super()._formula()[1:]


@dataclass(frozen=True, init=False)
class SpaceTime(Kernel):
    """The product of a kernel in space and one in time.

    ρ_space(h) · ρ_time(u), with the lengths of `space`, the timescale of `time`, and both variances.
    """

    space: type[Kernel]
    time: type[Kernel]

    def __init__(self, space: Kernel, time: Kernel) -> None:
        for part in (space, time):
            if not part._is_radial():
                raise ValueError(
                    f"{type(part).__name__} cannot be a factor: it is no function of one distance"
                )
        if time.timescale == math.inf or space.timescale < math.inf:
            raise ValueError("the kernel in time needs a timescale, and the kernel in space must have none")
        super().__init__(space.variance * time.variance, space.length, time.timescale, space.angle)
        vars(self).update(space=type(space), time=type(time))

    def _formula(self) -> tuple[Form, Join, Profile, Profile]:
        return forms.stationary, forms.product, self.space._profile, self.time._profile


@dataclass(frozen=True, init=False)
class Anchored(Kernel):
    """A non-stationary kernel, made from a stationary one and an origin.

    k(p + q) + k(p − q) − 2 [k(p) + k(q) − k(0)] for a stationary k, with p and q less `origin` (x, y, t).

    On `NonSeparable` and `Separable` these are Singh et al.'s equations 12 and 13. The variance is 0
    at the origin, and the field is the same at opposite points, so put the origin outside the area.
    """

    origin: Triple
    _base: tuple[Join, Profile, Profile]

    def __init__(self, kernel: Kernel, origin: Triple = (0.0, 0.0, 0.0)) -> None:
        if len(kernel.terms) > 1 or kernel._formula()[0] is not forms.stationary:
            raise ValueError(f"only a single stationary kernel can be anchored, not {type(kernel).__name__}")
        super().__init__(kernel.variance, kernel.length, kernel.timescale, kernel.angle)
        vars(self).update(origin=_origin(origin), _base=kernel._formula()[1:])

    def _formula(self) -> tuple[Form, Join, Profile, Profile]:
        return forms.anchored, *self._base


@dataclass(frozen=True, init=False)
class Sum(Kernel):
    """A sum of kernels, as `0.3 * a + 0.7 * b` gives.

    It shows the total variance, and the scales of its largest term.
    """

    _terms: tuple[Kernel, ...]

    def __init__(self, kernels: Sequence[Kernel]) -> None:
        terms = tuple(term for kernel in kernels for term in kernel.terms)
        largest = max(terms, key=lambda term: term.variance)
        super().__init__(
            sum(term.variance for term in terms), largest.length, largest.timescale, largest.angle
        )
        vars(self).update(_terms=terms)

    @property
    def terms(self) -> tuple[Kernel, ...]:
        return self._terms

    def _with(self, parameters: Floats) -> Self:
        return type(self)([term._with(row[None]) for term, row in zip(self._terms, parameters, strict=True)])


def _origin(origin: Triple) -> Triple:
    if np.shape(origin) != (3,) or not np.isfinite(origin).all():
        raise ValueError(f"origin must be a finite (x, y, t), not {origin!r}")
    return float(origin[0]), float(origin[1]), float(origin[2])
