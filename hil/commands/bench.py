"""`fieldfleet bench`. It imports its work when it runs."""

import logging
import platform
from dataclasses import asdict
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edge.cli.options import PATH, json_option, report
from station.commands.options import LaptopCommand

if TYPE_CHECKING:
    from hil.bench.race import Row

log = logging.getLogger(__name__)

PARTS = {
    "slide": "window.slide_rows",
    "map": "window.map_rows",
    "fit": "window.fit_rows",
    "entropy": "entropy.entropy_rows",
    "lattice": "lattice.lattice_rows",
    "threads": "threads.thread_rows",
    "gstat": "gstat.gstat_rows",
    "growth": "growth.growth_rows",
    "steady": "steady.steady_rows",
    "vectors": "vectors.vector_rows",
    "startup": "startup.startup_rows",
    "launch": "launch.launch_rows",
    "motors": "motors.motor_rows",
}
_LIBRARIES = ("numba", "numpy", "scipy", "scikit-learn", "scikit-sparse")


@click.command(cls=LaptopCommand)
@click.option("--only", type=click.Choice(list(PARTS)), multiple=True, help="Run this part; may be repeated.")
@click.option("--rounds", type=click.IntRange(1, 25), default=9, show_default=True, help="Of each race.")
@click.option("--soundings", type=PATH, metavar="FILE", help="To race gstat on.  [default: made-up ones]")
@json_option
def bench(only: tuple[str, ...], rounds: int, soundings: Path | None, as_json: bool) -> None:
    """Time the core beside its peers. All parts take a few minutes, and need an idle machine."""
    from threadpoolctl import threadpool_limits

    from hil.bench.race import lines_of

    rows: list[tuple[str, Row]] = []
    for part in dict.fromkeys(only or PARTS):
        log.info("Measuring %s.", part)
        module, function = PARTS[part].split(".")
        measure = getattr(import_module(f"hil.bench.{module}"), function)
        inputs = (soundings,) if part == "gstat" else ()
        with threadpool_limits(1):  # after the import, which loads BLAS
            rows += [(part, row) for row in measure(rounds, *inputs)]
    result = {
        "machine": platform.machine(),
        "python": platform.python_version(),
        "versions": {name: _version(name) for name in _LIBRARIES},
        "rounds": rounds,
        "rows": [{"part": part, **asdict(row), "is_met": row.is_met} for part, row in rows],
    }
    ending = f"Times are medians of up to {rounds} alternating rounds, on {platform.machine()}."
    report(result, "\n".join([*lines_of([row for _, row in rows]), ending]), as_json)


def _version(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None
