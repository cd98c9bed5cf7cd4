"""Which writer a file's extension means. Each is imported only when it is used."""

from collections.abc import Sequence
from pathlib import Path

from edge.util.errors import BadInputError
from station.formats.account import Account
from station.formats.sheet import Sheet

MAP_SUFFIXES = (".tif", ".tiff", ".nc", ".geojson", ".csv", ".png", ".html")


def make_room(out: Path, suffixes: Sequence[str]) -> None:
    """Refuses a name that cannot be written, before any long work."""
    if out.suffix.lower() not in suffixes or out.is_dir():
        *others, last = suffixes
        kinds = f"{', '.join(others)} or {last}" if others else last
        raise BadInputError(f"--out must name a {kinds} file, not {out}.")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInputError(f"cannot write {out}: {error.strerror}.") from None


def write_map(out: Path, sheet: Sheet, account: Account | None = None) -> None:
    """Only a report needs the account. A file that is there stays as it was until the new one is whole."""
    make_room(out, MAP_SUFFIXES)
    match out.suffix.lower():
        case ".tif" | ".tiff":
            from station.formats.geotiff import write_geotiff

            write_geotiff(out, sheet)
        case ".nc":
            from station.formats.netcdf import write_netcdf

            write_netcdf(out, sheet)
        case ".geojson":
            from station.formats.geojson import write_cell_points

            write_cell_points(out, sheet)
        case ".csv":
            from station.formats.csvfile import write_cells

            write_cells(out, sheet)
        case ".png":
            from station.formats.picture import write_picture

            write_picture(out, sheet)
        case ".html":
            from station.formats.report import write_report

            assert account is not None, "a report needs an account"
            write_report(out, sheet, account)
