"""Logged samples: reading them as `import` does, and mapping them as `map` does."""

import os
from pathlib import Path
from typing import Any

from edge.formats.hints import Hints
from edge.util.errors import BadInputError
from edge.util.tables import as_table
from edge.util.validation import convert
from fieldfleet._errors import plain_errors, whole
from fieldfleet._missions import File
from fieldfleet._tables import Map, Table, is_table, read_table, scratch, write_table
from station.formats.sheet import Sheet
from station.formats.writers import write_map
from station.mapping.cleaning import clean_samples
from station.mapping.job import Job
from station.mapping.sources import SourceOptions
from station.mapping.summary import map_text
from station.results.gauge import GaugeOptions


@plain_errors
def read_samples(path: File, **flags: Any) -> Table:
    """A log of any kind, as the columns that `fieldfleet import` writes. Its flags are keywords."""
    with scratch() as folder:
        _, text = clean_samples(Path(path), folder / "samples.csv", _hints(flags))
        table = read_table(folder / "samples.csv")
    table.about = text.rpartition("\n")[0]  # its last line names the file
    return table


@plain_errors
def map_samples(
    *sources: Any,
    outline: File | None = None,
    part: str | None = None,
    shore_value: float | None = None,
    cells: int | None = None,
    log: bool = False,
    when: str | float | None = None,
    no_time: bool = False,
    keep_flagged: bool = False,
    no_levelling: bool = False,
    reference: str | None = None,
    offset: dict[str, float] | None = None,
    tide: bool = False,
    gauge: File | None = None,
    gauge_level: float | None = None,
    gauge_value: str | None = None,
    gauge_date: str | None = None,
    **flags: Any,
) -> Map:
    """Map files, runs' folders, tables or DataFrames. The keywords are the flags of `fieldfleet map`."""
    if not sources:
        raise BadInputError("give map_samples a file or a table to map.")
    series = GaugeOptions(None if gauge is None else Path(gauge), gauge_level, gauge_value, gauge_date)
    series.check()
    offsets = tuple(f"{name}={amount}" for name, amount in (offset or {}).items())
    sheets: list[Sheet] = []

    def keep(out: Path, sheet: Sheet, _: object) -> None:
        sheets.append(sheet)
        write_map(out, sheet)

    with scratch() as folder:
        files = [
            write_table(folder / f"table {number}.csv", source) if is_table(source) else Path(source)
            for number, source in enumerate(sources, start=1)
        ]
        job = Job(
            files=files,
            out=folder / "map.csv",
            hints=_hints(flags),
            at=None,
            outline=None if outline is None else Path(outline),
            part=part,
            cells=(500 if outline else 200) if cells is None else whole("cells", cells, 2, 3000),
            log=log,
            with_time=not no_time,
            when=None if when is None else str(when),
            shore_value=shore_value,
            sources=SourceOptions(not no_levelling, reference, offsets, tide, series, not keep_flagged),
            write=keep,
        )
        summary = job.run(lambda *_: lambda _: None)
        lines = [line for line in map_text(summary).splitlines() if str(job.out) not in line]
        about = "\n".join(lines).replace(f"{folder}{os.sep}", "")
        return Map(read_table(job.out), sheets[0], summary | {"out": None}, about)


def _hints(flags: dict[str, Any]) -> Hints:
    """A flag that may be repeated takes one text or a list."""
    table = {key: value for key, value in as_table(flags).items() if value is not None}
    for key in table.keys() & {"missing", "only"}:
        table[key] = [str(one) for one in (table[key] if isinstance(table[key], list) else [table[key]])]
    return convert(table, Hints)
