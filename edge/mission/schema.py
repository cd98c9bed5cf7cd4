"""Every key of a mission. Each type's description is what a user is told when a value is wrong."""

import math
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from edge.geo.frame import LocalFrame
from edge.geo.region import Region

FORMAT = 1
MAX_ROBOTS = 200
STATION = "station"  # the one name that no robot may have

Coordinate = Annotated[float, Meta(ge=-1e7, le=1e7)]
Position = Annotated[tuple[Coordinate, Coordinate], Meta(description="a pair of numbers, such as [10, 10]")]
Metres = Annotated[float, Meta(gt=0, le=1e7, description="a number of metres above 0, without a unit")]
Seconds = Annotated[float, Meta(gt=0, le=1e9, description="a number of seconds above 0, without a unit")]
Magnitude = Annotated[float, Meta(ge=1e-30, le=1e30, description="a number above 0, in the sensor's unit")]
Switch = Annotated[bool, Meta(description="true or false, without quotes")]
Label = Annotated[str, Meta(max_length=60, description="text in quotes, 60 characters at most")]
KernelName = Annotated[str, Meta(max_length=100, description='a name in quotes, such as "matern32"')]
Gamma = Annotated[
    tuple[Magnitude, Magnitude], Meta(description="[shape, scale], both above 0, such as [5, 2]")
]
Port = Annotated[str, Meta(min_length=1, description='a serial port in quotes, such as "/dev/ttyUSB0"')]
Baud = Annotated[int, Meta(ge=1200, le=4_000_000, description="a baud rate of 1200 or more, such as 9600")]


