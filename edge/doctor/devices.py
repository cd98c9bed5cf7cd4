"""Judging what the drivers reported: drive, battery, fix and sensors."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median, stdev

from edge.doctor.bench import Bench, DeviceUnderTest
from edge.doctor.findings import Finding, failed, ok, warning
from edge.doctor.ports import NETWORK_ADVICE, is_on_network, may_change, true_name
from edge.doctor.scan import PortScan, as_toml
from edge.doctor.signatures import recognise
from edge.drivers.base import (
    Battery,
    Fix,
    FixQuality,
    Heading,
    LocalFix,
    Measurement,
    NoBottom,
    Notice,
    SensorDevice,
)
from edge.drivers.ezo import EzoDriver
from edge.drivers.registry import BUILT_IN
from edge.mission.channels import Channel, channels
from edge.mission.robot import Robot, Role
from edge.mission.schema import Mission
from edge.traffic.battery import NEARLY_EMPTY
from edge.util.arrays import Point

_FIXES, _VALUES = 4, 2  # enough to tell a rate
_SLOWEST_FIX_S = 2.2
_STANDALONE_M = 3.0  # what a receiver with no corrections may be off by
_STRAY_BYTES = 16  # that a loose wire may pick up
_WIRING = "Check its power and its lead: TX goes to RX, and the grounds are joined."
_IF_SILENT = {
    "modbus": "Check its power, and its address, baud and parity. Try swapping A and B.",
    "sdi12": "Check its 12 V and its address, and that the adapter passes commands through. Try crc = false.",
    "local": "Check that the tracker sends here, and that each line ends in a newline and has the prefix.",
    "dwm1001": "Check its power and its lead, and that it has the maker's firmware, PANS.",
}
_IF_UNSEEN = {"dwm1001": "It needs three anchors of its network in reach. In its shell, nmt makes it a tag."}
_IF_SLOW = {"dwm1001": "In its shell, aurs 1 1 makes that ten a second, at rest too."}
_IF_NO_VALUE = {
    "ardupilot": "It must be a boat, with a rangefinder that faces down: RNGFND1_ORIENT = 25.",
    "modbus": "Check the type and order of its register, and whether the manual counts registers from 1.",
}


def is_answering(dut: DeviceUnderTest) -> bool:
    """Whether the port has the mission's kind of device on it. NMEA would pass for lines of text."""
    if dut.is_mute and len(dut.data) > _STRAY_BYTES:
        return False
    found, kind = recognise(dut.data), dut.device.kind
    alike = kind, "text", *["dwm1001"] * (kind == "local")  # which can read a tag that something else started
    is_another = found is not None and found.kind not in alike and kind in BUILT_IN
    is_heard = dut.is_ready or bool(dut.readings) or (found is not None and found.kind == kind)
    is_heard |= kind == "local" and found is not None  # lines that are another robot's, or not understood
    return is_heard and not is_another and dut.error is None


