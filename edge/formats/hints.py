"""What a user may say about a file, as flags or as keys of a mission. Each overrides one guess."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Column = Annotated[str, Meta(min_length=1, description="a column's name or number, in quotes")]
Day = Annotated[str, Meta(min_length=1, description="a day as YYYY-MM-DD, or a column, in quotes")]
Text = Annotated[str, Meta(min_length=1, description="text in quotes")]
Texts = Annotated[tuple[str, ...], Meta(description='a list of texts in quotes, such as ["a", "b"]')]
Order = Literal["dmy", "mdy", "ymd"]


class Hints(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """Overrides for how a file of samples is read: its columns, units, coordinates, times and encoding."""

    value: Column | None = None
    unit: Text | None = None
    missing: Texts = ()
    only: Texts = ()
    lat: Column | None = None
    lon: Column | None = None
    x: Column | None = None
    y: Column | None = None
    angle_format: Literal["ddmm", "e6", "e7", "semicircles"] | None = None
    crs: Text | None = None
    keep_strays: Annotated[bool, Meta(description="true or false, without quotes")] = False
    time: Column | None = None
    date: Day | None = None
    date_order: Order | None = None
    time_format: Text | None = None
    time_zone: Text | None = None
    shift_s: Annotated[float, Meta(ge=-1e10, le=1e10, description="a number of seconds")] = 0.0
    track: Text | None = None
    track_gap_s: Annotated[float, Meta(ge=0, le=1e9, description="a number of seconds, 0 or more")] = 60.0
    encoding: Text | None = None
    separator: Text | None = None
    decimal: Literal["point", "comma"] | None = None
    header_line: Annotated[int, Meta(ge=0, description="a line's number, or 0 for no header")] | None = None
    columns: Text | None = None
    sheet: Text | None = None
