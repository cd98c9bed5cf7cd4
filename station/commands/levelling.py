"""The flags that tell of a survey's sources, which `map`, `diff` and `export` share."""

from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

import click

from edge.cli.options import PATH
from station.commands.reading import Command

_GAUGE = (
    click.option("--gauge", type=PATH, metavar="FILE", help="Take off this series, such as a tide gauge's."),
    click.option(
        "--gauge-level", type=float, metavar="VALUE", help="Map as at this reading.  [default: its mean]"
    ),
    click.option("--gauge-value", metavar="COLUMN", help="The gauge's column, if it has several."),
    click.option("--gauge-date", metavar="YYYY-MM-DD", help="The gauge's first day, if its times have none."),
)
_SOURCES = (
    click.option("--keep-flagged", is_flag=True, help="Do not test for a stuck or dry probe, or spikes."),
    click.option("--no-levelling", is_flag=True, help="Learn no offsets, drifts or delays."),
    click.option(
        "--offset", "offsets", metavar="SOURCE=VALUE", multiple=True, help="It reads this much too high."
    ),
    click.option("--tide", is_flag=True, help="The whole water changed, even if no crossing shows it."),
)


def gauge_options(command: Command) -> Command:
    """The command gets them as one argument, `gauge`."""

    @wraps(command)
    def with_gauge(
        gauge: Path | None,
        gauge_level: float | None,
        gauge_value: str | None,
        gauge_date: str | None,
        **rest: Any,
    ) -> None:
        from station.results.gauge import GaugeOptions

        (options := GaugeOptions(gauge, gauge_level, gauge_value, gauge_date)).check()
        command(gauge=options, **rest)

    return _with(_GAUGE, with_gauge)


def source_options(command: Command) -> Command:
    """The command gets them, the gauge's and any `--reference` as one argument, `sources`."""

    @wraps(command)
    def with_sources(
        keep_flagged: bool, no_levelling: bool, offsets: tuple[str, ...], tide: bool, **rest: Any
    ) -> None:
        from station.mapping.sources import SourceOptions

        reference, gauge = rest.pop("reference", None), rest.pop("gauge")
        sources = SourceOptions(not no_levelling, reference, offsets, tide, gauge, not keep_flagged)
        command(sources=sources, **rest)

    return _with(_SOURCES, gauge_options(with_sources))


def _with(options: Sequence[Callable[[Command], Command]], command: Command) -> Command:
    for option in reversed(options):
        command = option(command)
    return command
