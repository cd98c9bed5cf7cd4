"""The whole emulated world: a field, and for each robot a vehicle wired to its devices."""

import math
from collections.abc import Iterable
from itertools import combinations
from random import Random

from msgspec import Struct
from msgspec.structs import replace

from edge.drivers.base import DriveDevice
from edge.drivers.homebuilt import HomebuiltDevice
from edge.drivers.nmea import NmeaDevice
from edge.drivers.roboclaw import RoboClawDevice
from edge.drivers.text import TextDevice
from edge.mission.channels import STEERING, channels
from edge.mission.robot import Robot
from edge.mission.schema import Mission, Origin
from edge.mission.sounders import depth_column
from edge.util.errors import BadInputError
from edge.util.mailbox import Mailbox
from hil.emulators.ardupilot import ArduPilotEmulator
from hil.faults.script import Fault
from hil.plant.jetty import Jetty
from hil.plant.rig import Rig
from hil.world.bottom import Keel, as_depths
from hil.world.builder import usual_top_speed_m_s
from hil.world.conditions import CALM, Conditions
from hil.world.fields import Field
from hil.world.gauge import TideGauge
from hil.world.geofence import Geofence, GeofenceWatch
from hil.world.probe import draw_biases
from hil.world.propagation import Coverage
from hil.world.sky import Sky
from station.hub.hub import Hub
from station.results.incidents import Breach, Incidents, NearMiss
from station.results.run_folder import Truth, map_grid
from station.storage.store import Store, TrackRow

_ANYWHERE = Origin(lat=45.0, lon=10.0)  # a receiver needs a place on the globe, even if the area has none
_TRACK_EVERY_S = 0.5
_LONGEST_STEP_S = 0.05


def equip(mission: Mission) -> Mission:
    """The mission as the robots get it: with an origin, and with devices where it names none."""
    robots = tuple(
        replace(
            robot,
            drive=robot.drive or _usual_drive(mission, robot),
            position=NmeaDevice(port="emulated position")
            if "position" in robot.missing_roles
            else robot.position,
            sensor=robot.sensor
            or TextDevice(
                port="emulated sensor", depth=STEERING if depth_column(mission, robot) == STEERING else None
            ),
        )
        for robot in mission.robots
    )
    return replace(
        mission, robots=robots, area=replace(mission.area, origin=mission.area.origin or _ANYWHERE)
    )


def _usual_drive(mission: Mission, robot: Robot) -> DriveDevice:
    vehicle, port, top_m_s = mission.vehicle_of(robot), "emulated drive", usual_top_speed_m_s(mission)
    if vehicle and vehicle.is_steered:
        return HomebuiltDevice(port=port, steering=True, top_speed_m_s=top_m_s)
    if vehicle and vehicle.is_boat:  # whose propellers have no encoders
        return RoboClawDevice(port=port, control="duty", top_speed_m_s=top_m_s, track_m=0.4 * vehicle.hull_m)
    return RoboClawDevice(port=port, counts_per_m=2000.0, track_m=0.5)


def patience_s(mission: Mission) -> float:
    """How long a rehearsal may take before something must be wrong."""
    return 5.0 * mission.budget_m / mission.fleet.speed_m_s + 600.0


class Breaches(Struct, frozen=True):
    """The geofence breaches of all vehicles together."""

    count: int
    under_power: int
    deepest_m: float


