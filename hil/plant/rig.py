"""One robot's emulated hardware: a vehicle, and a device on each port."""

from collections.abc import Callable, Mapping
from functools import partial
from random import Random

from edge.mission.channels import channels
from edge.mission.robot import Robot, Role
from edge.mission.schema import Mission
from edge.util.arrays import Point
from hil.emulators.base import Emulator, World
from hil.emulators.registry import emulate
from hil.faults.script import Fault, Kind, vector_sum
from hil.world.bottom import Keel
from hil.world.builder import build_vehicle, true_kind
from hil.world.fields import Field
from hil.world.gnss import Gnss
from hil.world.probe import Probes
from hil.world.sky import Sky


class Rig:
    """One robot's vehicle and device emulators. `shore_m` tells how far a point is from the shore."""

    def __init__(
        self,
        mission: Mission,
        robot: Robot,
        field: Field,
        random: Random,
        has_compass: bool,
        endurance_s: float,
        sky: Sky,
        shore_m: Callable[[float, float], float],
        bottom: Field | None = None,
    ) -> None:
        frame = mission.area.frame()
        assert frame and robot.drive and not robot.missing_roles, "the mission must be equipped"
        self.vehicle = build_vehicle(mission, robot, sky.conditions, random, endurance_s)
        true = true_kind(mission, robot, sky.conditions)
        self.is_afloat = true.kind not in ("skid-rover", "car")
        self.probes = Probes(mission, channels(robot), field, self.vehicle, random, bottom)
        self.probes.false_echoes, self.keel = sky.conditions.probes.false_echoes, None
        if bottom and self.is_afloat:
            self.keel = Keel(bottom, self.vehicle, true.hull_m, sky.conditions.hull.draft_m)
        self._port_of = {role: robot.port_of(role) for role in ("position", *robot.devices)}
        self.devices, self.emulators = robot.ports, dict[Role, Emulator]()
        for port, device in self.devices.items():
            world = World(
                self.vehicle,
                frame,
                random,
                partial(self.probes.read, port),
                roles=tuple(role for role, its_port in self._port_of.items() if its_port == port),
                period_s=min(0.25, 0.5 * mission.survey.sample_every_s),
                has_compass=has_compass,
                position_error_m=mission.sensor.position_error_m,
                sky=sky,
                shore_m=shore_m,
            )
            self.emulators[port] = emulate(device, world)
        self.unplugged: set[Role] = set()
        self._mute: set[Role] = set()
        self._faults: list[Fault] = []
        self._speed_m_s = mission.fleet.speed_m_s
        self._range_m: float | None = None

    @property
    def drive(self) -> Emulator:
        return self.emulators["drive"]

    @property
    def position(self) -> Emulator:
        return self.emulators[self._port_of["position"]]

    @property
    def sensor(self) -> Emulator:
        return self.emulators[self._port_of["sensor"]]

    @property
    def receiver_error_m(self) -> Point:
        gnss: Gnss | None = getattr(self.position, "gnss", None)
        return gnss.error_m if gnss else (0.0, 0.0)

    def suffer(self, faults: list[Fault]) -> None:
        """Be as these faults have it, and sound in all else."""
        self.unplugged, self._mute = set(), set()
        for port, emulator in self.emulators.items():
            own = [f for f in faults if f.device is None or self._port_of.get(f.device) == port]
            self.unplugged |= {port for _ in _of(own, "unplug")}
            self._mute |= {port for _ in _of(own, "unplug", "silent")}
            share = max((fault.share or 0.0 for fault in _of(own, "corrupt")), default=0.0)
            emulator.inbound.corruption = emulator.outbound.corruption = share
            if any(fault not in self._faults for fault in _of(own, "brown-out")):
                emulator.lose_power()
            emulator.suffer(own)
        self._faults = faults
        vehicle, stuck = self.vehicle, {fault.wheel for fault in _of(faults, "stuck-wheel")}
        vehicle.current_m_s = vector_sum(fault.velocity_m_s for fault in _of(faults, "drift"))
        vehicle.is_stuck = bool(stuck - {"right"}), bool(stuck - {"left"})
        vehicle.is_aground = bool(_of(faults, "aground"))
        range_m = min((fault.range_m for fault in _of(faults, "flat-battery") if fault.range_m), default=None)
        if range_m != self._range_m:
            self._range_m = range_m
            vehicle.limit_range(range_m, self._speed_m_s)

    def write(self, written: Mapping[Role, bytes], now_s: float) -> None:
        """Take what the robot wrote to each port."""
        for port, data in written.items():
            if port not in self.unplugged:
                self.emulators[port].inbound.send(data, now_s)

    def exchange(self, written: Mapping[Role, bytes], now_s: float) -> dict[Role, bytes]:
        """Take what the robot wrote to each port, and return what has reached it."""
        if written:
            self.write(written, now_s)
        received = {}
        for port, emulator in self.emulators.items():
            received[port] = emulator.exchange(b"", now_s)
        for port in self._mute:
            received[port] = b""
        return received


def _of(faults: list[Fault], *kinds: Kind) -> list[Fault]:
    return [fault for fault in faults if fault.kind in kinds]
