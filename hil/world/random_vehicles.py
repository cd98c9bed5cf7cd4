"""Random vehicles and their drives, from the range that survey robots come in."""

from random import Random
from typing import Any, NamedTuple, get_args

from edge.geo.vehicle import VehicleKind
from hil.world.conditions import TrueHull

KINDS: tuple[VehicleKind, ...] = get_args(VehicleKind)
TWIN_DRIVES = "sabertooth", "roboclaw duty", "roboclaw", "homebuilt", "ardupilot"
STEERED_DRIVES = "homebuilt", "ardupilot"
_TAPE, _STOPWATCH = 0.1, 0.15  # by which a user's figures may be off


class Drawn(NamedTuple):
    """A random vehicle.

    `vehicle` and `drive` are a mission's tables, as a user would fill them in for the true `hull`.
    """

    hull: TrueHull
    vehicle: dict[str, Any]
    drive: dict[str, Any]


def drives_of(kind: VehicleKind) -> tuple[str, ...]:
    return STEERED_DRIVES if kind in ("rudder-boat", "car") else TWIN_DRIVES


def draw_vehicle(kind: VehicleKind, drive: str, random: Random) -> Drawn:
    def drawn(low: float, high: float) -> float:
        return round(random.uniform(low, high), 2)

    length_m, top_m_s, is_steered = drawn(0.8, 2.0), drawn(1.5, 3.5), drives_of(kind) is STEERED_DRIVES
    radius_m, arm_m = round(length_m * drawn(1.5, 2.5), 2), round(length_m * drawn(0.2, 0.25), 2)
    hull = TrueHull(
        kind=kind,
        length_m=length_m,
        turn_radius_m=radius_m if is_steered else None,
        mass_kg=round(min(max(80.0 * (0.5 * length_m) ** 2.5 * drawn(0.7, 1.4), 8.0), 90.0), 1),
        top_speed_m_s=top_m_s,
        quadratic_drag=drawn(0.0, 0.95),
        yaw_drag_s=drawn(1.0, 10.0),
        astern=drawn(0.4, 0.8),
        arm_m=arm_m,
    )
    vehicle: dict[str, Any] = {"kind": kind, "length_m": length_m}
    if is_steered:
        vehicle["turn_radius_m"] = round(radius_m * drawn(1.0 - _TAPE, 1.0 + _TAPE), 1)
    table: dict[str, Any] = {"kind": drive.split(maxsplit=1)[0], "port": "drive"}
    if drive != "ardupilot":
        table |= {"steering": True} if is_steered else {"track_m": 2.0 * arm_m}
    if drive not in ("ardupilot", "roboclaw"):
        table["top_speed_m_s"] = round(top_m_s * drawn(1.0 - _STOPWATCH, 1.0 + _STOPWATCH), 1)
    extras: dict[str, dict[str, Any]] = {
        "sabertooth": {"model": "2x32"},
        "roboclaw duty": {"control": "duty"},
        "roboclaw": {"counts_per_m": 2000},
    }
    return Drawn(hull, vehicle, table | extras.get(drive, {}))
