"""The `fieldfleet` command. Each package adds its subcommands through entry points."""

import atexit
import gc
import logging
import os
import platform
import sys
from importlib.metadata import entry_points
from importlib.util import find_spec

import click

from edge.util.errors import BadInputError, RunError


class _Commands(click.Group):
    """A click group that loads its subcommands lazily from entry points."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(entry_points(group="fieldfleet.commands").names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        found = entry_points(group="fieldfleet.commands", name=cmd_name)
        return next((entry.load() for entry in found), None)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fieldfleet")
def fieldfleet() -> None:
    """Map a field with a few small robots. Try `fieldfleet demo` first."""
    if find_spec("numba") is None:
        raise RunError(
            f"fieldfleet needs numba, which is missing on this {platform.system()} ({platform.machine()}). "
            "It has wheels for 64-bit Linux and Windows, and for macOS on Apple silicon. It has none for an "
            "Intel Mac or a 32-bit system, where a 64-bit Linux is the way."
        )


def main() -> None:
    # Our matrices are small, and BLAS threads that spin while they wait would starve the control loops.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # or Python takes most of a second to search numba's objects for cycles
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # a console that lacks "°" is no reason to fail
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    for package in ("edge", "station", "hil"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        fieldfleet(prog_name="fieldfleet")
    except (BadInputError, RunError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, BadInputError) else 1)
