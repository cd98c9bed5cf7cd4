"""Doctor on an autopilot's parameters, sounders, sondes, trackers and ports on loopback."""

import socket
import threading
from contextlib import ExitStack, closing

import pytest

from edge.doctor.autopilot import judge_parameters
from edge.doctor.checklist import Checklist
from edge.doctor.signatures import probes, recognise
from edge.drivers.dwm1001 import Dwm1001Device
from edge.drivers.ping import PingDevice
from edge.drivers.sdi12 import Sdi12Device
from edge.util.pacing import every, stopwatch
from hil.realtime.virtual_ports import open_virtual_port
from tests.devices import ORIGIN, TRUTH, emulator_of, own_fault
from tests.support import mission

AUTOPILOT = {"kind": "ardupilot", "port": "udp://127.0.0.1:1", "own_system": 255}
SOUND = {
    **{"SYSID_MYGCS": 255, "FS_ACTION": 2, "FS_GCS_ENABLE": 1, "FS_THR_ENABLE": 0, "WP_SPEED": 2},
    **{"SERVO1_FUNCTION": 74, "SERVO3_FUNCTION": 73},
}
RUDDER = {"kind": "rudder-boat", "turn_radius_m": 3}
STEERED = {"SERVO1_FUNCTION": 26, "SERVO3_FUNCTION": 70}
AREA = {"bounds": [0, 0, 100, 80], "origin": {"lat": ORIGIN[0], "lon": ORIGIN[1]}}


def planned(devices, **changes):
    return mission(robots=[{"name": "heron", "start": [20, 20]} | devices], **changes)


@pytest.mark.parametrize(
    ("parameters", "own_system", "vehicle", "verdict", "words"),
    [
        ({}, 255, None, "ok", "suit the mission"),
        ({"MAV_GCS_SYSID": 254, "MAV_GCS_SYSID_HI": 255}, 254, None, "ok", "suit the mission"),
        (STEERED, 255, RUDDER, "ok", "suit the mission"),
        (
            {"SYSID_MYGCS": 254},
            254,
            None,
            "warning",
            "Set SYSID_MYGCS = 255 on the autopilot, and own_system",
        ),
        ({"MAV_GCS_SYSID": 254}, 255, None, "warning", "gamepad Set MAV_GCS_SYSID = 255 on the autopilot."),
        ({}, 254, None, "warning", "not this board Set own_system = 255 in the mission."),
        ({"SYSID_ENFORCE": 1}, 254, None, "failed", "ignores this board"),
        ({"MAV_OPTIONS": 1}, 254, None, "failed", "ignores this board"),
        ({"FS_GCS_ENABLE": 0}, 255, None, "warning", "Set FS_GCS_ENABLE = 1."),
        ({"FS_ACTION": 4}, 255, None, "warning", "Set FS_ACTION = 2."),
        ({"FS_THR_ENABLE": 1}, 255, None, "warning", "set FS_THR_ENABLE = 0."),
        ({"GUID_TIMEOUT": 20}, 255, None, "warning", "Set GUID_TIMEOUT = 3."),
        ({"WP_SPEED": 0.7}, 255, None, "failed", "Set WP_SPEED = 1.5"),
        (STEERED, 255, None, "failed", "would stall"),
        ({}, 255, RUDDER, "warning", "a left and a right motor"),
        ({"SERVO1_FUNCTION": 33}, 255, None, "warning", "neither two motors"),
        ({"WP_SPEED": None}, 255, None, "warning", "does not tell WP_SPEED"),
    ],
)
def test_each_parameter_is_judged(parameters, own_system, vehicle, verdict, words):
    plan = planned(
        {"drive": AUTOPILOT | {"own_system": own_system}}, **({"vehicle": vehicle} if vehicle else {})
    )
    read = {name: value for name, value in (SOUND | parameters).items() if value is not None}
    (finding,) = judge_parameters(read, plan, plan.robots[0])
    assert finding.verdict == verdict and words in f"{finding.text} {finding.advice}"


@pytest.mark.parametrize("section", [PingDevice, Sdi12Device, Dwm1001Device])
def test_a_quiet_device_answers_the_probes_and_is_recognised(section):
    device = section(port="any")
    unit, asked = emulator_of(device), probes(device.baud) + [b""] * 10
    heard = b"".join(unit.exchange(probe, 0.04 * turn) for turn, probe in enumerate(asked))
    assert recognise(heard).kind == device.kind


class Nobody:
    is_watching = False

    def tell(self, news):
        pass

    show = tell

    def allows(self, proposal):
        return False