class Lake:
    """The simulated world: the true field, every robot's rig, and the radio's coverage if it has a bound.

    `mission` must be equipped. Where sounders steer, the field is the `bottom`. One thread may advance it
    while another saves its track.
    """

    def __init__(
        self,
        mission: Mission,
        field: Field,
        seed: int,
        has_compass: bool = True,
        conditions: Conditions = CALM,
        bottom: Field | None = None,
    ) -> None:
        if any(channels(robot)[0].is_depth for robot in mission.robots):
            if bottom is not None:
                raise BadInputError(
                    "--bottom is not needed: this survey maps the depth, so --field is the bottom."
                )
            field = bottom = as_depths(field, mission, "the true field")
        elif bottom is not None:
            bottom = as_depths(bottom, mission, "the true bottom")
        self.sky = Sky(conditions, Random(f"{seed} sky"), mission.sensor.position_error_m)
        self._field, fence = field, Geofence(mission.area)
        self.rigs = {
            robot.name: Rig(
                mission,
                robot,
                field,
                Random(f"{seed} {robot.name}"),
                has_compass,
                patience_s(mission),
                self.sky,
                lambda x_m, y_m: -fence.beyond_m(x_m, y_m),
                bottom,
            )
            for robot in mission.robots
        }
        biases = draw_biases(conditions.probes, len(self.rigs), Random(f"{seed} probes"))
        for rig, bias in zip(self.rigs.values(), biases, strict=True):
            rig.probes.bias = bias
        self._gauge = mission.gauge and TideGauge(mission, biases[0].tide_at, Random(f"{seed} gauge"))
        vehicles, dock = {name: rig.vehicle for name, rig in self.rigs.items()}, mission.dock
        self.jetty = None if dock is None else Jetty(mission, dock, fence, vehicles)
        self._watches = [GeofenceWatch(fence, rig.vehicle) for rig in self.rigs.values()]
        reach_m = conditions.reach_m(mission)
        self.coverage = None if reach_m is None else Coverage(mission, reach_m, seed)
        self._now_s = self._track_due_s = 0.0
        self._track: Mailbox[TrackRow] = Mailbox(1 << 16)
        self.least_separation_m, self._separation_m = math.inf, mission.fleet.separation_m
        self._near_misses: dict[tuple[str, str], NearMiss] = {}
        self._pairs, self._too_near = list(combinations(vehicles.items(), 2)), set[tuple[str, str]]()
        self._saved_incidents: Incidents | None = None
        self._ground_m, self._tracked = 0.0, {name: (v.x_m, v.y_m) for name, v in vehicles.items()}
        self._observe()

    @property
    def lifted_out(self) -> dict[str, bool]:
        """For each robot, whether it has come back to the dock and been lifted out."""
        return dict(self.jetty.is_lifted_out) if self.jetty else dict.fromkeys(self.rigs, False)

    @property
    def keels(self) -> dict[str, Keel]:
        """Of the boats, where the lake has a bottom."""
        return {name: rig.keel for name, rig in self.rigs.items() if rig.keel}

    def suffer(self, active: Iterable[Fault]) -> None:
        """Put vehicles and devices as the faults now in force have them. Other kinds are passed over."""
        faults = list(active)
        for name, rig in self.rigs.items():
            rig.suffer(own := [fault for fault in faults if fault.strikes(name)])
            rig.probes.suffer(own)

    def read_gauge(self, hub: Hub, now_s: float, station_clock_s: float) -> None:
        """Give a station what is new in the gauge's log, if the mission has one."""
        if self._gauge and (log := self._gauge.log(now_s, hub.coordinator.run_clock_s(station_clock_s))):
            hub.gauge_keeper.take(log)

    def advance(self, now_s: float) -> None:
        """Move the vehicles on to this time, in steps small enough for their physics."""
        while (left_s := now_s - self._now_s) > 1e-9:
            step_s = left_s if left_s < _LONGEST_STEP_S else _LONGEST_STEP_S
            self._now_s += step_s
            self.sky.advance(step_s)
            if self.jetty is not None:
                self.jetty.let_go()
            for rig in self.rigs.values():
                if rig.is_afloat:
                    rig.vehicle.wind_m_s = self.sky.drift_m_s
                rig.vehicle.advance(step_s)
                if rig.keel is not None:
                    rig.keel.observe(self._now_s)
            for watch in self._watches:
                watch.observe(step_s)
            self._observe()

    def breaches(self) -> Breaches:
        return Breaches(
            count=sum(watch.breaches for watch in self._watches),
            under_power=sum(watch.under_power for watch in self._watches),
            deepest_m=round(max(watch.deepest_m for watch in self._watches), 3),
        )

    def incidents(self) -> Incidents:
        drives = {name: rig.drive for name, rig in self.rigs.items()}
        return Incidents(
            breaches=[
                Breach(name, watch.breaches, round(watch.deepest_m, 3), watch.under_power)
                for name, watch in zip(self.rigs, self._watches, strict=True)
                if watch.breaches
            ],
            near_misses=list(self._near_misses.values()),
            groundings={name: keel.groundings for name, keel in self.keels.items() if keel.groundings},
            pilot_calls={
                name: dict(drive.pilot_calls)
                for name, drive in drives.items()
                if isinstance(drive, ArduPilotEmulator) and drive.pilot_calls
            },
        )

    def save_track(self, store: Store) -> None:
        """With the incidents so far, so that a rehearsal that is going on or has crashed tells of them."""
        if rows := self._track.take_all():
            store.add_true_track(rows)
            if (incidents := self.incidents()) != self._saved_incidents:
                store.note(incidents=incidents)
                self._saved_incidents = incidents

    def save_coverage(self, store: Store) -> None:
        if self.coverage is not None:
            out_s = {name: round(time_s, 1) for name, time_s in self.coverage.out_of_reach_s.items()}
            store.note(reach_m=self.coverage.reach_m, out_of_reach_s=out_s)

    def save_truth(self, store: Store) -> None:
        self.save_track(store)
        self.save_coverage(store)
        x_m, y_m = map_grid(store.mission).points.T
        truth = Truth(
            field=self._field(x_m, y_m, store.last_sample_s()).tolist(),
            distance_m=sum(rig.vehicle.distance_m for rig in self.rigs.values()),
            ground_m=self._ground_m,
            min_separation_m=round(self.least_separation_m, 3)
            if math.isfinite(self.least_separation_m)
            else None,
            elapsed_s=store.fact("elapsed_s"),
        )
        store.note(truth=truth, incidents=self.incidents(), fence_breaches=self.breaches())
        if least_m := {name: keel.least_m for name, keel in self.keels.items() if keel.least_m < math.inf}:
            store.note(least_depth_m={name: round(depth_m, 2) for name, depth_m in least_m.items()})

    def _observe(self) -> None:
        were_near, self._too_near = self._too_near, set()
        for (name, one), (other_name, other) in self._pairs:
            if one.is_held or other.is_held:
                continue
            apart_m = math.hypot(one.x_m - other.x_m, one.y_m - other.y_m)
            if apart_m < self.least_separation_m:
                self.least_separation_m = apart_m
            if apart_m < self._separation_m:
                self._too_near.add(pair := (name, other_name))
                miss = self._near_misses.get(pair, NearMiss(pair, 0, math.inf))
                count = miss.count + (pair not in were_near)
                self._near_misses[pair] = NearMiss(pair, count, min(miss.least_m, round(apart_m, 3)))
        if self._now_s >= self._track_due_s - 1e-9:
            self._track_due_s += _TRACK_EVERY_S
            for name, rig in self.rigs.items():
                vehicle = rig.vehicle
                self._ground_m += math.dist(self._tracked[name], (vehicle.x_m, vehicle.y_m))
                self._tracked[name] = vehicle.x_m, vehicle.y_m
                self._track.put((name, round(self._now_s, 3), round(vehicle.x_m, 3), round(vehicle.y_m, 3)))
            if self.coverage is not None:
                self.coverage.observe(self._tracked, self._now_s)
