"""What a survey asks of any model, and what a planner may know of it."""

from typing import NamedTuple, Protocol

from edge.arrays import Floats


class Belief(NamedTuple):
    """A model's uncertainty: cov(p, q) = k(p, q) − v(p)ᵀ v(q), with v(p) = U⁻ᵀ k(points, p).

    The arrays are the model's own. They are for reading, and only until it next changes.
    """

    kernel: Floats
    noise_variance: float
    points: Floats  # (≥3, ≥size): x, y, t
    factor: Floats  # (≥size, ≥size): U
    size: int


class Model(Protocol):
    def add(self, x: float, y: float, t: float, value: float) -> None:
        """Take in one sample."""

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """Mean and variance of the field at (m, 3) points of x, y, t."""

    def learn(self) -> None:
        """Do whatever slow work is due, such as fitting hyperparameters."""

    def belief(self) -> Belief: ...

    def describe(self) -> dict[str, float]:
        """What has been learned, under names that carry their units."""

    @property
    def nbytes(self) -> int: ...
