"""`fieldfleet init`, `check`, `robot` and `compile`. Each imports its work when it runs."""

from importlib.resources import files
from pathlib import Path

import click

from edge.cli.options import PATH, json_option, mission_argument, report
from edge.util.errors import BadInputError


@click.command()
@click.argument("folder", metavar="[DIR]", type=PATH, default=".")
@json_option
def init(folder: Path, as_json: bool) -> None:
    """Write a commented mission and its secrets into DIR."""
    from edge.link.secrets import ensure_logins, secrets_path
    from edge.mission.load import load_mission

    path = folder / "mission.toml"
    if path.exists():
        raise BadInputError(f"{path} already exists, and is left as it is. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(files("edge.mission").joinpath("template.toml").read_bytes())
    except OSError as error:
        raise BadInputError(f"cannot write {path}: {error.strerror}") from None
    ensure_logins(path, load_mission(path))
    text = f"Wrote {path} and {secrets_path(path)}.\nEdit the mission, then run: fieldfleet check {path}"
    report({"mission": str(path), "secrets": str(secrets_path(path))}, text, as_json)


@click.command()
@mission_argument
@json_option
def check(mission_path: Path, as_json: bool) -> None:
    """Validate a mission, and print what it will do and the memory it claims."""
    from edge.mission.load import load_mission

    mission = load_mission(mission_path)

    from edge.cli.review import review, review_text

    result = review(mission, mission_path.parent)
    report(result, f"{mission_path} is valid.\n{review_text(result)}", as_json)


@click.command()
@mission_argument
@click.option("--name", required=True, help="Which of the mission's robots this is.")
@click.option("--broker", metavar="URL", help="mqtt[s]://HOST:PORT, in place of the mission's link.broker.")
@click.option("--journal", type=PATH, metavar="DIR", help="[default: journal/NAME beside the mission]")
@click.option("--start", is_flag=True, help="In peers mode: start the survey, with no station.")
@click.option(
    "--join", is_flag=True, help="In peers mode: drive off when another robot starts, or has started."
)
@click.option(
    "--service", is_flag=True, help="As on a flashed board: take missions over MQTT, and end to try each."
)
def robot(
    mission_path: Path,
    name: str,
    broker: str | None,
    journal: Path | None,
    start: bool,
    join: bool,
    service: bool,
) -> None:
    """Run one robot, on its board, until Ctrl-C."""
    from contextlib import nullcontext

    from edge.link.discovery import broker_of
    from edge.link.secrets import login_of
    from edge.mission.load import find_robot, load_mission
    from edge.robot.agent import require_hardware
    from edge.runtime.process import run_robot
    from edge.runtime.service_hooks import service_hooks
    from edge.util.pacing import interruption

    if start and service:
        raise BadInputError("--start would set the robot off after every restart. Leave it out of a service.")
    with (
        interruption() as leave,
        service_hooks(mission_path, name, leave) if service else nullcontext() as hooks,
    ):
        mission = load_mission(mission_path)
        this = find_robot(mission, name)
        require_hardware(mission, this)
        if (start or join) and mission.fleet.mode != "peers":
            flag = "--start" if start else "--join"
            raise BadInputError(
                f'{flag} needs fleet.mode = "peers". With a station, press Start on its page.'
            )
        address, folder = broker_of(mission, broker), journal or mission_path.parent / "journal" / name
        login = address.login_for(login_of(mission_path, name))
        run_robot(mission, this, address, login, folder, start, leave, join, hooks)


@click.command("compile")
@mission_argument
@click.option("--name", required=True, help="Which of the mission's robots this is.")
@click.option("--check", "only_checks", is_flag=True, help="Compile nothing, and fail if anything needs it.")
@json_option
def compile_ahead(mission_path: Path, name: str, only_checks: bool, as_json: bool) -> None:
    """Check a robot's mission and secrets, and compile now what it would otherwise compile as it starts."""
    from edge.mission.load import load_mission
    from edge.runtime.mission_activation import preflight_check
    from edge.util.memory import peak_mb

    mission = load_mission(mission_path)
    preflight_check(mission_path, mission, name)
    if mission.plans_on_board:  # a robot that a station directs runs no compiled code
        from edge.runtime.compile_guard import compile_for, require_compiled

        (require_compiled if only_checks else compile_for)(mission)
    memory = f" Getting there took {peak:.0f} MB of memory." if (peak := peak_mb()) else ""
    report({"name": name, "peak_mb": peak}, f"{name} is ready to start.{memory}", as_json)
