"""Egret is in a stranger's hands: its key is good, and it keeps every warrant that it has seen."""

import pytest

from edge.auth.command_proof import ProofSigner, ProofVerifier
from edge.auth.envelope import Envelope
from edge.auth.keys import Keyring
from edge.link.secrets import new_logins
from edge.protocol.fleet_command import CommandVersion
from edge.protocol.messages import Phase
from tests.edge.link.parties import Fleet, beacon, decree
from tests.edge.link.test_verifier import HALT
from tests.support import mission, robots_at

GO, STOP = Phase.SURVEYING, Phase.STOPPED


def launch(fleet, joining=()):
    station = fleet.boot("station")
    robots = [fleet.boot(name, joins=name in joining) for name in fleet.names]
    for robot in robots:
        fleet.tell(robot, beacon(robot.name))
    return station, *robots


def rule(fleet, station, robots, number, phase):
    """The operator commands, and the robots show it in their beacons. Returns the warrant."""
    station.verifier.proofs.authorise(phase)
    for robot in robots:
        assert robot in fleet.tell(station, decree(robot.name, number, phase))
    warrant = Envelope.on(fleet.tape[-1]).warrant
    for robot in robots:
        fleet.tell(robot, beacon(robot.name, number, phase))
    return warrant


def believers(fleet, sender, number, phase, warrant=None, run=5):
    heard = fleet.tell(sender, beacon(sender.name, number, phase, run, driven_m=3.0), warrant)
    assert len(heard) == len(fleet.parties) and {message.driven_m for message in heard.values()} == {3.0}
    return {party.name for party, message in heard.items() if message.decree and party is not sender}


@pytest.fixture
def fleet():
    return Fleet()


def test_a_ruling_reaches_by_way_of_beacons_those_that_missed_the_decree(fleet):
    station, heron, egret, _ = launch(fleet)
    rule(fleet, station, [heron], 1, GO)
    fleet.parties.remove(station)
    fleet.parties.remove(heron)
    assert believers(fleet, egret, 1, GO) == {"grebe"}


@pytest.mark.parametrize("phase", list(Phase))
def test_a_ruling_with_no_fitting_warrant_is_stripped_from_its_beacon(fleet, phase):
    station, *robots = launch(fleet, joining=["grebe"])
    warrant = rule(fleet, station, robots, 1, STOP)
    for offered in ("", warrant, "A" * len(warrant)):
        assert believers(fleet, robots[1], 2, phase, offered) == set()


@pytest.mark.parametrize("phase", [GO, STOP])
def test_a_warrant_from_another_day_holds_for_nobody(fleet, phase):
    station, *robots = launch(fleet)
    warrant = rule(fleet, station, robots, 9, phase)
    egret, station, *others = robots[1], *map(fleet.boot, ["station", "heron", "grebe"])
    for robot in others:
        fleet.tell(robot, beacon(robot.name))
    assert believers(fleet, egret, 9, phase, warrant) == {"station"}
    assert station.seal(decree("heron", 9, phase)) is None  # though its logic would pass that on
    rule(fleet, station, others, 2, Phase.PAUSED)
    assert believers(fleet, egret, 9, phase, warrant) == set()


def test_a_robots_own_start_moves_only_those_that_may_join(fleet):
    station, _, egret, _ = launch(fleet, joining=["grebe"])
    assert believers(fleet, egret, 1, GO) == {"station", "grebe"}
    assert station.seal(decree("heron", 1, GO)) is None
    assert believers(fleet, egret, 2, GO) == believers(fleet, egret, 1, STOP) == set()


@pytest.mark.parametrize("stopped_by", ["halt", "decree", "beacon"])
def test_no_robot_can_start_one_that_may_join_once_it_is_stopped(fleet, stopped_by):
    station, *robots = launch(fleet)
    old = rule(fleet, station, robots, 9, GO)
    station, heron, egret, grebe = launch(fleet)
    rule(fleet, station, [grebe], 1, STOP)
    heron = fleet.boot("heron", joins=True)
    if stopped_by == "beacon":
        assert "heron" in believers(fleet, grebe, 1, STOP)
    else:
        assert heron in fleet.tell(station, HALT if stopped_by == "halt" else decree("heron", 1, STOP))
    assert believers(fleet, egret, 9, GO, old) == believers(fleet, egret, 1, GO, run=6) == set()


