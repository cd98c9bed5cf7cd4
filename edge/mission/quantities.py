"""The quantities that a mission logs beside the one that steers it, each with a name, a unit and a noise."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from edge.mission.channels import STEERING, Channel, channels
from edge.mission.schema import Levelling, Mission, ModelConfig, PlannerConfig, Sensor
from edge.util.errors import BadInputError
from edge.util.text import plain
from edge.util.validation import did_you_mean


class Quantity(NamedTuple):
    """One of a run's quantities."""

    column: str  # of samples.csv, and its key in a sample
    name: str
    unit: str
    noise: float | None  # None where it is to be found from the readings
    lag_s: float
    aliases: tuple[str, ...]  # that it can be asked for by, the most exact first


def further_quantities(mission: Mission) -> list[Quantity]:
    found: dict[str, Channel] = {}
    for robot in mission.robots:
        for channel in channels(robot):
            if channel.column != STEERING:
                found.setdefault(channel.column, channel)
    uses = Counter([mission.sensor.quantity, *(channel.quantity for channel in found.values())])
    quantities = []
    for column, channel in found.items():
        is_telling = uses[channel.quantity] == 1 and channel.quantity != STEERING
        name = channel.quantity if is_telling else column
        aliases = column, f"{channel.role}_{channel.quantity}", name
        quantity = Quantity(column, name, channel.unit, None, channel.lag_s, aliases)
        for told in (told for told in mission.quantities if told.column in aliases):
            name, unit = told.name or name, told.unit or channel.unit
            quantity = quantity._replace(name=name, unit=unit, noise=told.noise, aliases=(*aliases, name))
        quantities.append(quantity)
    return quantities


def quantity_named(mission: Mission, name: str) -> Quantity | None:
    """None for the one that steers."""
    quantities, wanted = further_quantities(mission), name.casefold()
    if wanted in (STEERING, mission.sensor.quantity.casefold()):
        return None
    for rank in range(4):
        for quantity in quantities:
            if wanted in (alias.casefold() for alias in quantity.aliases[rank : rank + 1]):
                return quantity
    names = [mission.sensor.quantity, *(quantity.name for quantity in quantities)]
    raise BadInputError(
        f'this run has no quantity "{plain(name, 60)}". It has {plain(", ".join(names), 999)}.'
        f"{did_you_mean(name, names)}"
    )


def mission_for(mission: Mission, quantity: Quantity, noise: float) -> Mission:
    """As if the same survey had been for this quantity, with the model `auto`, and only to map it."""
    sensor = Sensor(
        noise=noise,
        quantity=quantity.name,
        unit=quantity.unit,
        lag_s=quantity.lag_s,
        position_error_m=mission.sensor.position_error_m,
        despike=mission.sensor.despike,
    )
    return replace(
        mission,
        sensor=sensor,
        quantities=(),
        levelling=Levelling(learn=mission.levelling.learn, reference=mission.levelling.reference),
        gauge=None,
        survey=replace(mission.survey, goal="map", level=None),
        model=ModelConfig(timescale_s=mission.model.useful_for_s),
        prior=None,
        planner=PlannerConfig(kind="route"),
        robots=tuple(replace(robot, sensor=None, sensors={}) for robot in mission.robots),
    )


def quantity_faults(mission: Mission) -> Iterator[str]:
    known = further_quantities(replace(mission, quantities=()))
    told: Counter[str] = Counter()
    for index, entry in enumerate(mission.quantities):
        if not (columns := [quantity.column for quantity in known if entry.column in quantity.aliases]):
            names = [quantity.name for quantity in known]
            fix = f"Use one of {', '.join(names)}." if names else "No robot logs a further quantity."
            yield f'quantities[{index}].column cannot be "{plain(entry.column)}". {fix}'
        told.update(columns)
    yield from (f'quantities tells of "{column}" twice. Keep one.' for column in told if told[column] > 1)
    if mission.sensor.shore_value is not None:
        if mission.model.kind not in ("auto", "lattice"):
            yield 'sensor.shore_value needs model.kind = "auto" or "lattice". Remove it, or use one of those.'
        elif mission.model.transform == "log" or mission.model.mean is not None:
            yield "sensor.shore_value goes with neither model.mean nor model.transform. Remove one of them."
