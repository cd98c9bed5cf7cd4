"""The schema of a mission file. Each type's description is what a user is told when a value is wrong."""

import math
from functools import lru_cache
from itertools import combinations
from typing import Annotated, Any, Literal

from msgspec import Meta, field
from msgspec.structs import force_setattr, replace

from edge.formats.hints import Hints, Text
from edge.geo.frame import LocalFrame
from edge.geo.region import Region
from edge.geo.vehicle import Vehicle
from edge.mission.channels import channels
from edge.mission.robot import NO_START, Robot
from edge.util.fields import Coordinate, Label, Lag, Position, Section, Switch

FORMAT = 1
MAX_SENSORS = 8  # on one robot, beside the one that steers
MAX_ROBOTS = 200
MAX_TARGETS = 100
MAX_PRIOR = 1000  # samples
PEER_MESH_POINTS = 49
_FINEST_LANES = 40  # across the area: where a survey with no other budget ends
STATION = "station"  # the one name that no robot may have

Metres = Annotated[float, Meta(gt=0, le=1e7, description="a number of metres above 0, without a unit")]
Seconds = Annotated[float, Meta(gt=0, le=1e9, description="a number of seconds above 0, without a unit")]
Magnitude = Annotated[float, Meta(ge=1e-30, le=1e30, description="a number above 0, in the sensor's unit")]
Value = Annotated[float, Meta(ge=-1e30, le=1e30, description="a number in the sensor's unit")]
Goal = Literal["map", "contour", "peak"]
KernelName = Annotated[str, Meta(max_length=100, description='a name in quotes, such as "matern32"')]
KindName = Annotated[str, Meta(min_length=1, max_length=100, description='a name in quotes, such as "auto"')]
Options = Annotated[dict[str, Any], Meta(description="a table of the keys that another package's kind takes")]
Gamma = Annotated[
    tuple[Magnitude, Magnitude], Meta(description="[shape, scale], both above 0, such as [5, 2]")
]


class Origin(Section, frozen=True, kw_only=True):
    """The latitude and longitude of the local frame's origin."""

    lat: Annotated[float, Meta(ge=-90, le=90, description="a latitude in degrees, from -90 to 90")]
    lon: Annotated[float, Meta(ge=-180, le=180, description="a longitude in degrees, from -180 to 180")]


Ring = tuple[tuple[Coordinate, Coordinate], ...]
Rings = tuple[Annotated[Ring, Meta(min_length=3)], ...]


_region = lru_cache(maxsize=4)(Region)  # an overlay takes time, and much follows from the area


class Area(Section, frozen=True, kw_only=True):
    """`[area]`: the geofence, as an outline with holes, keep-out zones, and perhaps a cut.

    A user gives one of `bounds`, `outline` and `polygon`. Once loaded, it is always `polygon`.
    """

    bounds: (
        Annotated[
            tuple[Coordinate, Coordinate, Coordinate, Coordinate],
            Meta(description="[west, south, east, north] in metres, such as [0, 0, 400, 400]"),
        ]
        | None
    ) = None
    outline: Annotated[str, Meta(min_length=1, description="a file's name, in quotes")] | None = None
    part: Annotated[int | str, Meta(description="a polygon's number, or its name in quotes")] | None = None
    crs: Annotated[str, Meta(description='a coordinate system in quotes, such as "EPSG:32632"')] | None = None
    polygon: Annotated[
        Rings,
        Meta(description="a list of rings of 3 or more [x, y] in metres: the outline, then any holes"),
    ] = ()
    keep_out: Annotated[
        Rings | str,
        Meta(description="a file's name in quotes, or a list of zones, each a list of 3 or more points"),
    ] = ()
    origin: Origin | None = None
    within: Annotated[
        Ring | str, Meta(description="a file's name in quotes, or a list of 3 or more points round the bay")
    ] = ()

    def zones(self) -> list[Region]:
        """Those to keep out of."""
        assert not isinstance(self.keep_out, str), "loading has read the file"
        return [Region([ring]) for ring in self.keep_out]

    def cut(self) -> Ring:
        """`within`, which is empty if all the water is surveyed."""
        assert not isinstance(self.within, str), "loading has read the file"
        return self.within

    def region(self) -> Region:
        """The water that is surveyed."""
        return _region(self.polygon, self.cut())

    def frame(self) -> LocalFrame | None:
        """None where the area is not on the globe."""
        return None if self.origin is None else LocalFrame(self.origin.lat, self.origin.lon)


