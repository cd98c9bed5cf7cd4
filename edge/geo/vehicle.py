"""A vehicle's kind and dimensions: a mission's `[vehicle]`."""

from typing import Annotated, Literal

from msgspec import Meta

from edge.util.fields import Section

VehicleKind = Literal["twin-boat", "rudder-boat", "skid-rover", "car"]


class Vehicle(Section, frozen=True, kw_only=True):
    """A vehicle's kind, length and turning radius. `Mission.vehicle_of` fills in the kind."""

    kind: VehicleKind | None = None
    length_m: Annotated[float, Meta(ge=0.1, le=20, description="metres, from 0.1 to 20")] | None = None
    turn_radius_m: Annotated[float, Meta(ge=0.1, le=100, description="metres, from 0.1 to 100")] | None = None

    @property
    def is_boat(self) -> bool:
        return self.kind in ("twin-boat", "rudder-boat")

    @property
    def is_steered(self) -> bool:
        """By a rudder or front wheels, so that it turns only while it moves."""
        return self.kind in ("rudder-boat", "car")

    @property
    def hull_m(self) -> float:
        """Its length, or else a usual one."""
        return self.length_m or 1.2

    @property
    def swing_m(self) -> float:
        """How far a turn can carry it from where the turn began."""
        return 2.0 * (self.turn_radius_m or 0.0)
