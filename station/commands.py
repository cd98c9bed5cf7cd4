"""The station's command."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path

import click

from edge.cli import json_option, mission_argument, report
from station.extra import LaptopCommand, broker_option, out_option, port_option, run_folder

log = logging.getLogger(__name__)


@click.command(cls=LaptopCommand)
@mission_argument
@out_option
@broker_option
@port_option
@json_option
def station(mission_path: Path, out: Path | None, broker: str, port: int | None, as_json: bool) -> None:
    """Run the base station until Ctrl-C. Robots hold until you press Start on the page.

    Given the folder of an earlier run of this survey, it carries that run on.
    """
    from edge.mission.load import load_mission
    from edge.pacing import interruption

    mission = load_mission(mission_path)
    with interruption() as leave:
        from edge.link.address import Address
        from edge.mission.review import briefing
        from edge.mission.schema import STATION
        from edge.mission.secrets import ensure_logins
        from station.broker import choose_broker, running_broker
        from station.compiling import compile_core
        from station.coordinator import Phase
        from station.live import LiveStation, new_run
        from station.page.server import serving_page
        from station.runfolder import summary_text, write_run_folder
        from station.store import Store

        chosen, logins, folder = choose_broker(broker), ensure_logins(mission_path, mission), run_folder(out)
        log.info("%s", briefing(mission))
        with (
            running_broker(chosen, Address.parse(mission.link.broker), logins) as address,
            closing(Store.begin(folder, mission, new_run(is_rehearsal=False))) as store,
        ):
            try:
                with ExitStack() as stack:
                    compile_core(mission, leave)
                    live = LiveStation(stack, store, address, address.login or logins[STATION])
                    url = stack.enter_context(serving_page(mission, live, port))
                    stack.callback(live.wind_down)
                    log.info("The page is at %s. Ctrl-C stops the robots and ends the run.", url)
                    while not leave.is_set():
                        live.run(lambda: leave.is_set() or live.view.phase is Phase.FINISHED)
                        if not leave.is_set():
                            live.hub.save(live.clock())
                            log.info("%s", summary_text(write_run_folder(store), folder))
                        live.run(lambda: leave.is_set() or live.view.phase is not Phase.FINISHED)
            finally:
                summary = write_run_folder(store)
    report(summary, summary_text(summary, folder), as_json)
