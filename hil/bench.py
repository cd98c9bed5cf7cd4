"""Timing the core beside its peers: the same work, in one process, on one thread."""

import platform
import time
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from edge.arrays import Floats
from edge.errors import RunError
from edge.kernels import SquaredExponential
from edge.models.window import WindowGP
from hil.steady import steadiness, steadiness_lines

Answer = tuple[Floats, Floats]
Slide = Callable[[int], Answer]  # take in sample i, then give mean and variance at the targets

_WINDOWS = (100, 500)
_SCALES = (0.2, 0.2, 5.0)
_NOISE = 0.1
_ROUNDS, _SLIDES = 9, 20
_AGREEMENT = 1e-8


def run_bench() -> dict[str, Any]:
    peers = ["scikit-learn"] if find_spec("sklearn") else []
    _slide_and_predict(4, with_peer=False)  # loads BLAS, so that the limit below can find it
    with threadpool_limits(1):
        rows = [_slide_and_predict(window, bool(peers)) for window in _WINDOWS]
        steady = steadiness()
    versions = {name: version(name) for name in ("numba", "numpy", "scipy", *peers)}
    return {
        "machine": platform.machine(),
        "python": platform.python_version(),
        "versions": versions,
        "rows": rows,
        "steady": steady,
    }


def bench_text(result: dict[str, Any]) -> str:
    lines = ["Slide the window by one sample, then predict mean and variance at 36 targets:"]
    for row in result["rows"]:
        peer = "scikit-learn is not installed"
        if row["ratio"] is not None:
            peer = f"{row['ratio']:.1f} times as fast as a scikit-learn refit ({row['peer_ms']:.2f} ms)"
        lines.append(f"  window of {row['window']}: {row['ours_ms']:.3f} ms, {peer}")
    lines += steadiness_lines(result["steady"])
    return "\n".join([*lines, f"Median of {_ROUNDS} alternating rounds on one thread, {result['machine']}."])


def _slide_and_predict(window: int, with_peer: bool) -> dict[str, Any]:
    random = np.random.default_rng(0)
    count = window + (_ROUNDS + 1) * _SLIDES
    points = np.column_stack([random.random((count, 2)), 0.02 * np.arange(count)])
    values = np.sin(6 * points[:, 0]) * np.cos(4 * points[:, 1]) + _NOISE * random.standard_normal(count)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 6)] * 2), axis=-1).reshape(-1, 2)
    targets = [np.column_stack([grid, np.full(len(grid), t)]) for t in points[:, 2]]

    gp = WindowGP(SquaredExponential(1.0, _SCALES[:2], _SCALES[2]), _NOISE, window)
    for (x, y, t), value in zip(points[:window], values, strict=False):
        gp.add(x, y, t, value)

    def ours(i: int) -> Answer:
        gp.add(points[i, 0], points[i, 1], points[i, 2], values[i])
        return gp.predict(targets[i])

    def peer(i: int) -> Answer:
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        latest = slice(i + 1 - window, i + 1)
        model = GaussianProcessRegressor(kernels.RBF(_SCALES), alpha=_NOISE**2, optimizer=None)
        mean, sd = model.fit(points[latest], values[latest]).predict(targets[i], return_std=True)
        return mean, sd**2

    times_ms, difference = _race([ours, peer] if with_peer else [ours], window)
    return {
        "work": "slide-and-predict",
        "window": window,
        "ours_ms": times_ms[0],
        "peer": "scikit-learn",
        "peer_ms": times_ms[1] if with_peer else None,
        "ratio": times_ms[1] / times_ms[0] if with_peer else None,
        "difference": difference if with_peer else None,
    }


def _race(rivals: list[Slide], first: int) -> tuple[list[float], float]:
    """Each rival's median time for a slide, and the largest difference between their answers."""
    times_ms, difference = np.empty((_ROUNDS + 1, len(rivals))), 0.0
    for lap in range(_ROUNDS + 1):
        answers = []
        for lane, slide in enumerate(rivals):
            began = time.perf_counter()
            answers.append([slide(first + lap * _SLIDES + i) for i in range(_SLIDES)])
            times_ms[lap, lane] = 1e3 * (time.perf_counter() - began) / _SLIDES
        gap = float(np.ptp(answers, axis=0).max())
        if not gap <= _AGREEMENT:
            raise RunError(f"the answers differ by {gap:.2g}, so their times mean nothing.")
        difference = max(difference, gap)
    return np.median(times_ms[1:], axis=0).tolist(), difference  # the first lap warms the caches
