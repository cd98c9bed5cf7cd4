"""The whole emulated world: a field, and for each robot a vehicle wired to its three devices."""

import math
from collections.abc import Iterable, Mapping
from itertools import combinations
from random import Random

from msgspec import Struct
from msgspec.structs import replace

from edge.arrays import Point
from edge.mailbox import Mailbox
from edge.mission.schema import ROLES, Mission, NmeaDevice, Origin, RoboClawDevice, Robot, Role, TextDevice
from edge.robot.follower import MAX_TURN_RAD_S
from hil.emulators.nmea import NmeaEmulator
from hil.emulators.roboclaw import RoboClawEmulator
from hil.emulators.text import TextEmulator
from hil.faults.script import Fault, Kind
from hil.world.fence import Fence, FenceWatch
from hil.world.fields import Field
from hil.world.probe import Probe
from hil.world.vehicle import Vehicle
from station.runfolder import Truth, map_grid
from station.store import Store, TrackRow

_ANYWHERE = Origin(lat=45.0, lon=10.0)  # a receiver needs a place on the globe, even if the area has none
_TRACK_EVERY_S = 0.5
_LONGEST_STEP_S = 0.05


def equip(mission: Mission) -> Mission:
    """The mission as the robots get it: with an origin, and with devices where it names none."""
    robots = tuple(
        replace(
            robot,
            drive=robot.drive or RoboClawDevice(port="drive", counts_per_m=2000.0, track_m=0.5),
            position=robot.position or NmeaDevice(port="position"),
            sensor=robot.sensor or TextDevice(port="sensor"),
        )
        for robot in mission.robots
    )
    return replace(
        mission, robots=robots, area=replace(mission.area, origin=mission.area.origin or _ANYWHERE)
    )


def patience_s(mission: Mission) -> float:
    """How long a rehearsal may take before something must be wrong."""
    return 5.0 * mission.budget_m / mission.fleet.speed_m_s + 600.0


class Rig:
    """One robot's hardware. It starts facing the middle of the area."""

    def __init__(
        self, mission: Mission, robot: Robot, field: Field, random: Random, has_compass: bool
    ) -> None:
        frame = mission.area.frame()
        assert frame and robot.drive and robot.position and robot.sensor, "the mission must be equipped"
        west, south, east, north = mission.area.region().bounds
        self.vehicle = vehicle = Vehicle(
            robot.start,
            yaw_rad=math.atan2(0.5 * (south + north) - robot.start[1], 0.5 * (west + east) - robot.start[0]),
            track_m=robot.drive.track_m,
            top_speed_m_s=1.25 * mission.fleet.speed_m_s + 0.5 * MAX_TURN_RAD_S * robot.drive.track_m,
            endurance_s=patience_s(mission),
            grip=(random.uniform(0.99, 1.0), random.uniform(0.99, 1.0)),
        )

        probe = Probe(mission.sensor.lag_s)

        def measure(time_s: float) -> float:
            return probe.read(float(field(vehicle.x_m, vehicle.y_m, time_s)[0]), time_s)

        period_s = min(0.25, 0.5 * mission.survey.sample_every_s)
        self.drive = RoboClawEmulator(robot.drive, vehicle, random)
        self.position = NmeaEmulator(
            robot.position, vehicle, frame, random, has_compass, mission.sensor.position_error_m
        )
        self.sensor = TextEmulator(robot.sensor, measure, mission.sensor.noise, period_s, random)
        self.unplugged: set[Role] = set()
        self._mute: set[Role] = set()
        self._speed_m_s = mission.fleet.speed_m_s
        self._range_m: float | None = None

    def suffer(self, faults: list[Fault]) -> None:
        """Be as these faults have it, and sound in all else."""

        def of(*kinds: Kind) -> list[Fault]:
            return [fault for fault in faults if fault.kind in kinds]

        self.unplugged = {fault.device for fault in of("unplug") if fault.device}
        self._mute = {fault.device for fault in of("unplug", "silent") if fault.device}
        for role in ROLES:
            shares = (fault.share or 0.0 for fault in of("corrupt") if fault.device == role)
            getattr(self, role).outbound.corruption = max(shares, default=0.0)
        self.drive.inbound.corruption = self.drive.outbound.corruption
        self.position.has_sky, self.position.is_stale = not of("gps-outage"), bool(of("gps-stale"))
        self.position.offset_m = _sum(fault.offset_m for fault in of("gps-jump"))
        vehicle, stuck = self.vehicle, {fault.wheel for fault in of("stuck-wheel")}
        vehicle.current_m_s = _sum(fault.velocity_m_s for fault in of("drift"))
        vehicle.is_stuck = bool(stuck - {"right"}), bool(stuck - {"left"})
        vehicle.is_aground = bool(of("aground"))
        range_m = min((fault.range_m for fault in of("flat-battery") if fault.range_m), default=None)
        if range_m != self._range_m:
            self._range_m = range_m
            vehicle.limit_range(range_m, self._speed_m_s)

    def write(self, written: Mapping[Role, bytes], now_s: float) -> None:
        """Take what the robot wrote to each port. Only the motor controller listens."""
        if "drive" in written and "drive" not in self.unplugged:
            self.drive.inbound.send(written["drive"], now_s)

    def exchange(self, written: Mapping[Role, bytes], now_s: float) -> dict[Role, bytes]:
        """Take what the robot wrote to each port, and return what has reached it."""
        if written:
            self.write(written, now_s)
        received: dict[Role, bytes] = {
            "drive": self.drive.exchange(b"", now_s),
            "position": self.position.exchange(b"", now_s),
            "sensor": self.sensor.exchange(b"", now_s),
        }
        for role in self._mute:
            received[role] = b""
        return received


