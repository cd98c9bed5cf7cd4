"""The simulated dock: boats launched from it and lifted out at it, and the operator who calls them in."""

import math
from collections.abc import Mapping

from edge.drivers.odometry import OdometryDevice
from edge.mission.schema import Mission
from edge.protocol.messages import Stage
from edge.util.arrays import Point
from hil.world.geofence import Geofence
from hil.world.vehicle import Vehicle
from station.fleet.dock_commands import DockAction, DockCommand

_AFLOAT_M = 1.0  # from the shore, where a boat is put in
_STOPPED_M_S = 0.3  # through the water: a hand can stop that
# In margins. A boat keeps off the shore for its receiver's error, and is off by as much.
_REACH_FROM_SHORE = 1.3
_BEARINGS = [math.tau * step / 36 for step in range(36)]
_PRESS_EVERY_S = 2.0
_OUT_OF_REACH_S = 10.0  # after which a boat that has landed is called again


class Jetty:
    """The true state of the boats at the dock.

    Each boat is held at the dock, bow towards open water, until its motors run and the dock is clear.
    """

    def __init__(
        self, mission: Mission, dock: Point, fence: Geofence, vehicles: Mapping[str, Vehicle]
    ) -> None:
        fleet = mission.fleet
        self.is_lifted_out = dict.fromkeys(vehicles, False)  # within reach of the dock, after its last trip
        self.reach_m = max(fleet.margin_m, _REACH_FROM_SHORE * fleet.margin_m + fence.beyond_m(*dock))
        self._dock, self._fence, self._vehicles = dock, fence, vehicles
        self._margin_m, self._clear_m = fleet.margin_m, fleet.separation_m + 0.5 * fleet.margin_m
        for robot in mission.robots:
            vehicle = vehicles[robot.name]
            vehicle.is_held = True
            if not isinstance(robot.position, OdometryDevice):  # which must start just as it is told
                self._turn_outwards(vehicle)
                out_m = max(_AFLOAT_M + fence.beyond_m(vehicle.x_m, vehicle.y_m), 0.0)
                vehicle.x_m += out_m * math.cos(vehicle.yaw_rad)
                vehicle.y_m += out_m * math.sin(vehicle.yaw_rad)

    def let_go(self) -> None:
        for name, vehicle in self._vehicles.items():
            if vehicle.is_held and any(vehicle.wanted_m_s) and self._is_clear(vehicle):
                vehicle.is_held = self.is_lifted_out[name] = False

    def lift_out(self, name: str) -> bool:
        """Whether the boat is out of the water now. It must be within reach, and have stopped."""
        vehicle = self._vehicles[name]
        has_stopped = not any(vehicle.wanted_m_s) and abs(vehicle.speed_m_s) < _STOPPED_M_S
        if not vehicle.is_held and has_stopped and math.dist(_place(vehicle), self._dock) <= self.reach_m:
            vehicle.is_held = self.is_lifted_out[name] = True
            self._turn_outwards(vehicle)
        return vehicle.is_held

    def _is_clear(self, vehicle: Vehicle) -> bool:
        afloat = (other for other in self._vehicles.values() if not other.is_held)
        return all(math.dist(_place(other), _place(vehicle)) >= self._clear_m for other in afloat)

    def _turn_outwards(self, vehicle: Vehicle) -> None:
        def land_m(yaw_rad: float) -> float:
            return sum(
                self._fence.beyond_m(
                    vehicle.x_m + ahead_m * math.cos(yaw_rad), vehicle.y_m + ahead_m * math.sin(yaw_rad)
                )
                for ahead_m in (self._margin_m, 2.0 * self._margin_m)
            )

        vehicle.yaw_rad = min(_BEARINGS, key=land_m)


def _place(vehicle: Vehicle) -> Point:
    return vehicle.x_m, vehicle.y_m


class Operator:
    """A simulated operator who calls boats in, from their stages on the page and their true positions."""

    def __init__(self, jetty: Jetty) -> None:
        self.is_calling = True  # else the boats are left to wait
        self._jetty = jetty
        self._pressed_s = -math.inf
        self._landed_s: dict[str, float] = {}

    def step(self, now_s: float, stages: Mapping[str, Stage | None]) -> DockCommand | None:
        """The button to press now, if any."""
        self._landed_s = {
            name: self._landed_s.get(name, now_s) for name, stage in stages.items() if stage is Stage.LANDED
        }
        at_dock = [name for name, stage in stages.items() if stage in (Stage.LANDED, Stage.LIFTED)]
        is_out = {name: self._jetty.lift_out(name) for name in at_dock}
        if now_s - self._pressed_s < _PRESS_EVERY_S:
            return None
        command = None
        for name, landed_s in self._landed_s.items():
            if is_out[name]:
                command = DockCommand(DockAction.LIFTED_OUT, name)
            elif now_s - landed_s >= _OUT_OF_REACH_S:
                command = DockCommand(DockAction.CALL_IN, name)
        if self.is_calling and not self._landed_s and Stage.WAITING in stages.values():
            command = DockCommand(DockAction.CALL_IN)
        if command is not None:
            self._pressed_s = now_s
        return command
