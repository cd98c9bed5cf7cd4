"""Surveys in a tide, with the emulated gauge."""

import numpy as np
import pytest
from msgspec.structs import replace

from edge.peers.engine import PeerEngine, Request
from hil.world.conditions import CALM, ProbeErrors
from tests.rehearsals import started, written
from tests.support import mission, sample

TIDE = replace(CALM, probes=ProbeErrors(tide=4.0, tide_period_s=1500.0))


def slope(x_m, y_m, _):
    return np.atleast_1d(5.0 + np.asarray(x_m) / 50.0 + np.sin(np.asarray(y_m) / 30.0))


@pytest.mark.in_ci("leases")
@pytest.mark.parametrize(
    "keys",
    [
        {"safety": {"link_lost": "keep surveying"}},
        {"fleet": {"mode": "peers"}},
    ],
    ids=["leases", "peers"],
)
def test_each_boards_own_model_has_the_tide_taken_off(tmp_path, keys):
    plan = mission(gauge={"file": "not read.csv", "level": 2}, **keys)
    with started(plan, tmp_path, field=slope, conditions=TIDE) as simulation:
        simulation.run(130)
        for name, robot in simulation.robots.items():
            own = [one for one in simulation.store.samples() if one.robot == name and one.time_s < 120]
            x_m, y_m, time_s, read = np.transpose([(s.x_m, s.y_m, s.time_s, s.value) for s in own])
            mean = robot.peer.run_state._engine.engine.model.predict(np.column_stack([x_m, y_m, time_s]))[0]
            errors = [np.sqrt(np.mean((values - slope(x_m, y_m, 0)) ** 2)) for values in (mean, read)]
            assert errors[0] < 0.3 * errors[1], name


def test_peers_weigh_their_hypotheses_on_levelled_readings():
    model = {"kind": "bayes", "mean": 5, "sd": 1, "timescale_s": 600}
    plan = mission(fleet={"mode": "peers"}, model=model, levelling={"offsets": {"heron": 3}})
    peer, samples = PeerEngine(plan, 0, 0), [sample(n, value=8.0 + n / 100) for n in range(20)]
    peer.think(Request(20.0, (30, 20), samples, 20, [], {}, None, ()))
    assert peer._model_session.bank.predict([(20.0, 20.0, 10.0)])[0] == pytest.approx(5.1, abs=0.05)


@pytest.mark.long
def test_the_final_map_is_as_at_mean_water(tmp_path):
    plan = mission(gauge={"file": "not read.csv", "level": 2}, survey={"distance_m": 250})
    with started(plan, tmp_path, field=slope, conditions=TIDE) as simulation:
        simulation.run(600)
    summary = written(tmp_path)
    assert summary["rmse"] < 0.1 and summary["levelling"]["gauge_level"] == 2.0
