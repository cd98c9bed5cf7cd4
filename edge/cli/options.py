"""Arguments, options and output that the commands of all three packages share."""

import json
from collections.abc import Mapping
from pathlib import Path

import click

PATH = click.Path(path_type=Path)
mission_argument = click.argument("mission_path", metavar="MISSION", type=PATH)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")


def report(result: Mapping[str, object], text: str, as_json: bool) -> None:
    """A command's result is all that goes to standard output."""
    click.echo(json.dumps(result, allow_nan=False) if as_json else text)
