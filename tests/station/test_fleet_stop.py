from edge.protocol.fleet_command import CommandVersion
from edge.protocol.messages import FleetCommand, Halt, Phase, State
from station.fleet.fleet_stop import FleetStop
from tests.edge.link.parties import beacon, status


def test_a_halt_follows_the_latest_boot_and_is_repeated_until_the_status_shows_it():
    halting = FleetStop(["heron", "egret"], False, 77)
    assert halting.step(0.0, [None]) == []
    assert halting.step(0.1, [status("heron")]) == [Halt(robot="heron", boot=7, halt=77, echo_s=1.0)]
    assert sum(len(halting.step(0.1 + 0.0101 * k, [])) for k in range(1, 101)) == 5
    rebooted = status("heron", boot=8, uptime_s=0.5, state=State.STOPPED)
    assert halting.step(2.0, [rebooted]) == [Halt(robot="heron", boot=8, halt=77, echo_s=0.5)]
    assert halting.step(3.0, [status("heron", boot=8, halt=77, state=State.STOPPED), rebooted]) == []
    assert halting.unconfirmed() == halting.unheard() == ["egret"]


def test_among_peers_a_decree_outranks_the_highest_heard_and_keeps_its_run():
    halting = FleetStop(["heron", "egret"], True, 77)
    halting.step(0.0, [beacon("heron", run=0)])
    for now_s, number in [(1.0, 4), (2.0, 5000)]:
        heard = beacon("egret", number, Phase.SURVEYING, uptime_s=now_s)
        (command_version,) = {
            CommandVersion.of(m) for m in halting.step(now_s, [heard]) if isinstance(m, FleetCommand)
        }
        assert command_version.outranks(CommandVersion.of(heard)) and command_version[1:] == (
            Phase.STOPPED,
            5,
        )
    halted = [status(name, halt=77, state=State.STOPPED) for name in ("heron", "egret")]
    halting.step(3.0, [*halted, beacon("heron", *command_version, uptime_s=3.0)])
    assert halting.unconfirmed() == ["egret"]
    halting.step(
        4.0, [beacon("egret", command_version.number + 1, Phase.STOPPED, uptime_s=4.0)]
    )  # another terminal's
    halting.step(5.0, [beacon("heron", command_version.number + 1, Phase.STOPPED, uptime_s=5.0)])
    assert halting.unconfirmed() == []