class Survey(Section, frozen=True, kw_only=True):
    """`[survey]`: the goal, the budgets that end it, and the sampling period."""

    goal: Goal = "map"
    level: Value | None = None
    distance_m: Metres | None = None
    duration_s: Seconds | None = None
    steps: (
        Annotated[int, Meta(ge=1, le=1_000_000, description="a whole number of moves, 1 or more")] | None
    ) = None
    until_sd: Magnitude | None = None
    return_home: Switch = True
    sample_every_s: Annotated[float, Meta(ge=0.1, le=1e6, description="a number of seconds, 0.1 or more")] = (
        5.0
    )


class Sensor(Section, frozen=True, kw_only=True):
    """`[sensor]`: the quantity that is mapped, and its noise, lag and position error."""

    noise: Annotated[
        float, Meta(ge=0, le=1e30, description="the standard deviation of one reading, such as 0.05")
    ]
    quantity: Label = "value"
    unit: Label = ""
    lag_s: Lag = 0.0
    position_error_m: Annotated[float, Meta(ge=0, le=1e3, description="metres, from 0 to 1000")] = 0.0
    despike: Switch = True
    range: (
        Annotated[
            tuple[Value, Value], Meta(description="[lowest, highest] that can be true, such as [0.3, 50]")
        ]
        | None
    ) = None
    shore_value: (
        Annotated[float, Meta(ge=-1e30, le=1e30, description="a number, such as 0 for depth")] | None
    ) = None


class Levelling(Section, frozen=True, kw_only=True):
    """`[levelling]`: what is known of the probes' offsets, and what the map is to be relative to."""

    learn: Switch = True
    tide: Switch = False
    tie: Switch = True
    reference: Label | None = None
    offsets: Annotated[
        dict[str, Value], Meta(description="by how much each robot reads too high, such as {heron = 0.2}")
    ] = field(default_factory=dict)

    def __hash__(self) -> int:
        return hash(self.reference)


USUAL_LEVELLING = Levelling()  # this very one is never written, so that the first release reads the mission


class FurtherQuantity(Section, frozen=True, kw_only=True):
    """`[[quantities]]`: what is known of a quantity that is logged beside the one that steers."""

    column: Label
    name: Label = ""
    unit: Label = ""
    noise: (
        Annotated[float, Meta(ge=0, le=1e30, description="the standard deviation of one reading")] | None
    ) = None


class Fleet(Section, frozen=True, kw_only=True):
    """`[fleet]`: the mode of coordination, the speed, the clearances and the dock."""

    mode: Literal["station", "peers"] = "station"
    empty_v: Annotated[float, Meta(gt=0, le=1e3, description="a number of volts above 0")] | None = None
    range_m: Metres | None = None
    dock: Position | None = None
    speed_m_s: Annotated[float, Meta(ge=0.05, le=10, description="metres a second, from 0.05 to 10")] = 1.0
    separation_m: Annotated[float, Meta(ge=0, le=1e7, description="a number of metres, 0 or more")] = 3.0
    margin_m: Annotated[float, Meta(ge=0.1, le=1e4, description="a number of metres, 0.1 or more")] = 1.5

    @property
    def gap_m(self) -> float:
        """What routes keep between them, so that robots which stray by the margin keep the separation."""
        return self.separation_m + 2.0 * self.margin_m


