"""`fieldfleet crowd`. It imports its work when it runs."""

import logging

import click

from edge.cli.options import json_option, report
from edge.util.errors import RunError
from hil.commands.options import Between, seed_option
from station.commands.options import LaptopCommand


@click.command(cls=LaptopCommand)
@click.option("--peers", is_flag=True, help="Count each peer's radio traffic, in virtual time.")
@click.option("--robots", type=click.IntRange(2, 200), default=100, show_default=True)
@click.option("--minutes", type=Between(0.05, 600), default=2.0, show_default=True)
@click.option(
    "--spacing",
    "spacing_m",
    type=Between(20, 2000),
    default=100.0,
    show_default=True,
    help="Of the starts, in metres.",
)
@click.option("--planner", metavar="KIND", default="auto", show_default=True)
@click.option("--broker", type=click.Choice(["auto", "mosquitto", "embedded"]), default="auto")
@seed_option
@json_option
def crowd(
    peers: bool,
    robots: int,
    minutes: float,
    spacing_m: float,
    planner: str,
    broker: str,
    seed: int,
    as_json: bool,
) -> None:
    """Check that one station keeps up with a large fleet, over a real broker on this machine."""
    from edge.util.pacing import interruption
    from hil.crowd.fleet import crowd_mission
    from hil.crowd.load import load_text, measure_load
    from hil.crowd.traffic import measure_traffic, traffic_text
    from station.commands.compiling import compile_core
    from station.link.broker import choose_broker

    logging.getLogger("station.hub.logbook").setLevel(logging.ERROR)  # or its lines bury the result
    duration_s = 60.0 * minutes
    mission = crowd_mission(robots, spacing_m, planner, peers, duration_s)
    with interruption() as leave:
        compile_core(mission, leave)
        if peers:
            result = measure_traffic(mission, duration_s, seed, leave)
        else:
            result = measure_load(mission, duration_s, choose_broker(broker), seed, leave)
    report(result, traffic_text(result) if peers else load_text(result), as_json)
    if result.get("failures"):
        raise RunError("; ".join(result["failures"]) + ".")
