"""Today's code, held to the released commit as installed from this repository's history."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import msgspec
import pytest
import tomli_w

from edge.link.address import Address
from edge.link.secrets import ensure_logins
from edge.mission.load import load_mission
from edge.protocol.messages import State
from edge.util.pacing import stopwatch
from hil.plant.lake import Lake, equip
from hil.realtime.wiring import WiredLake
from hil.world.fields import load_field
from station.fleet.base import Command
from station.link.broker import free_port, running_broker
from station.runtime.live import LiveStation, new_run
from station.storage.store import Store
from tests.boats import Boat
from tests.processes import Running
from tests.support import FIELDFLEET, ROOT, fieldfleet, mission, read_csv, robots_at, table

pytestmark = pytest.mark.install

RELEASED = "400eda6"
SURFACE = Path(__file__).with_name("surface.py")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The folder that it is installed in. It shares today's dependencies."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("released")
    archive = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=source, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile", "--target", target]
    subprocess.run([*pip, source], check=True)
    return target


def run_from(package, *command, cwd):
    """Its output as JSON, with the fieldfleet in the folder `package`."""
    environment = os.environ | {"PYTHONPATH": str(package)}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def promised(released):
    return set(run_from(released, sys.executable, SURFACE, cwd=released))


def test_every_command_flag_key_topic_route_and_python_name_is_still_there(promised, tmp_path):
    assert {line.split(".")[0].split()[0] for line in promised} == {
        *("command", "mission", "device", "topic", "python", "route")
    }
    assert "mission.vehicle" not in promised  # so it is not today's code that was asked
    assert promised - set(run_from(ROOT, sys.executable, SURFACE, cwd=tmp_path)) == set()


def test_a_renamed_flag_or_field_on_the_wire_is_noticed(promised, tmp_path):
    for package in ("edge", "station", "hil"):
        copy = tmp_path / package
        subprocess.run(["cp", "-r", ROOT / package, copy], check=True)
    for name, old, new in [
        ("hil/commands/rehearsals.py", '"--loss",', '"--lost", "loss",'),
        ("edge/protocol/messages.py", "    backlog: Count", "    queued: Count"),
    ]:
        (tmp_path / name).write_text((tmp_path / name).read_text("utf-8").replace(old, new), "utf-8")
    missing = promised - set(run_from(tmp_path, sys.executable, SURFACE, cwd=tmp_path))
    assert missing == {"command sim --loss", "topic fleet/NAME/up/status.backlog"}


def test_a_released_robot_surveys_under_todays_station_and_obeys_stop(released, tmp_path):
    link = {"broker": f"mqtt://127.0.0.1:{free_port()}"}
    plan = equip(mission(robots=robots_at((10, 10)), link=link, planner={"kind": "random"}))
    lake, path = Lake(plan, load_field("random", plan.area.region(), 0), 0), tmp_path / "mission.toml"
    run_from(released, *FIELDFLEET, "init", "--json", ".", cwd=tmp_path)
    assert load_mission(path).names == ["heron", "egret"]  # its template
    boat = Boat("r0", lake.rigs["r0"], tmp_path / "journal" / "r0", tmp_path / "run")
    with ExitStack() as stack:
        path.write_bytes(msgspec.toml.encode(WiredLake(stack, lake, stopwatch(), False).plug_in(plan)))
        logins = ensure_logins(path, plan)  # which adds to the released secrets
        address = stack.enter_context(running_broker("embedded", Address.parse(plan.link.broker), logins))
        stack.callback((store := Store.begin(tmp_path / "run", plan, new_run(True))).close)
        live = LiveStation(stack, store, address, logins["station"])
        robot = stack.enter_context(
            Running(tmp_path, "robot", path, "--name", "r0", PYTHONPATH=str(released))
        )
        live.commands.put(Command.START)
        live.run(lambda: live.view.samples >= 3 and boat.vehicle.distance_m > 5, at_most_s=120)
        live.commands.put(Command.STOP)
        live.run(lambda: live.view.robots[0].status.state is State.STOPPED and boat.is_at_rest, at_most_s=30)
        assert boat.vehicle.distance_m > 5 and live.view.robots[0].status.state is State.STOPPED
        boat.stands_still()
        robot.ctrl_c()
    collected = fieldfleet("collect", tmp_path / "journal" / "r0", "--out", tmp_path / "run", "--json")
    assert collected.returncode == 0, collected.stderr
    assert boat.delivers_every_sample_once() == 1
    (recording,) = json.loads(fieldfleet("replay", tmp_path / "journal" / "r0", "--json").stdout)[
        "recordings"
    ]
    assert recording["robot"] == "r0"


@pytest.mark.long
@pytest.mark.parametrize("mode", ["station", "peers"])
def test_a_released_run_opens_whole_and_todays_results_have_its_keys(mode, released, tmp_path):
    (tmp_path / "mission.toml").write_text(
        tomli_w.dumps(table(fleet={"mode": mode}, survey={"distance_m": 60}))
    )
    results = {}
    for command in (["check", "mission.toml"], ["sim", "mission.toml", "--field", "random", "--out"]):
        old, new = (
            run_from(package, *FIELDFLEET, *command, *[out][: len(command) > 2], "--json", cwd=tmp_path)
            for package, out in [(released, "old"), (ROOT, "new")]
        )
        assert old.keys() <= new.keys()
        results |= old
    assert fieldfleet("export", tmp_path / "old", "--out", tmp_path / "report.html").returncode == 0
    assert f"<dd>{results['samples']}</dd>" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for name in ("samples.csv", "map.csv", "track.csv"):
        assert read_csv(tmp_path / "old" / name)[0].keys() <= read_csv(tmp_path / "new" / name)[0].keys()
    replayed = json.loads(fieldfleet("replay", tmp_path / "old", "--json").stdout)
    assert {recording["robot"] for recording in replayed["recordings"]} == {"heron", "egret"}