class DeviceChecks:
    """The checks of each of a robot's devices, from what the bench has recorded."""

    def __init__(self, mission: Mission, robot: Robot, bench: Bench) -> None:
        self._mission, self._robot, self._duts = mission, robot, bench.duts
        self._channels = channels(robot)
        self._mains: dict[Role, Channel] = {}
        for channel in self._channels:
            self._mains.setdefault(channel.role, channel)

    def have_enough(self) -> bool:
        return all(self._is_settled(role) for role in self._roles())

    def findings(self, scans: Sequence[PortScan]) -> Iterator[Finding]:
        for role in self._roles():
            dut = self._dut(role)
            if not is_answering(dut):
                yield _absent(role, dut, scans)
            elif role == "drive":
                yield _drive(dut)
                yield _battery(dut, self._mission.fleet.empty_v)
            elif role == "position" and dut.device.is_position_local:
                yield from self._local_position(dut)
            elif role == "position":
                yield from self._position(dut)
            else:
                yield self._sensor(self._mains[role], dut)
        for role, dut in self._duts.items():
            yield from _line(role, dut, scans) if is_answering(dut) else ()

    def _roles(self) -> list[Role]:
        robot = self._robot
        has_receiver = robot.position.port if robot.position else robot.drive and robot.drive.gives_position
        return ["drive"] * bool(robot.drive) + ["position"] * bool(has_receiver) + [*self._mains]

    def _dut(self, role: Role) -> DeviceUnderTest:
        return self._duts[self._robot.port_of(role)]

    def _is_settled(self, role: Role) -> bool:
        dut = self._dut(role)
        if dut.error is not None:
            return True
        if role == "drive":
            is_well = dut.is_ready and not dut.trouble
            return is_well and (dut.last(Battery) is not None or dut.is_mute)
        if role == "position":
            return len(dut.timed(Fix)) + len(dut.timed(LocalFix)) >= _FIXES
        channel = self._mains[role]
        return len(_values(channel, dut)) + channel.is_depth * len(dut.timed(NoBottom)) >= _VALUES

    def _position(self, dut: DeviceUnderTest) -> Iterator[Finding]:
        fixes, quality = dut.timed(Fix), dut.last(FixQuality)
        details = [f"{quality.satellites} satellites"] if quality and quality.satellites is not None else []
        if not fixes or (quality and quality.kind == "none"):
            advice = "Give the aerial a clear sky, away from the board and the motors, and wait 5 minutes."
            if quality is None:
                yield failed("position", "no position is sent", "Set the receiver to send GGA and RMC.")
            else:
                yield failed("position", ", ".join(["no fix", *details]), advice)
            return
        fix, gaps_s = fixes[-1][1], [b[0] - a[0] for a, b in pairwise(fixes)]
        details += [f"HDOP {quality.hdop:g}"] if quality and quality.hdop else []
        text = f"{fix.lat:.6f}, {fix.lon:.6f}: {', '.join([quality.kind if quality else 'a fix', *details])}"
        margin_m = self._mission.fleet.margin_m
        if not gaps_s or median(gaps_s) > _SLOWEST_FIX_S:
            advice = "Set the receiver to 1 fix a second or more, or turn off sentences that crowd the line."
            yield failed("position", f"{text}; but fixes come more than 2 s apart", advice)
        elif quality and quality.kind == "standalone" and margin_m < _STANDALONE_M:
            advice = f"Such a fix can be metres off. Raise fleet.margin_m from {margin_m:g} to 5 or more."
            yield warning("position", text, advice)
        else:
            yield ok("position", f"{text}, every {median(gaps_s):.1f} s")
        if (frame := self._mission.area.frame()) is not None:
            yield self._place(frame.to_local(fix.lat, fix.lon), "the area's origin or outline")
        yield _heading(list(self._duts.values()), "true north")

    def _local_position(self, dut: DeviceUnderTest) -> Iterator[Finding]:
        kind = dut.device.kind
        if not (fixes := dut.timed(LocalFix)):
            if dut.last(FixQuality) or kind in _IF_UNSEEN:
                advice = _IF_UNSEEN.get(kind, "Put it in view, and check its markers.")
                yield failed("position", "the tracker does not see it", advice)
            else:
                yield failed("position", "lines come, but none has its x and y", "Check columns and prefix.")
            return
        here, gaps_s = fixes[-1][1], [b[0] - a[0] for a, b in pairwise(fixes)]
        text = f"x {here.x_m:.2f} m, y {here.y_m:.2f} m"
        if not gaps_s or median(gaps_s) > _SLOWEST_FIX_S:
            advice = _IF_SLOW.get(kind, "Send 5 or more a second.")
            yield failed("position", f"{text}; but they come over 2 s apart", advice)
        else:
            yield ok("position", f"{text}, every {median(gaps_s):.2f} s")
        yield self._place(here, "the tracker's unit, rotation_deg or offset_m")
        yield _heading([dut], "the y axis, clockwise")

    def _place(self, here: Point, suspect: str) -> Finding:
        text = f"{math.dist(here, self._robot.start):,.0f} m from its start"
        if self._mission.area.region().contains([here])[0]:
            return ok("place", f"in the area, {text}")
        advice = f"Launch it inside. If it is there now, {suspect} is wrong."
        return warning("place", f"outside the area, {text}", advice)

    def _sensor(self, channel: Channel, dut: DeviceUnderTest) -> Finding:
        role, values = channel.role, _values(channel, dut)
        if (trouble := dut.trouble) and channel.port != "drive":
            advice = "Check its probe, its supply, and its section in the mission."
            return failed(role, trouble, _IF_NO_VALUE.get(dut.device.kind, advice))
        if not values and channel.is_depth and dut.last(NoBottom):
            advice = "That is normal ashore. Look again with it afloat, in a metre of water or more."
            return warning(role, "it answers, but finds no bottom", advice)
        if not values:
            advice = "A sounder must be in the water. For lines of text, check column. Or give it --wait 60."
            return failed(
                role,
                f"it is there, but gives no {channel.quantity}",
                _IF_NO_VALUE.get(dut.device.kind, advice),
            )
        latest = [(each, _values(each, dut)) for each in self._channels if each.role == role]
        text = ", ".join(f"{each.quantity} {its[-1]:g} {each.unit}".strip() for each, its in latest if its)
        if isinstance(dut.driver, EzoDriver) and dut.driver.calibration_points == 0:
            return warning(role, f"{text}; never calibrated", "Calibrate it by the maker's instructions.")
        noise = self._mission.sensor.noise
        if role == "sensor" and not channel.warm_up_s and len(values) >= 8 and stdev(values) > 3 * noise:
            advice = f"If the probe is at rest in still water, raise sensor.noise from {noise:g} to that."
            return warning(role, f"{text}; readings scatter by {stdev(values):.2g}", advice)
        return ok(role, text + f" (it needs {channel.warm_up_s:g} s to warm up)" * (channel.warm_up_s > 5))


