"""A robot's device sections: which class reads each, and whether they fit together."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import msgspec

from edge.drivers.base import Device, DriveDevice, SensorDevice
from edge.drivers.odometry import OdometryDevice
from edge.drivers.registry import DRIVERS
from edge.errors import BadInputError
from edge.link.messages import COLUMN_PATTERN, MAX_OTHERS
from edge.mission.explain import did_you_mean
from edge.mission.schema import MAX_SENSORS, ROLES, Robot, Role
from edge.robot.channels import ALIGNED, channels

Purpose = Literal["drive", "position", "sensor"]

_USUAL: dict[Purpose, str] = {"drive": "roboclaw", "position": "nmea", "sensor": "text"}
_TAKEN_COLUMNS = "robot boot seq time_s x_m y_m value time lat lon spike"
_OWN_KEYS = ("reads", "warm_up_s", "lag_s")  # of each section, even where several share a port


def section_class(purpose: Purpose, table: Any) -> type[Device]:
    """The error's words follow the section's name."""
    kind = table.get("kind", _USUAL[purpose]) if isinstance(table, dict) else _USUAL[purpose]
    try:
        found = DRIVERS.find(kind) if isinstance(kind, str) else None
    except BadInputError as error:
        raise BadInputError(f"kind: {error}") from None
    if found is not None and not _is_section(found, kind):
        raise BadInputError(f'kind: the package that adds "{kind}" must give a Device with that tag.')
    if found is None or not _serves(found, purpose):
        kinds = [name for name in DRIVERS.names() if _may_serve(name, purpose)]
        listed = " or ".join(f'"{name}"' for name in kinds)
        hint = did_you_mean(str(kind), kinds) or " Or install the package that adds it." * (found is None)
        raise BadInputError(f'kind cannot be "{kind}". Use {listed}.{hint}')
    return found  # type: ignore[no-any-return]


def read_section(purpose: Purpose, table: Any) -> Any:
    if table is None or isinstance(table, Device):
        return table
    return msgspec.convert(table, section_class(purpose, table))


def by_port(devices: Mapping[Role, Device]) -> dict[Role, Device]:
    """One section for each port, under the first role that names it, with the keys of all that do."""
    ports: dict[str, tuple[Role, Device]] = {}
    for role, device in devices.items():
        if device.port not in ports:
            ports[device.port] = role, device
        elif (first := ports[device.port])[1].kind == device.kind:
            given = {key: getattr(device, key) for key in _shared_keys(device)}
            ports[device.port] = first[0], msgspec.structs.replace(first[1], **given)
    return {role: device for role, device in ports.values() if device.port}


def device_faults(robot: Robot, path: str) -> Iterator[str]:
    if taken := [name for name in robot.sensors if name in ROLES]:
        yield f'{path}.sensors cannot have one named "{taken[0]}". Give it another name.'
        return
    if len(robot.sensors) > MAX_SENSORS:
        yield f"{path}.sensors lists {len(robot.sensors)}. Give at most {MAX_SENSORS}."
    if isinstance(robot.position, OdometryDevice) and robot.drive and not robot.drive.has_encoders:
        yield f"{path}.position needs encoders, and {path}.drive reports none. Add them, or a receiver."
    elif isinstance(robot.position, OdometryDevice) and robot.drive and robot.drive.has_steering:
        yield f"{path}.position needs two encoders to tell a turn, and {path}.drive has one. Use a receiver."
    yield from _column_faults(robot, path)
    first_on: dict[str, tuple[str, Device]] = {}
    for role, device in robot.devices.items():
        place = f"{path}.{role}" if role in ROLES else f"{path}.sensors.{role}"
        yield from (f"{place}: {fault}" for fault in device.faults())
        if isinstance(device, SensorDevice) and device.reads is not None:
            names = [quantity.name for quantity in device.quantities]
            if device.reads not in names:
                listed, hint = " or ".join(f'"{name}"' for name in names), did_you_mean(device.reads, names)
                yield f'{place}.reads cannot be "{device.reads}". Use {listed}.{hint}'
        other, first = first_on.setdefault(device.port, (place, device))
        if other != place:
            yield from _sharing_faults(f"{other} and {place} name the same port", first, device)


def _column_faults(robot: Robot, path: str) -> Iterator[str]:
    taken, others = set(_TAKEN_COLUMNS.split()), channels(robot)[robot.sensor is not None :]
    if len(others) > MAX_OTHERS:
        yield f"{path} logs {len(others)} further quantities, over the {MAX_OTHERS} of a sample. Remove some."
    logging = {channel.role for channel in channels(robot)}
    for name in sorted(robot.sensors.keys() - logging):
        yield (
            f"{path}.sensors.{name} logs nothing that another section on its port does not. Remove it: "
            "all of a device's quantities are logged."
        )
    for channel in others:
        column = channel.column.lower()
        if column in taken or column.endswith(ALIGNED) or not re.fullmatch(COLUMN_PATTERN, column):
            yield f'{path} would log a column "{channel.column}", which is taken or too long. Rename it.'
        taken.add(column)


def _sharing_faults(both: str, one: Device, other: Device) -> Iterator[str]:
    if one.kind != other.kind:
        yield f"{both}, which only sections of one kind can share. Give each device its own port."
        return
    for key in sorted(_shared_keys(one) & _shared_keys(other)):
        if getattr(one, key) != getattr(other, key):
            yield f"{both}, and differ in {key}. Give it once, or the same in both."


def _shared_keys(device: Device) -> set[str]:
    """Those that are given."""
    return set(msgspec.to_builtins(device)) - {"kind", *_OWN_KEYS}


def _is_section(found: Any, kind: str) -> bool:
    return isinstance(found, type) and issubclass(found, Device) and found.__struct_config__.tag == kind


def _serves(section: type[Device], purpose: Purpose) -> bool:
    if purpose == "position":
        return section.gives_position
    return issubclass(section, DriveDevice if purpose == "drive" else SensorDevice)


def _may_serve(kind: str, purpose: Purpose) -> bool:
    try:
        return _is_section(found := DRIVERS.find(kind), kind) and _serves(found, purpose)
    except BadInputError:
        return False
