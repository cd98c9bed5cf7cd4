import numpy as np
import pytest

from hil.world.fields import load_field
from tests.rehearsals import columns, started, written
from tests.support import mission

pytestmark = pytest.mark.slow

SENSORS = {
    "sounder": {"kind": "nmea", "port": "nmea", "baud": 4800, "draft_m": 0.2},
    "ezo": {"kind": "ezo", "port": "ezo", "circuit": "conductivity"},
    "pms5003": {"kind": "pms5003", "port": "pms"},
    "sds011": {"kind": "sds011", "port": "sds"},
}


@pytest.mark.parametrize("name", SENSORS)
def test_a_survey_steers_by_each_sensor_and_logs_the_others(name, tmp_path):
    robot = {
        "name": "heron",
        "start": [10, 10],
        "position": {"port": "nmea", "baud": 4800},
        "sensor": SENSORS[name],
        "sensors": {other: section for other, section in SENSORS.items() if other != name},
    }
    plan = mission(robots=[robot], survey={"distance_m": 50}, planner={"kind": "lawnmower"})
    with started(plan, tmp_path) as simulation:
        simulation.run(400)
        assert simulation.is_over
        rig = simulation.lake.rigs["heron"]
        water_c = rig.probes.other_field("temperature", rig.vehicle.x_m, rig.vehicle.y_m)
        circuit = rig.emulators["sensor" if name == "ezo" else "ezo"]
    written(tmp_path)
    x_m, y_m, time_s, values = columns(tmp_path / "samples.csv", "x_m", "y_m", "time_s", "value").T
    truth = load_field("random", plan.area.region(), 0)(x_m, y_m, time_s)
    assert len(values) > 12 and np.abs(values - truth).max() < 1.5  # a cold particle sensor reads far lower
    assert circuit.compensation_c == pytest.approx(water_c, abs=0.3)
    assert set(robot["sensors"]) <= set((tmp_path / "samples.csv").read_text().splitlines()[0].split(","))