Action = Literal["hold", "carry on", "return home"]
LinkAction = Literal["hold", "carry on", "return home", "keep surveying"]


class Safety(Section, frozen=True, kw_only=True):
    """`[safety]`: what counts as a fault, and the failsafe for each."""

    link_lost: LinkAction = "return home"
    unheard_s: Annotated[float, Meta(ge=60, le=1e6, description="a number of seconds, 60 or more")] | None = (
        None
    )
    link_lost_s: Annotated[float, Meta(ge=5, le=1e6, description="a number of seconds, 5 or more")] = 60.0
    battery_low: Action = "return home"
    sensor_silent: Action = "hold"
    planner_failed: Literal["hold", "return home"] = "hold"
    planner_slow_s: Seconds = 60.0
    fix_lost_s: Annotated[float, Meta(ge=1, le=10, description="a number of seconds, from 1 to 10")] = 1.0
    jump_m: Metres = 2.0
    stuck_s: Annotated[float, Meta(ge=1, le=600, description="a number of seconds, from 1 to 600")] = 3.0
    stuck_retries: Annotated[int, Meta(ge=0, le=100, description="a whole number from 0 to 100")] = 3
    drift_m_s: Annotated[float, Meta(ge=0, le=5, description="metres a second, from 0 to 5")] = 0.1
    min_depth_m: Annotated[float, Meta(gt=0, le=100, description="metres above 0, up to 100")] | None = None


class Priors(Section, frozen=True, kw_only=True):
    """`[model.priors]`: Gamma priors on the hyperparameters."""

    sd: Gamma | None = None
    length_m: Gamma | None = None
    timescale_s: Gamma | None = None
    noise: Gamma | None = None


class ModelConfig(Section, frozen=True, kw_only=True):
    """`[model]`: the field's model. `edge.mission.model_kinds` says which kind takes which key."""

    kind: KindName = "auto"
    mean: Value | None = None
    trend: Literal["constant", "linear"] = "constant"
    transform: Literal["none", "log"] = "none"
    kernel: KernelName | None = None
    time_kernel: KernelName | None = None
    anchor: Position | None = None
    sd: Magnitude | None = None
    length_m: Metres | None = None
    timescale_s: Seconds | None = None
    learn: Switch = True
    uneven: Switch = True
    isotropic: Switch = True
    priors: Priors = Priors()
    capacity: Annotated[int, Meta(ge=2, le=10_000, description="a whole number from 2 to 10000")] | None = (
        None
    )
    wanted_sd: Magnitude | None = None
    age_s: Seconds | None = None
    radius_m: Metres | None = None
    points: Annotated[int, Meta(ge=2, le=1000, description="a whole number from 2 to 1000")] | None = None
    spacing_m: Metres | None = None
    options: Options = field(default_factory=dict)

    def __hash__(self) -> int:
        return hash(self.kind)

    @property
    def useful_for_s(self) -> float | None:
        """About how long a reading counts, by either key. None for a field that stands still."""
        return self.timescale_s or self.age_s


class GaugeConfig(Hints, frozen=True, kw_only=True):
    """`[gauge]`: the file of a tide table or a logger, which only the station reads, and how to read it."""

    file: Text
    level: Value | None = None


class Prior(Hints, frozen=True, kw_only=True):
    """`[prior]`: samples that the model starts from.

    A user gives a `file`, or several; once loaded, there are only `samples`.
    """

    file: (
        Annotated[
            Text | Annotated[tuple[Text, ...], Meta(min_length=1)],
            Meta(description="the name of a file or a run's folder in quotes, or a list of them"),
        ]
        | None
    ) = None
    samples: Annotated[
        tuple[tuple[Coordinate, Coordinate, Value], ...],
        Meta(max_length=MAX_PRIOR, description=f"a list of up to {MAX_PRIOR} of [x, y, value], in metres"),
    ] = ()
    age_s: Annotated[float, Meta(ge=0, le=1e9, description="a number of seconds, 0 or more")] = 0.0
    older_s: Annotated[
        tuple[Annotated[float, Meta(ge=0, le=1e12)], ...], Meta(description="a list of seconds, 0 or more")
    ] = ()


