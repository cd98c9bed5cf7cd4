"""That no model slows down or grows: one that has had few samples races one that has had many."""

import pickle
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from edge import AutoGP, BayesGP, LatticeGP, LocalGP, MeshGP, WindowGP, kernels
from edge.arrays import Floats
from edge.geo.region import Region
from edge.models.base import Model

SAMPLES = (1_000, 100_000)
_ROUNDS, _STEPS = 9, 20
_ASKED_EVERY = 1_000  # samples, on the way
_SQUARE, _NOISE = (0, 0, 1, 1), 0.1


def _models() -> dict[str, Callable[[], Model]]:
    """Small enough to be full after 1,000 samples, and to take 100,000 in seconds."""
    region, in_time = Region.of(_SQUARE), kernels.Compact(timescale=1.0)
    bank = [kernels.SpaceTime(kernels.Matern32(1.0, length), in_time) for length in (0.2, 0.4)]
    return {
        "window": lambda: WindowGP(kernels.Matern32(1.0, 0.3, 5.0), _NOISE, 100, None),
        "bayes": lambda: BayesGP(bank, _NOISE, 50, "linear"),
        "mesh": lambda: MeshGP(region.spread(64), _NOISE),
        "lattice": lambda: LatticeGP(region, _NOISE, 1 / 19, hypotheses=[(10.0, 0.03)], margin=0),
        "local": lambda: LocalGP(region.spread(4), _NOISE, 500, radius=1.0, neighbours=64),
        "auto": lambda: AutoGP(region, _NOISE, capacity=200, kernels=[kernels.Matern32(1.0, 0.3)]),
    }


def steadiness() -> list[dict[str, Any]]:
    random, count = np.random.default_rng(0), max(SAMPLES) + (_ROUNDS + 1) * _STEPS
    x, y = random.random((2, count))
    values = np.sin(6 * x) * np.cos(4 * y) + _NOISE * random.standard_normal(count)
    samples = np.column_stack([x, y, 0.02 * np.arange(1, count + 1), values])
    return [{"model": name, **_race(build, samples)} for name, build in _models().items()]


def steadiness_lines(rows: list[dict[str, Any]]) -> list[str]:
    few, many = SAMPLES
    return [
        f"Take a sample and predict 36 targets, after {many:,} samples over after {few:,}:",
        *(
            f"  {row['model']}: {row['time_ratio']:.2f} times the time ({row['step_ms'][1]:.3f} ms), "
            f"{row['memory_ratio']:.3f} times the memory ({row['bytes'][1]:,} bytes)"
            for row in rows
        ),
    ]


def _race(build: Callable[[], Model], samples: Floats) -> dict[str, Any]:
    targets, models = np.pad(Region.of(_SQUARE).spread(36), ((0, 0), (0, 1))), [build() for _ in SAMPLES]

    def feed(model: Model, first: int, stop: int, asked_every: int) -> None:
        for index in range(first, stop):
            model.add(*samples[index].tolist())
            if (index + 1) % asked_every == 0:
                targets[:, 2] = samples[index, 2]
                model.predict(targets)

    for model, count in zip(models, SAMPLES, strict=True):
        feed(model, 0, count, _ASKED_EVERY)
    times_ms = np.empty((_ROUNDS + 1, len(SAMPLES)))
    for lap in range(_ROUNDS + 1):
        for lane, (model, count) in enumerate(zip(models, SAMPLES, strict=True)):
            began = time.perf_counter()
            feed(model, count + lap * _STEPS, count + (lap + 1) * _STEPS, 1)
            times_ms[lap, lane] = 1e3 * (time.perf_counter() - began) / _STEPS
    step_ms = np.median(times_ms[1:], axis=0).tolist()
    sizes = [len(pickle.dumps(model)) for model in models]  # all that it holds, not only what it owns up to
    return {
        "step_ms": step_ms,
        "bytes": sizes,
        "time_ratio": step_ms[1] / step_ms[0],
        "memory_ratio": sizes[1] / sizes[0],
    }
