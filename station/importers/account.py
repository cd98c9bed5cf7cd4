"""What a reader understood of a file, so that its owner can see a wrong guess."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from edge.util.text import plain

_LISTED = 8


@dataclass
class Account:
    """A record of how a file was read: its format, its columns and the rows dropped."""

    file: str
    format: str = ""
    spelling: list[str] = field(default_factory=list)  # encoding, separator and the like
    position: list[str] = field(default_factory=list)  # the columns: latitude and longitude, or x and y
    position_as: str = ""
    time: list[str] = field(default_factory=list)
    time_as: str = ""
    time_zone: str | None = None
    units: dict[str, str] = field(default_factory=dict)  # by measured column
    unused: list[str] = field(default_factory=list)  # columns
    rows: int = 0
    dropped: dict[str, dict[str, int]] = field(default_factory=dict)  # by reason: `count`, `first_line`
    notes: list[str] = field(default_factory=list)

    def drop(self, reason: str, count: int, first_line: int) -> None:
        self.dropped.setdefault(reason, {"count": 0, "first_line": first_line})["count"] += count

    @property
    def lost(self) -> int:
        return sum(rows["count"] for rows in self.dropped.values())

    def losses(self) -> Iterator[str]:
        for reason, rows in self.dropped.items():
            where = f"{'at' if rows['count'] == 1 else 'from'} line {rows['first_line']}"
            yield f"{rows['count']:,} {reason}{f' ({where})' if rows['first_line'] else ''}"

    def text(self) -> str:
        values = [name if unit in name else f"{name} [{unit}]" for name, unit in self.units.items()]
        zone = f"; {self.time_zone}" if self.time_zone else ""
        facts = [
            ("position", _columns(self.position, self.position_as)),
            ("time", _columns(self.time, self.time_as) + zone),
            ("values", _some(values) or "none"),
            *([("unused", _some(self.unused))] if self.unused else []),
            ("rows", f"{self.rows - self.lost:,} kept of {self.rows:,}"),
            *(("left out", loss) for loss in self.losses()),
            *(("note", note) for note in self.notes),
        ]
        title = f"Read {self.file} as {', '.join([self.format, *self.spelling])}."
        lines = [title, *(f"  {name:<9}{fact}" for name, fact in facts)]
        return "\n".join(plain(line, 999) for line in lines)


def _some(names: list[str]) -> str:
    return "; ".join(names[:_LISTED] + [f"and {len(names) - _LISTED} more"] * (len(names) > _LISTED))


def _columns(names: list[str], meaning: str) -> str:
    quoted = " and ".join(f'"{name}"' for name in names)
    return ", as ".join(filter(None, [quoted, meaning])) or "none"