@pytest.mark.parametrize("joins", [False, True])
def test_a_restarted_robot_takes_up_the_run_from_its_fellows_only_if_it_may_join(fleet, joins):
    station, *robots = launch(fleet)
    rule(fleet, station, robots, 3, GO)
    fleet.boot("heron", joins)
    assert ("heron" in believers(fleet, robots[2], 3, GO)) == joins


def test_a_restarted_station_passes_on_the_ruling_that_two_robots_hold(fleet):
    station, *robots = launch(fleet)
    rule(fleet, station, robots, 3, GO)
    station, heron = fleet.boot("station"), fleet.boot("heron")
    for robot, is_passed_on in [(robots[1], False), (robots[2], True)]:
        assert "station" in believers(fleet, robot, 3, GO)
        assert (heron in fleet.tell(station, decree("heron", 3, GO))) == is_passed_on


@pytest.mark.parametrize("names", [["heron"], ["heron", "egret"]], ids=len)
def test_a_station_hears_of_a_stop_from_a_terminal_and_can_lift_it(names):
    station, *robots = launch(fleet := Fleet(names))
    rule(fleet, station, robots, 1, GO)
    stop = fleet.boot("station", beside=True)
    for robot in robots:
        fleet.tell(robot, beacon(robot.name, 1, GO))
    rule(fleet, stop, robots, 1001, STOP)
    fleet.parties.remove(stop)
    assert "station" in believers(fleet, robots[0], 1001, STOP)
    rule(fleet, station, robots, 1002, GO)


def test_a_command_that_has_been_obeyed_lets_the_station_sign_nothing_more(fleet):
    station, *robots = launch(fleet)
    old = rule(fleet, station, robots, 9, GO)
    station, heron, egret, grebe = launch(fleet)
    rule(fleet, station, [heron, egret, grebe], 1, GO)
    fleet.now_s += 60  # in which only egret is heard
    assert "station" in believers(fleet, egret, 9, GO, old)
    assert station.seal(decree("heron", 9, GO)) is None


def crowd_under_way(count):
    """A station's ruling that two of its robots hold, and a station that starts afterwards."""
    names = [f"r{index}" for index in range(count)]
    keys = new_logins(
        mission(robots=robots_at(*[(5 + 9 * (n % 10), 5 + 7 * (n // 10)) for n in range(count)]))
    )
    keyring, command_version = Keyring(keys["station"].keys), CommandVersion(2, GO, 5)
    first, later = (ProofSigner(keyring, names, lambda *_: 7) for _ in range(2))
    first.authorise(GO)
    bearers = [ProofVerifier(keyring, place, 7, joins=False) for place in range(2)]
    for proof_verifier in bearers:
        proof_verifier.hear_station(command_version, first.proof_for(command_version, 0.0))
    return command_version, bearers, later


def shown(proof_verifier, command_version, from_s, to_s):
    return [proof_verifier.proof_for(command_version, beat / 2) for beat in range(2 * from_s, 2 * to_s)]


def test_a_large_fleet_spends_no_more_on_warrants_than_one_of_sixteen():
    totals = {}
    for count in (16, 17, 100):
        command_version, (proof_verifier, _), _ = crowd_under_way(count)
        assert all(shown(proof_verifier, command_version, 0, 5))
        totals[count] = sum(map(len, shown(proof_verifier, command_version, 10, 80)))
    assert totals[16] == 140 * (86 + 4 * 16) and 0 < totals[100] < totals[16] > totals[17]


def test_in_a_large_fleet_one_who_is_behind_is_shown_the_warrant_at_once():
    command_version, (proof_verifier, _), _ = crowd_under_way(100)
    assert not all(shown(proof_verifier, command_version, 0, 20))
    proof_verifier.believes(CommandVersion(1, STOP, 5), "", "r9", 7, 20.0)
    assert all(shown(proof_verifier, command_version, 20, 25))


def test_a_later_station_keeps_its_witnesses_between_their_warrants():
    command_version, bearers, station = crowd_under_way(100)
    assert not station.believes(command_version, "", "r0", 7, 0.0)
    for place, proof_verifier in enumerate(bearers):
        assert all(
            station.believes(command_version, each, f"r{place}", 7, 0.0)
            for each in shown(proof_verifier, command_version, 0, 9)
        )
    assert station.proof_for(command_version, 9.0)
    assert not station.believes(CommandVersion(3, GO, 5), "", "r0", 7, 9.0)