class PlannerConfig(Section, frozen=True, kw_only=True):
    """`[planner]`: the path planner. `edge.mission.planner_kinds` says which kind takes which key."""

    kind: KindName = "auto"
    step_s: Annotated[float, Meta(ge=1, le=1e6, description="a number of seconds, 1 or more")] | None = None
    targets: Annotated[
        tuple[Position, ...],
        Meta(max_length=MAX_TARGETS, description=f"a list of up to {MAX_TARGETS} points, such as [[50, 80]]"),
    ] = ()
    ahead: Switch = False
    lap_m: Metres | None = None
    criterion: Literal["A", "D"] = "A"
    solver: Literal["admm", "gradient"] = "admm"
    restarts: Annotated[int, Meta(ge=0, le=20, description="a whole number from 0 to 20")] = 5
    cells: Annotated[int, Meta(ge=2, le=1000, description="a whole number from 2 to 1000")] | None = None
    options: Options = field(default_factory=dict)

    def __hash__(self) -> int:
        return hash(self.kind)


class Link(Section, frozen=True, kw_only=True):
    """`[link]`: the MQTT broker, its discovery by mDNS, and how far the radio is expected to reach."""

    broker: Annotated[str, Meta(description='an address in quotes, such as "mqtt://192.168.1.10:1883"')] = (
        "mqtt://localhost:1883"
    )
    mdns: Switch = True
    range_m: Metres | None = None


