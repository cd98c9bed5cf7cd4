"""The whole emulated world: a field, and for each robot a vehicle wired to its three devices."""

import math
from collections.abc import Mapping
from itertools import combinations
from random import Random

from msgspec.structs import replace

from edge.mailbox import Mailbox
from edge.mission.schema import Mission, NmeaDevice, Origin, RoboClawDevice, Robot, Role, TextDevice
from edge.robot.follower import MAX_TURN_RAD_S
from hil.emulators.nmea import NmeaEmulator
from hil.emulators.roboclaw import RoboClawEmulator
from hil.emulators.text import TextEmulator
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

    def exchange(self, written: Mapping[Role, bytes], now_s: float) -> dict[Role, bytes]:
        """Take what the robot wrote to each port, and return what has reached it."""
        return {
            "drive": self.drive.exchange(written.get("drive", b""), now_s),
            "position": self.position.exchange(written.get("position", b""), now_s),
            "sensor": self.sensor.exchange(written.get("sensor", b""), now_s),
        }


class Lake:
    """`mission` must be equipped. One thread may advance it while another saves its track."""

    def __init__(self, mission: Mission, field: Field, seed: int, has_compass: bool = True) -> None:
        self.rigs = {
            robot.name: Rig(mission, robot, field, Random(f"{seed} {robot.name}"), has_compass)
            for robot in mission.robots
        }
        self._field = field
        self._now_s = self._track_due_s = 0.0
        self._track: Mailbox[TrackRow] = Mailbox(1 << 16)
        self._least_m = math.inf
        self._observe()

    def advance(self, now_s: float) -> None:
        """Move the vehicles on to this time, in steps small enough for their physics."""
        while (step_s := min(now_s - self._now_s, _LONGEST_STEP_S)) > 1e-9:
            self._now_s += step_s
            for rig in self.rigs.values():
                rig.vehicle.advance(step_s)
            self._observe()

    def save_track(self, store: Store) -> None:
        if rows := self._track.take_all():
            store.add_true_track(rows)

    def save_truth(self, store: Store) -> None:
        self.save_track(store)
        x_m, y_m = map_grid(store.mission).points.T
        truth = Truth(
            field=self._field(x_m, y_m, store.last_sample_s()).tolist(),
            distance_m=sum(rig.vehicle.distance_m for rig in self.rigs.values()),
            min_separation_m=round(self._least_m, 3) if math.isfinite(self._least_m) else None,
        )
        store.note(truth=truth)

    def _observe(self) -> None:
        vehicles = [rig.vehicle for rig in self.rigs.values()]
        for one, other in combinations(vehicles, 2):
            self._least_m = min(self._least_m, math.hypot(one.x_m - other.x_m, one.y_m - other.y_m))
        if self._now_s >= self._track_due_s - 1e-9:
            self._track_due_s += _TRACK_EVERY_S
            for name, vehicle in zip(self.rigs, vehicles, strict=True):
                self._track.put((name, round(self._now_s, 3), round(vehicle.x_m, 3), round(vehicle.y_m, 3)))
