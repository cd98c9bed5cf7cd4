"""Compiled steps check no index. Here each array that is claimed lies between two fences of NaN."""

import math
import sys

import numpy as np
import pytest

from edge import kernels
from edge.mission.model_keys import KEYS
from edge.models.exact import Exact, preallocate_work
from edge.models.factory import build_model
from edge.util import arrays
from tests.draws import feed, scatter
from tests.support import mission

FENCE = 1 << 15


@pytest.fixture
def fences(monkeypatch):
    built, plain = [], arrays.preallocate

    def preallocate(*shape):
        whole = np.full(math.prod(shape) + 2 * FENCE, np.nan)
        whole[FENCE:-FENCE] = 0.0
        built.extend([whole[:FENCE], whole[-FENCE:]])
        return whole[FENCE:-FENCE].reshape(shape)

    for module in list(sys.modules.values()):
        if vars(module).get("preallocate") is plain:
            monkeypatch.setattr(module, "preallocate", preallocate)
    return built


@pytest.mark.parametrize("count", [7, 8, 45, 131])
@pytest.mark.parametrize("kind", KEYS)
def test_no_model_writes_outside_its_arrays(fences, kind, count):
    random = np.random.default_rng(count)
    sizes = {"capacity": count} if "capacity" in KEYS[kind] and count > 8 else {}
    model = build_model(
        mission(model={"kind": kind} | sizes | ({"spacing_m": 8} if kind == "lattice" else {}))
    )
    points = scatter(count + 9 * bool(sizes), random, (100, 80))
    answers = feed(model, points, np.sin(points[:, 0] / 20)).predict(scatter(count, random, (100, 80)))
    assert np.isfinite(answers).all()
    assert fences and all(np.isnan(fence).all() for fence in fences)


def test_a_factor_refuses_scratch_that_is_too_small():
    with pytest.raises(ValueError, match="too small for 20 samples"):
        Exact(kernels.Matern32(), 0.1, 20, 2, preallocate_work(19))
