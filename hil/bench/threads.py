"""The banks on two threads, beside the same banks on one."""

from collections.abc import Iterator

from edge import BayesGP, kernels
from edge.models.base import Prediction
from hil.bench.lattice import COLUMNS, ROWS, lattice_of, stepper
from hil.bench.race import OURS, Rival, Row, race
from hil.bench.window import NOISE, draw_samples, square_grid

_ONE = "on one thread"
_KERNELS, _CAPACITY, _HYPOTHESES, _BATCH, _PIECES = 12, 500, 8, 5, 3


def _bayes(threads: int, pieces: int) -> Rival:
    """Its kernels are so alike that none ever becomes negligible."""
    bank = [kernels.Matern32(1.0, 0.3 + 0.001 * index) for index in range(_KERNELS)]
    gp, grid = BayesGP(bank, NOISE, _CAPACITY, threads=threads), square_grid(25, 0.0)
    samples = draw_samples(_CAPACITY + _BATCH * pieces).tolist()
    for sample in samples[:_CAPACITY]:
        gp.add(*sample)

    def step(piece: int) -> Prediction:
        for sample in samples[_CAPACITY + _BATCH * piece :][:_BATCH]:
            gp.add(*sample)
        return gp.predict(grid)

    return step


def _lattice(threads: int, pieces: int) -> Rival:
    return stepper(lattice_of(COLUMNS, ROWS, _HYPOTHESES, threads), pieces)[0]


def thread_rows(rounds: int) -> Iterator[Row]:
    pieces = (rounds + 1) * _PIECES
    banks = {
        f"bayes, {_KERNELS} kernels on {_CAPACITY} samples, {_BATCH} more, 625 targets": _bayes,
        f"lattice, {_HYPOTHESES} hypotheses on {COLUMNS * ROWS:,} nodes, {_BATCH} samples": _lattice,
    }
    for work, build in banks.items():
        result = race({OURS: build(2, pieces), _ONE: build(1, pieces)}, rounds, _PIECES, tolerance=0.0)
        yield result.speed_over(_ONE, f"{work}, on two threads", 1.7)