class Mission(Section, frozen=True, kw_only=True):
    """A whole mission file, and the budgets and defaults that follow from it."""

    format: Annotated[int, Meta(ge=1, description="the mission format's version, 1")] = FORMAT
    area: Area
    survey: Survey
    sensor: Sensor
    quantities: tuple[FurtherQuantity, ...] = ()
    levelling: Levelling = USUAL_LEVELLING
    gauge: GaugeConfig | None = None
    vehicle: Vehicle | None = None
    fleet: Fleet = field(default_factory=Fleet)
    safety: Safety = field(default_factory=Safety)
    model: ModelConfig = field(default_factory=ModelConfig)
    prior: Prior | None = None
    planner: PlannerConfig = field(default_factory=PlannerConfig)
    link: Link = field(default_factory=Link)
    robots: tuple[Robot, ...]

    def __post_init__(self) -> None:
        if (dock := self.fleet.dock) is not None:
            robots = (
                replace(robot, start=dock) if robot.start == NO_START else robot for robot in self.robots
            )
            force_setattr(self, "robots", tuple(robots))

    @property
    def names(self) -> list[str]:
        return [robot.name for robot in self.robots]

    @property
    def dock(self) -> tuple[float, float] | None:
        """`fleet.dock`, or the middle of starts that all lie within one margin, and so mean one jetty."""
        if self.fleet.dock is not None or len(self.robots) < 2:
            return self.fleet.dock
        starts = [robot.start for robot in self.robots]
        if any(math.dist(*pair) > self.fleet.margin_m for pair in combinations(starts, 2)):
            return None
        xs, ys = zip(*starts, strict=True)
        return sum(xs) / len(xs), sum(ys) / len(ys)

    @property
    def has_leases(self) -> bool:
        return self.safety.link_lost == "keep surveying"

    @property
    def plans_on_board(self) -> bool:
        """Whether each robot runs its own executive, model and planner."""
        return self.fleet.mode == "peers" or self.has_leases

    @property
    def access_point(self) -> tuple[float, float]:
        """Where `link.range_m` counts from."""
        return self.dock or self.robots[0].start

    def vehicle_of(self, robot: Robot) -> Vehicle | None:
        """The robot's own keys over those of `[vehicle]`. None where the mission says nothing."""
        if robot.vehicle is None and self.vehicle is None:
            return None
        own, common = robot.vehicle or Vehicle(), self.vehicle or Vehicle()
        vehicle = Vehicle(
            kind=own.kind or common.kind or "twin-boat", length_m=own.length_m or common.length_m
        )
        # A robot of another kind does not inherit a turning circle that it cannot have.
        inherited_m = common.turn_radius_m if vehicle.is_steered or own.kind is None else None
        return replace(vehicle, turn_radius_m=own.turn_radius_m or inherited_m)

    def lag_s(self, name: str | None = None) -> float:
        """Of that robot's probe, or of the slowest. Unless the mission says, its driver does."""
        robots = (robot for robot in self.robots if robot.sensor and name in (None, robot.name))
        return self.sensor.lag_s or max((channels(robot)[0].lag_s for robot in robots), default=0.0)

    @property
    def prior_samples(self) -> list[tuple[float, float, float, float]]:
        """Each as x, y, time and value."""
        prior = self.prior or Prior()
        pairs = zip(prior.samples, prior.older_s or [0.0] * len(prior.samples), strict=True)
        return [(x, y, -(prior.age_s + older_s), value) for (x, y, value), older_s in pairs]

    @property
    def noise(self) -> float:
        """A reading's, once the probe's lag is undone, which takes the difference of two."""
        every_s, lag_s = self.survey.sample_every_s, self.lag_s()
        fade = math.exp(-math.ceil(lag_s / every_s) * every_s / lag_s) if lag_s else 0.0
        return self.sensor.noise * math.hypot(1.0, fade) / (1.0 - fade)

    @property
    def planner_kind(self) -> str:
        """`auto` plans whole routes, unless the mission speaks of single moves."""
        if self.planner.kind != "auto":
            return self.planner.kind
        return "variance" if self.survey.steps or self.planner.step_s or self.planner.ahead else "route"

    @property
    def distance_m(self) -> float:
        """Each robot's limit. A survey that ends on `until_sd` alone gets one too, in case it never does."""
        survey = self.survey
        if survey.distance_m or survey.duration_s or survey.steps:
            return survey.distance_m or math.inf
        region = self.area.region()
        return _FINEST_LANES * math.sqrt(region.area_m2) / len(self.robots) + 2.0 * region.longer_side_m

    @property
    def reserve_m(self) -> float:
        """What a robot keeps back, for going round the others at the dock."""
        return self.fleet.gap_m if self.survey.return_home and len(self.robots) > 1 else 0.0

    @property
    def budget_m(self) -> float:
        """The farthest that one robot can drive in the survey."""
        if self.survey.steps is None:
            return self._unstepped_m
        moves_m = self.survey.steps * self.fleet.speed_m_s * self.step_s
        home_m = min(moves_m, 2.0 * self.area.region().longer_side_m) if self.survey.return_home else 0.0
        return min(self._unstepped_m, moves_m + home_m)

    @property
    def lane_spacing_m(self) -> float:
        """Between the tracks, if all robots drove their budgets in parallel lanes."""
        return self.area.region().area_m2 / (len(self.robots) * self.budget_m)

    @property
    def step_s(self) -> float:
        """How long one planned move lasts: by default, as long as crossing between a lawnmower's lanes.

        Much shorter moves dither in one spot. Much longer ones cannot turn towards what is unknown.
        """
        if self.planner.step_s is not None:
            return self.planner.step_s
        area_m2 = self.area.region().area_m2
        lanes_apart_m, side_m = area_m2 / (len(self.robots) * self._unstepped_m), math.sqrt(area_m2)
        return (
            max(min(max(lanes_apart_m, side_m / 10.0), side_m / 3.0), self.fleet.gap_m) / self.fleet.speed_m_s
        )

    @property
    def _unstepped_m(self) -> float:
        return min(self.distance_m, self.fleet.speed_m_s * (self.survey.duration_s or math.inf))
