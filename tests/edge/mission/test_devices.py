"""A robot's device sections, and kinds that other packages add."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import msgspec
import pytest

from edge.mission.channels import channels
from edge.mission.load import parse_mission
from edge.mission.schema import Mission
from edge.robot.agent import require_hardware
from edge.util.errors import BadInputError
from tests.edge.robot.boat import Boat
from tests.support import ROOT, mission

MANUAL = (ROOT / "docs" / "reference" / "drivers.md").read_text(encoding="utf-8")
(HERON,) = tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", MANUAL)[1])["robots"]
DRIVE = HERON["drive"]
MURK = {"sensor": {"kind": "murk", "port": "probe", "every_s": 0.2}}


def carrying(**devices):
    return mission(robots=[{"name": "heron", "start": [10, 10]} | devices])


def test_the_manuals_robot_opens_its_shared_port_once_with_the_keys_of_both():
    (robot,) = mission(robots=[HERON | {"sensor": HERON["sensor"] | {"draft_m": 0.3}}]).robots
    assert list(robot.ports) == ["drive", "position", "ph"] and robot.port_of("sensor") == "position"
    assert (robot.ports["position"].baud, robot.ports["position"].draft_m) == (4800, 0.3)
    assert [channel.column for channel in channels(robot)] == ["value", "ph", "temperature"]


def test_devices_outlast_being_written_and_read_again():
    plan = mission(robots=[HERON])
    assert parse_mission(tomllib.loads(msgspec.toml.encode(plan).decode()), Path()) == plan
    assert msgspec.json.decode(msgspec.json.encode(plan), type=Mission) == plan


def test_a_probes_lag_is_the_missions_or_its_sections_or_its_kinds():
    probe = {"kind": "ezo", "port": "x", "circuit": "temperature"}
    assert carrying(sensor=probe).lag_s("heron") == 5.6
    assert carrying(sensor=probe | {"lag_s": 0}).lag_s("heron") == 0
    robots = [{"name": "heron", "start": [10, 10], "sensor": probe | {"lag_s": 9}}]
    assert mission(robots=robots, sensor={"lag_s": 2}).lag_s("heron") == 2


def test_odometry_needs_no_place_on_the_globe_and_a_receiver_does():
    indoors = carrying(drive=DRIVE, position={"kind": "odometry", "heading_deg": 0}, sensor={"port": "x"})
    require_hardware(indoors, indoors.robots[0])
    outdoors = mission(robots=[HERON])
    with pytest.raises(BadInputError, match=r"area\.origin is missing"):
        require_hardware(outdoors, outdoors.robots[0])


@pytest.mark.parametrize(
    ("devices", "words"),
    [
        (
            {"drive": DRIVE | {"kind": "roboclaws"}},
            'robots[0].drive.kind cannot be "roboclaws". Use "roboclaw"',
        ),
        ({"drive": {"kind": "nmea", "port": "x"}}, 'drive.kind cannot be "nmea"'),
        ({"position": {"kind": "text", "port": "x"}}, 'position.kind cannot be "text"'),
        ({"sensor": {"kind": 5, "port": "x"}}, 'sensor.kind cannot be "5"'),
        ({"sensor": {"kind": "murk", "port": "x"}}, "Or install the package that adds it."),
        ({"sensor": "/dev/ttyUSB0"}, "robots[0].sensor must be a table"),
        ({"sensor": {"port": "x", "colum": 2}}, 'Did you mean "column"?'),
        ({"sensor": {"kind": "nmea", "port": "x", "reads": "dept"}}, 'Did you mean "depth"?'),
        ({"sensors": [{"port": "x"}]}, "as in sensors.NAME = "),
        ({"sensors": {"port": "x"}}, "as in sensors.NAME = "),
        ({"sensors": {"=pH": {"port": "x"}}}, 'a name in robots[0].sensors cannot be "=pH"'),
        ({"sensors": {"drive": {"port": "x"}}}, 'cannot have one named "drive"'),
        ({"sensors": {"Lat": {"port": "x"}}}, 'a column "Lat", which is taken'),
        ({"sensors": {f"s{n}": {"port": f"x{n}"} for n in range(9)}}, "Give at most 8"),
        ({"drive": DRIVE, "sensor": {"port": DRIVE["port"]}}, "only sections of one kind can share"),
        ({"sensor": {"port": "x"}, "sensors": {"again": {"port": "x"}}}, "logs nothing that another"),
        (
            {"position": {"port": "x", "baud": 4800}, "sensor": {"kind": "nmea", "port": "x", "baud": 9600}},
            "differ in baud",
        ),
        ({"position": {"kind": "odometry"}}, "heading_deg is missing"),
    ],
)
def test_a_mistake_in_a_device_is_named(devices, words):
    with pytest.raises(BadInputError, match=re.escape(words)):
        carrying(**devices)


def test_two_columns_of_one_line_cannot_be_taken_by_two_sections():
    with pytest.raises(BadInputError, match="logs nothing that another"):
        carrying(sensor={"port": "x"}, sensors={"second": {"port": "x", "column": 2}})


@pytest.fixture
def package(tmp_path, monkeypatch):
    """The manual's example, as pip would leave it."""
    section = MANUAL.split("## Adding a driver")[1]
    code, settings = (re.search(rf"(?s)```{kind}\n(.*?)```", section)[1] for kind in ("python", "toml"))
    (tmp_path / "murk.py").write_text(code, encoding="utf-8")
    (info := tmp_path / "murk-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: murk\nVersion: 1.0\n")
    groups = tomllib.loads(settings)["project"]["entry-points"]
    (info / "entry_points.txt").write_text(
        "".join(f"[{name}]\nmurk = {groups[name]['murk']}\n" for name in groups)
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    sys.modules.pop("murk", None)


def test_another_packages_driver_is_loaded_when_named_and_takes_samples(package):
    mission(robots=[HERON])
    assert "murk" not in sys.modules
    boat = Boat(devices=MURK)
    boat.order()
    boat.run(20)
    # The field is x, and at 1 m/s the probe shows that of a metre ago.
    assert [s.x_m - s.value for s in boat.samples[-4:]] == pytest.approx([1.0] * 4, abs=0.6)
    with pytest.raises(BadInputError, match=r"every_s cannot be 0\. Use a number of seconds, 0\.1 or more"):
        carrying(sensor=MURK["sensor"] | {"every_s": 0})


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("murk.py", "from typing", "import absent_library\nfrom typing", "fails to load .*absent_library"),
        ("murk.py", 'tag="murk"', 'tag="mud"', "must give a Device with that tag"),
        ("murk-1.0.dist-info/entry_points.txt", "fieldfleet.emulators", "other", "no emulator is installed"),
    ],
)
def test_a_broken_package_is_named_and_spoils_no_other_kind(package, file, old, new, words):
    (package / file).write_text((package / file).read_text().replace(old, new))
    with pytest.raises(BadInputError, match=words):
        Boat(devices=MURK)
    with pytest.raises(BadInputError, match='Did you mean "text"'):
        carrying(sensor={"kind": "txt", "port": "x"})


def test_reading_a_mission_imports_only_the_drivers_that_it_names():
    script = (
        "import sys; from tests.support import mission;"
        "mission(robots=[dict(name='a', start=[9, 9], sensor=dict(port='x'))]);"
        "print([kind for kind in ('text', 'nmea', 'roboclaw') if 'edge.drivers.' + kind in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT).strip() == "['text']"