def examine(folder, devices, prepare=lambda units: None, absent=None, wait_s=30, **changes):
    """Each section's port is mocked in its own kind, as `hil` does. `absent` sections keep theirs."""
    robot, done, clock = planned(devices, **changes).robots[0], threading.Event(), stopwatch()
    with ExitStack() as stack:
        jacks, units = {}, {}
        for role, device in robot.ports.items():
            jacks[role] = stack.enter_context(closing(open_virtual_port(folder / role, False, device.port)))
            units[role] = emulator_of(device, [r for r in robot.devices if robot.port_of(r) == role], TRUTH)
        prepare(units)

        def serve():
            for _ in every(0.005):
                if done.is_set():
                    return
                for role, jack in jacks.items():
                    if sent := units[role].exchange(jack.read(), clock()):
                        jack.write(sent)

        def wired(role, section):
            return section | {"port": jacks[robot.port_of(role)].name}

        (thread := threading.Thread(target=serve)).start()
        stack.callback(thread.join)
        stack.callback(done.set)
        sensors = {name: wired(name, each) for name, each in devices.get("sensors", {}).items()} | (
            absent or {}
        )
        mains = {role: wired(role, each) for role, each in devices.items() if role != "sensors"}
        plan = planned(mains | {"sensors": sensors}, **changes)
        findings = list(
            Checklist(folder / "mission.toml", plan, plan.robots[0], Nobody()).devices([], wait_s)
        )
    print(*findings, sep="\n")
    return findings


SONDE = {
    "kind": "modbus",
    "port": "bus",
    "parity": "even",
    "registers": [{"name": "ph", "register": 0, "type": "float32"}],
}
TRACKER = {"kind": "local", "port": "udpin://127.0.0.1:1", "columns": ["x", "y", "yaw_deg"]}


@pytest.mark.slow
def test_a_boat_on_the_network_with_ardupilots_defaults(tmp_path):
    sensors = {"sonde": SONDE, "slow": {"kind": "sdi12", "port": "tcp://127.0.0.1:2"}, "below": AUTOPILOT}
    devices = {
        "drive": AUTOPILOT,
        "sensor": {"kind": "ping", "port": "udp://127.0.0.1:3"},
        "sensors": sensors,
    }
    findings = examine(tmp_path, devices, area=AREA)
    passed = {each.check: each.text for each in findings if each.verdict == "ok"}
    assert (passed["sonde"], passed["slow"]) == ("ph 7.012", "value 17.52") and "position" in passed
    assert passed["sensor"].startswith("depth 3.9 m, confidence") and "temperature 17.5" in passed["below"]
    assert [each.text.split()[0] for each in findings if each.check == "autopilot"] == [
        "FS_GCS_ENABLE",
        "FS_THR_ENABLE",
    ]


@pytest.mark.slow
def test_a_tracker_needs_no_origin_and_each_devices_fault_is_told(tmp_path):
    def prepare(units):
        units["sensor"].suffer(own_fault())
        units["sonde"].suffer(own_fault())
        units["mute"].exchange = lambda received, now_s: b""

    sensors = {"sonde": SONDE, "mute": SONDE | {"port": "other"}}
    devices = {"position": TRACKER, "sensor": {"kind": "ping", "port": "sounder"}, "sensors": sensors}
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))  # ours, and not listening
        absent = {"gone": {"kind": "ping", "port": f"tcp://127.0.0.1:{deaf.getsockname()[1]}"}}
        found = {each.check: each for each in examine(tmp_path, devices, prepare, absent, wait_s=4)}
    assert [found[check].verdict for check in ("position", "place", "heading")] == ["ok"] * 3
    assert found["mission"].text == "heron names no drive"
    assert found["sensor"][1:3] == ("warning", "it answers, but finds no bottom")
    assert found["sonde"][1:3] == ("failed", "ph, at register 0 of address 1: it has failed")
    assert (
        "parity" in found["mute"].advice
        and "refused" in found["gone"].text
        and "udpin" in found["gone"].advice
    )


@pytest.mark.slow
@pytest.mark.in_ci("sound")
@pytest.mark.parametrize(
    ("prepare", "verdict", "words"),
    [
        (lambda tag: None, "ok", "every 0."),
        (lambda tag: tag.suffer(own_fault("position")), "failed", "three anchors"),
        (lambda tag: setattr(tag, "period_s", 4.0), "failed", "aurs 1 1"),
    ],
    ids=["sound", "no anchors", "slow"],
)
def test_a_uwb_tag_is_started_and_judged(prepare, verdict, words, tmp_path):
    devices, wait_s = {"position": {"kind": "dwm1001", "port": "tag"}}, 30 if verdict == "ok" else 10
    findings = examine(tmp_path, devices, lambda units: prepare(units["position"]), wait_s=wait_s)
    (finding,) = (each for each in findings if each.check == "position")
    assert finding.verdict == verdict and words in f"{finding.text} {finding.advice}"