def _sum(vectors: Iterable[Point | None]) -> Point:
    total = sum((complex(*vector) for vector in vectors if vector), 0j)
    return total.real, total.imag


class Breaches(Struct, frozen=True):
    """Of the fence, by all vehicles."""

    count: int
    under_power: int
    deepest_m: float


class Lake:
    """`mission` must be equipped. One thread may advance it while another saves its track."""

    def __init__(self, mission: Mission, field: Field, seed: int, has_compass: bool = True) -> None:
        self.rigs = {
            robot.name: Rig(mission, robot, field, Random(f"{seed} {robot.name}"), has_compass)
            for robot in mission.robots
        }
        self._field, fence = field, Fence(mission.area)
        self._watches = [FenceWatch(fence, rig.vehicle) for rig in self.rigs.values()]
        self._now_s = self._track_due_s = 0.0
        self._track: Mailbox[TrackRow] = Mailbox(1 << 16)
        self.least_separation_m = math.inf
        self._observe()

    def suffer(self, active: Iterable[Fault]) -> None:
        """Put vehicles and devices as the faults now in force have them. Other kinds are passed over."""
        faults = list(active)
        for name, rig in self.rigs.items():
            rig.suffer([fault for fault in faults if fault.strikes(name)])

    def advance(self, now_s: float) -> None:
        """Move the vehicles on to this time, in steps small enough for their physics."""
        while (step_s := min(now_s - self._now_s, _LONGEST_STEP_S)) > 1e-9:
            self._now_s += step_s
            for rig in self.rigs.values():
                rig.vehicle.advance(step_s)
            for watch in self._watches:
                watch.observe(step_s)
            self._observe()

    def breaches(self) -> Breaches:
        return Breaches(
            count=sum(watch.breaches for watch in self._watches),
            under_power=sum(watch.under_power for watch in self._watches),
            deepest_m=round(max(watch.deepest_m for watch in self._watches), 3),
        )

    def save_track(self, store: Store) -> None:
        if rows := self._track.take_all():
            store.add_true_track(rows)

    def save_truth(self, store: Store) -> None:
        self.save_track(store)
        x_m, y_m = map_grid(store.mission).points.T
        truth = Truth(
            field=self._field(x_m, y_m, store.last_sample_s()).tolist(),
            distance_m=sum(rig.vehicle.distance_m for rig in self.rigs.values()),
            min_separation_m=round(self.least_separation_m, 3)
            if math.isfinite(self.least_separation_m)
            else None,
        )
        store.note(truth=truth, fence_breaches=self.breaches())

    def _observe(self) -> None:
        vehicles = [rig.vehicle for rig in self.rigs.values()]
        for one, other in combinations(vehicles, 2):
            self.least_separation_m = min(
                self.least_separation_m, math.hypot(one.x_m - other.x_m, one.y_m - other.y_m)
            )
        if self._now_s >= self._track_due_s - 1e-9:
            self._track_due_s += _TRACK_EVERY_S
            for name, vehicle in zip(self.rigs, vehicles, strict=True):
                self._track.put((name, round(self._now_s, 3), round(vehicle.x_m, 3), round(vehicle.y_m, 3)))