def _heading(duts: Sequence[DeviceUnderTest], north: str) -> Finding:
    for dut in duts:
        if heading := dut.last(Heading):
            return ok("heading", f"{heading.degrees:.0f}° from {north}; see that the bow points so")
    if any(dut.has_compass for dut in duts):
        advice = "Add declination_deg to its section: how far magnetic north is east of true, here."
        return warning("heading", "the compass is not used, as the declination is unknown", advice)
    return ok("heading", "no compass, so it first drives straight ahead to find its course")


def _values(channel: Channel, dut: DeviceUnderTest) -> list[float]:
    assert isinstance(dut.device, SensorDevice)
    first = dut.device.quantities[0].name
    measurements = (each for _, each in dut.timed(Measurement))
    return [each.value for each in measurements if (each.quantity or first) == channel.quantity]


def _absent(role: Role, dut: DeviceUnderTest, scans: Sequence[PortScan]) -> Finding:
    device = dut.device
    here = next((each for each in scans if true_name(each.port) == true_name(device.port)), None)
    wiring = _IF_SILENT.get(device.kind, NETWORK_ADVICE if is_on_network(device.port) else _WIRING)
    if dut.error is not None:
        text, advice = f"{device.port} {dut.error.text}", dut.error.advice
    elif here is not None and here.identity is not None:
        text, advice = f"{device.port} has {here.description}", f'Give the port of the "{device.kind}".'
    else:
        text, advice = f"{device.port} {here.remark if here else 'says nothing'}", wiring
    fitting = [each for each in scans if _fits(each, dut)]
    for scan in [each for each in fitting if each is here] or fitting:
        changes = {key: value for key, value in scan.keys.items() if getattr(device, key) != value}
        if scan is here:
            changes.pop("port", None)
        if changes:
            return failed(role, text, f"In its section of the mission, set {as_toml(changes)}.")
    return failed(role, text, wiring if here in fitting else advice)


def _fits(scan: PortScan, dut: DeviceUnderTest) -> bool:
    """Whether this is likely to be the device that a section means."""
    keys, device = scan.keys, dut.device
    is_kind = keys.get("kind") == device.kind and keys.get("circuit") == getattr(device, "circuit", None)
    return is_kind and not scan.is_taken


def _drive(dut: DeviceUnderTest) -> Finding:
    kind, trouble = dut.device.kind, dut.trouble
    if trouble.endswith("not armed"):
        said = f', and says "{notice.words}"' if (notice := dut.last(Notice)) else ""
        return warning("drive", trouble + said, "At launch, arm it and select GUIDED.")
    if "steering = true" in trouble:
        return failed("drive", trouble, "Set STEERING in the sketch and steering in the mission alike.")
    if trouble:
        return failed("drive", trouble, "Clear that on the controller, and run this again.")
    if not dut.is_ready:
        return failed("drive", f"the {kind} is there, but does not take commands", _WIRING)
    if dut.is_mute:
        return warning("drive", f"a {kind} cannot answer", "Only turning the wheels shows that it is there.")
    return ok("drive", f"the {kind} answers, and reports no fault")


def _battery(dut: DeviceUnderTest, empty_v: float | None) -> Finding:
    if (battery := dut.last(Battery)) is None:
        advice = "Charge it fully, and keep survey.distance_m well within its range."
        return warning("battery", "the drive tells no voltage, so nothing guards it", advice)
    if empty_v is None:
        advice = "Set fleet.empty_v, or the robot takes this battery for a full one."
        return warning("battery", f"{battery.volts:.1f} V", advice)
    text = f"{battery.volts:.1f} V, and it counts as empty at {empty_v:g} V"
    if battery.volts > NEARLY_EMPTY * empty_v:
        return ok("battery", text)
    return (warning if battery.volts > empty_v else failed)("battery", text, "Charge it, or change it.")


def _line(role: Role, dut: DeviceUnderTest, scans: Sequence[PortScan]) -> Iterator[Finding]:
    port, garbage = dut.device.port, dut.driver.garbage
    names = [each.port for each in scans if true_name(each.port) == true_name(port)]
    if may_change(port) and names and not may_change(names[0]):
        yield warning(role, f"{port} may be another device after a reboot", f'Set port = "{names[0]}".')
    if garbage > 2 + 0.1 * len(dut.readings):
        advice = "Shorten its lead, and keep that away from the motors' wires."
        yield warning(role, f"{garbage} of its messages were garbled", advice)
