"""`hil` with real parts. Emulators on the test's ports stand in for devices, and a process for a board."""

import json
import shlex
import shutil
from contextlib import ExitStack

import msgspec
import numpy as np
import pytest
import tomli_w

from edge.util.errors import BadInputError
from edge.util.pacing import stopwatch
from hil.faults.script import Fault
from hil.plant.lake import Lake, equip
from hil.realtime.hardware import choose_hardware, require_port
from hil.realtime.wiring import WiredLake
from tests.processes import Running
from tests.support import mission, read_csv, table

WIRED = [{"name": "heron", "start": [10, 10], "position": {"port": "gnss"}, "sensor": {"port": "probe"}}]


@pytest.mark.slow
def test_a_board_a_real_drive_and_a_real_sensor_take_part_in_a_survey(tmp_path):
    plan = table(survey={"distance_m": 15, "sample_every_s": 1}, fleet={"speed_m_s": 1.5})
    bench = equip(mission(**plan))
    station_harness = Lake(bench, lambda x, y, t: np.array([55.0]), 1)
    with ExitStack() as stack:
        heron, egret = WiredLake(stack, station_harness, stopwatch(), False).plug_in(bench).robots
        plan["robots"][0]["sensor"] = msgspec.to_builtins(heron.sensor)
        plan["robots"][1]["drive"] = msgspec.to_builtins(egret.drive)
        (tmp_path / "mission.toml").write_text(tomli_w.dumps(plan))
        flags = (
            "--field random --out run --port 0 --json --board heron --real heron.sensor --real egret.drive"
        )
        with Running(tmp_path, "hil", "mission.toml", *flags.split()) as hil:
            command = shlex.split(hil.await_words("fieldfleet robot .*"))[1:]
            card = shutil.copytree(tmp_path / "run" / "boards" / "heron", tmp_path / "card")
            with Running(card, *command):
                summary = json.loads(hil.finish())
            assert "egret.drive is real, so its motors will turn" in hil.said
    assert summary["finished"] and "rmse" not in summary and not (tmp_path / "run" / "boards").exists()
    rows = read_csv(tmp_path / "run" / "samples.csv")
    values = {name: [float(row["value"]) for row in rows if row["robot"] == name] for name in bench.names}
    assert len(values["heron"]) > 5 and values["heron"] == pytest.approx([55] * len(values["heron"]), abs=0.5)
    assert len(values["egret"]) > 5 and max(values["egret"]) < 30
    assert (
        station_harness.rigs["egret"].vehicle.distance_m > 12
        and station_harness.rigs["heron"].vehicle.distance_m == 0
    )


@pytest.mark.parametrize(
    ("devices", "boards", "host", "words"),
    [
        (["heron"], [], None, "such as heron.sensor"),
        (["hern.sensor"], [], None, 'Did you mean "heron"'),
        (["heron.drive"], [], None, 'no port for "drive". It names ports for position, sensor'),
        (["heron.position"], [], None, "needs area.origin"),
        ([], ["egret"], None, 'no robot is named "egret"'),
        ([], [], "127.0.0.1", "Add --board"),
        ([], ["heron"], "0.0.0.0", "no IPv4 address of this machine"),
    ],
)
def test_what_cannot_be_real_is_refused(devices, boards, host, words):
    with pytest.raises(BadInputError, match=words):
        choose_hardware(mission(robots=WIRED), devices, boards, host, [])


def test_a_script_cannot_kill_a_real_board():
    with pytest.raises(BadInputError, match="cannot strike heron, a real board"):
        choose_hardware(mission(), [], ["heron"], None, [Fault(kind="restart", at_s=1, who="heron")])


def test_a_real_port_that_is_not_there_is_named(tmp_path):
    sensor = mission(robots=[WIRED[0] | {"sensor": {"port": str(tmp_path / "gone")}}]).robots[0].sensor
    with pytest.raises(BadInputError, match=r"--real heron\.sensor: cannot open .*gone"):
        require_port(sensor, "heron.sensor")