class Section(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    pass


class Origin(Section, frozen=True, kw_only=True):
    lat: Annotated[float, Meta(ge=-90, le=90, description="a latitude in degrees, from -90 to 90")]
    lon: Annotated[float, Meta(ge=-180, le=180, description="a longitude in degrees, from -180 to 180")]


class Area(Section, frozen=True, kw_only=True):
    """A user gives one of `bounds`, `outline` and `polygon`. Once loaded, it is always `polygon`."""

    bounds: (
        Annotated[
            tuple[Coordinate, Coordinate, Coordinate, Coordinate],
            Meta(description="[west, south, east, north] in metres, such as [0, 0, 400, 400]"),
        ]
        | None
    ) = None
    outline: Annotated[str, Meta(min_length=1, description="a GeoJSON file's name, in quotes")] | None = None
    polygon: Annotated[
        tuple[Annotated[tuple[tuple[Coordinate, Coordinate], ...], Meta(min_length=3)], ...],
        Meta(description="a list of rings of 3 or more [x, y] in metres: the outline, then any holes"),
    ] = ()
    origin: Origin | None = None

    def region(self) -> Region:
        return Region(self.polygon)

    def frame(self) -> LocalFrame | None:
        """None where the area is not on the globe."""
        return None if self.origin is None else LocalFrame(self.origin.lat, self.origin.lon)


class Survey(Section, frozen=True, kw_only=True):
    goal: Literal["map"] = "map"
    distance_m: Metres | None = None
    duration_s: Seconds | None = None
    return_home: Switch = True
    sample_every_s: Annotated[float, Meta(ge=0.1, le=1e6, description="a number of seconds, 0.1 or more")] = (
        5.0
    )


class Sensor(Section, frozen=True, kw_only=True):
    noise: Annotated[
        float, Meta(ge=0, le=1e30, description="the standard deviation of one reading, such as 0.05")
    ]
    quantity: Label = "value"
    unit: Label = ""


class Fleet(Section, frozen=True, kw_only=True):
    mode: Literal["station"] = "station"
    speed_m_s: Annotated[float, Meta(ge=0.05, le=10, description="metres a second, from 0.05 to 10")] = 1.0
    separation_m: Annotated[float, Meta(ge=0, le=1e7, description="a number of metres, 0 or more")] = 3.0
    margin_m: Annotated[float, Meta(ge=0.1, le=1e4, description="a number of metres, 0.1 or more")] = 1.5

    @property
    def gap_m(self) -> float:
        """What routes keep between them, so that robots which stray by the margin keep the separation."""
        return self.separation_m + 2.0 * self.margin_m


class Priors(Section, frozen=True, kw_only=True):
    sd: Gamma | None = None
    length_m: Gamma | None = None
    timescale_s: Gamma | None = None
    noise: Gamma | None = None


class Model(Section, frozen=True, kw_only=True):
    """`edge.mission.modelkeys` says which kind takes which key."""

    kind: Literal["auto", "window", "bayes", "mesh", "lattice", "local"] = "auto"
    mean: Annotated[float, Meta(ge=-1e30, le=1e30, description="a number in the sensor's unit")] | None = None
    trend: Literal["constant", "linear"] = "constant"
    transform: Literal["none", "log"] = "none"
    kernel: KernelName | None = None
    time_kernel: KernelName | None = None
    anchor: Position | None = None
    sd: Magnitude | None = None
    length_m: Metres | None = None
    timescale_s: Seconds | None = None
    learn: Switch = True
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


class Planner(Section, frozen=True, kw_only=True):
    kind: Literal["auto", "variance", "lawnmower", "random"] = "auto"
    step_s: Annotated[float, Meta(ge=1, le=1e6, description="a number of seconds, 1 or more")] | None = None


class Link(Section, frozen=True, kw_only=True):
    broker: Annotated[str, Meta(description='an address in quotes, such as "mqtt://192.168.1.10:1883"')] = (
        "mqtt://localhost:1883"
    )


class RoboClawDevice(Section, frozen=True, kw_only=True):
    """Motor 1 is the left one. Positive counts drive forward."""

    port: Port
    counts_per_m: Annotated[
        float, Meta(ge=1, le=1e7, description="encoder counts for each metre driven, from 1 to 10000000")
    ]
    track_m: Annotated[float, Meta(gt=0, le=10, description="the metres between the wheels, up to 10")]
    kind: Literal["roboclaw"] = "roboclaw"
    baud: Annotated[int, Meta(ge=9600, le=460_800, description="a baud rate from 9600 to 460800")] = 38400
    address: Annotated[int, Meta(ge=128, le=135, description="a whole number from 128 to 135")] = 128


class NmeaDevice(Section, frozen=True, kw_only=True):
    port: Port
    kind: Literal["nmea"] = "nmea"
    baud: Baud = 38400


class TextDevice(Section, frozen=True, kw_only=True):
    port: Port
    kind: Literal["text"] = "text"
    baud: Baud = 9600
    column: Annotated[int, Meta(ge=1, le=64, description="which number on the line, from 1 to 64")] = 1


Device = RoboClawDevice | NmeaDevice | TextDevice
Role = Literal["drive", "position", "sensor"]
ROLES: tuple[Role, ...] = ("drive", "position", "sensor")


class Robot(Section, frozen=True, kw_only=True):
    # Names become MQTT topics, logins and CSV cells, so they hold nothing with a meaning there.
    name: Annotated[
        str,
        Meta(
            pattern=r"\A[A-Za-z0-9][A-Za-z0-9_-]{0,31}\Z",
            description='a name in quotes, of up to 32 letters (a-z), digits, - or _, such as "heron"',
        ),
    ]
    start: Position
    drive: RoboClawDevice | None = None
    position: NmeaDevice | None = None
    sensor: TextDevice | None = None

    @property
    def devices(self) -> dict[Role, Device]:
        """The devices that the mission names."""
        return {role: device for role in ROLES if (device := getattr(self, role)) is not None}


class Mission(Section, frozen=True, kw_only=True):
    format: Annotated[int, Meta(ge=1, description="the mission format's version, 1")] = FORMAT
    area: Area
    survey: Survey
    sensor: Sensor
    fleet: Fleet = field(default_factory=Fleet)
    model: Model = field(default_factory=Model)
    planner: Planner = field(default_factory=Planner)
    link: Link = field(default_factory=Link)
    robots: tuple[Robot, ...]

    @property
    def names(self) -> list[str]:
        return [robot.name for robot in self.robots]

    @property
    def range_m(self) -> float:
        """The farthest that one robot can drive within the survey's budget."""
        by_time = self.fleet.speed_m_s * (self.survey.duration_s or math.inf)
        return min(self.survey.distance_m or math.inf, by_time)
