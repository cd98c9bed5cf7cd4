"""Surveys in virtual time, and what came of them."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from hil.sim.simulation import Simulation
from hil.world.fields import load_field
from hil.world.radio import LinkQuality
from station.fleet.base import Command
from station.results.run_folder import write_run_folder
from station.storage.store import Store
from tests.support import read_csv

STORM = LinkQuality(loss=0.3, delay_s=0.5, repeat=0.3)
both_link_qualities = pytest.mark.parametrize(
    "link_quality", [pytest.param(LinkQuality(), marks=pytest.mark.long), STORM], ids=["calm", "storm"]
)


@contextmanager
def started(plan, folder, seed=0, field=None, **options):
    field = field or load_field("random", plan.area.region(), seed)
    with Simulation(plan, field, seed, folder, **options) as simulation:
        if simulation.has_station:
            simulation.hub.coordinator.command(Command.START)
        yield simulation


def vehicles(simulation):
    return [rig.vehicle for rig in simulation.lake.rigs.values()]


def places(simulation):
    return np.array([(vehicle.x_m, vehicle.y_m) for vehicle in vehicles(simulation)])


def written(folder):
    with closing(Store(folder)) as store:
        return write_run_folder(store)


def columns(path, *names):
    return np.array([[float(row[name]) for name in names] for row in read_csv(path)])


def assert_budget_held(simulation, budget_m, unused_m):
    """As the manual says: at most 1 % more, in truth. `unused_m` allows for what robots keep back."""
    for vehicle in vehicles(simulation):
        assert budget_m - unused_m <= vehicle.distance_m <= 1.01 * budget_m
