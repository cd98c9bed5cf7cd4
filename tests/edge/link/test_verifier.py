import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from edge.auth.envelope import Envelope
from edge.auth.keys import new_private_key, public_key_of
from edge.auth.sessions import RECENT_S
from edge.auth.verifier import Refusal
from edge.mission.schema import MAX_ROBOTS
from edge.protocol.messages import Ack, Duty, Halt, Mode, Order, Phase, Readings, RobotDuty, Targets
from edge.protocol.topics import BURST_S, HELLO, LISTEN, MAX_SEAL_BYTES, ROSTER, TOPICS, Packet, pack
from tests.edge.link.parties import Fleet, beacon, count_verifications, decree, status
from tests.support import ROOT, sample

HALT = Halt(robot="heron", boot=7, halt=3, echo_s=1.0)
COMMANDS = [
    Order(robot="heron", boot=7, run=5, time_s=0.0, echo_s=1.0, mode=Mode.SURVEY),
    HALT,
    Ack(robot="heron", boot=7, seqs=(0,)),
    decree("heron", 1, Phase.SURVEYING),
    RobotDuty(robot="heron", boot=7, duty=Duty.PAUSED),
    Targets(robot="heron", boot=7, points=((1.0, 2.0),)),
]
REPORTS = [status("heron"), sample(0), beacon("heron")]
LETTER = Readings(robot="heron", boot=7, to="grebe", run=5, first=0, oldest=0, rows=())


@pytest.fixture
def fleet():
    fleet = Fleet()
    fleet.station, fleet.heron, fleet.egret, fleet.grebe = map(fleet.boot, ["station", *fleet.names])
    fleet.station.verifier.proofs.authorise(Phase.SURVEYING)
    for robot in (fleet.heron, fleet.egret, fleet.grebe):
        fleet.tell(robot, beacon(robot.name))
    return fleet


def converse(fleet):
    for message in COMMANDS:
        assert fleet.tell(fleet.station, message) == {fleet.heron: message}
    for message in REPORTS:
        assert fleet.tell(fleet.heron, message)[fleet.station] == message
    assert fleet.tell(fleet.heron, LETTER) == {fleet.grebe: LETTER}


def test_a_sealed_message_is_one_flat_json_object(fleet):
    plain, sealed = (json.loads(p.payload) for p in (pack(sample(0)), fleet.heron.seal(sample(0))))
    assert sealed.items() > plain.items()
    assert sealed.keys() - plain.keys() == {"session", "sent_us", "roster", "signature", "tags"}


@pytest.mark.parametrize("message", [*COMMANDS, *REPORTS, LETTER], ids=lambda m: type(m).__name__)
def test_a_robots_key_speaks_for_no_other(fleet, message):
    assert fleet.tell(fleet.egret, message) == {}
    assert fleet.publish(pack(message)) == {}
    converse(fleet)


@pytest.mark.parametrize("names", [["egret", "grebe"], ["grebe", "egret", "heron"]], ids=str)
def test_a_robot_whose_place_in_the_mission_has_changed_still_hears_the_station(fleet, names):
    fleet.names = names
    station, halt = fleet.boot("station"), replace(HALT, robot="grebe")
    assert fleet.tell(station, halt) == {fleet.grebe: halt}
    assert fleet.tell(fleet.grebe, status("grebe")) == {station: status("grebe")}


def test_a_right_tag_does_not_stand_in_for_the_signature(fleet):
    fleet.station.keyring.sign = fleet.egret.keyring.sign
    assert fleet.tell(fleet.station, HALT) == {}


@given(st.data())
def test_no_change_to_a_sealed_packet_gets_through(data):
    fleet = Fleet(["heron"])
    station, heron = map(fleet.boot, ["station", "heron"])
    fleet.tell(station, HALT)
    packet = station.seal(HALT)
    start = data.draw(st.integers(0, len(packet.payload)))
    end = data.draw(st.integers(start, min(start + 8, len(packet.payload))))
    changed = packet.payload[:start] + data.draw(st.binary(max_size=8)) + packet.payload[end:]
    assert changed == packet.payload or heron.hear(packet._replace(payload=changed)) is None
    assert heron.hear(packet._replace(topic="fleet/heron/cmd/order")) is None
    assert heron.hear(packet) == HALT


@pytest.mark.parametrize("later_s", [0.0, 86400.0])
@pytest.mark.parametrize("rebooted", [[], ["station"], ["heron"], ["station", "heron", "grebe"]], ids=str)
def test_a_recording_of_everything_does_nothing_when_played_again(fleet, rebooted, later_s):
    converse(fleet)
    assert fleet.tell(fleet.heron, beacon("heron", 1, Phase.SURVEYING))[fleet.grebe].decree == 1
    tape = list(fleet.tape)
    fleet.now_s += later_s
    for name in rebooted:
        setattr(fleet, name, fleet.boot(name, joins=True))
    fleet.station.verifier.proofs.authorise(Phase.SURVEYING)
    for _ in range(2):  # before the parties have met again, and after
        for packet in tape:
            fleet.now_s += 0.01
            assert fleet.publish(packet) == {}
        converse(fleet)


def test_a_message_that_was_held_back_is_good_only_while_it_is_recent(fleet):
    first, second = fleet.station.seal(HALT), fleet.station.seal(HALT)
    fleet.now_s += RECENT_S - 1
    assert fleet.heron.hear(first) == HALT
    fleet.now_s += 2
    assert fleet.heron.hear(second) is None and fleet.heron.hear(second) is None
    assert fleet.heron.hear(fleet.station.seal(HALT)) == HALT


@given(st.lists(st.integers(0, 59), max_size=150))
def test_with_loss_repeats_and_overtaking_each_message_that_arrives_is_taken_once(arrivals):
    fleet = Fleet(["heron"])
    station, heron = map(fleet.boot, ["station", "heron"])
    fleet.tell(heron, status("heron"))
    packets = [heron.seal(sample(seq)) for seq in range(60)]
    taken = [message.seq for seq in arrivals if (message := station.hear(packets[seq]))]
    assert taken == list(dict.fromkeys(arrivals))


@pytest.mark.parametrize("rate", [0.99, 1.01])
def test_clocks_may_drift_apart_without_end(fleet, rate):
    fleet.station.clock_rate, heard = rate, 0
    for _ in range(500):
        fleet.now_s += 8
        heard += fleet.heron in fleet.publish(fleet.station.seal(HALT))
    assert heard >= 495


def test_many_programs_may_use_the_stations_key_beside_it(fleet):
    for _ in range(40):
        fleet.now_s += 1
        stop = fleet.boot("station", beside=True)
        assert fleet.tell(fleet.heron, status("heron")).keys() == {fleet.station, stop}
        assert fleet.heron.hear(stop.seal(HALT)) == fleet.heron.hear(fleet.station.seal(HALT)) == HALT
        fleet.parties.remove(stop)


def test_a_flood_costs_no_signature_and_crowds_out_no_stop(fleet):
    earlier = fleet.boot("station", beside=True)
    fleet.tell(earlier, HALT)
    fleet.parties.remove(earlier)
    repeated, genuine = fleet.tape[-1], fleet.station.seal(HALT)
    altered = genuine._replace(payload=genuine.payload.replace(b'"halt":3', b'"halt":4'))
    large = genuine._replace(payload=b" " * 7000 + genuine.payload)
    calls = count_verifications(fleet.heron)
    for packet in [fleet.egret.seal(HALT), repeated, altered, large, pack(HALT)] * 500:
        assert fleet.heron.hear(packet) is None
    assert not calls and fleet.heron.verifier.dropped[Refusal.LARGE] == 500
    assert fleet.heron.hear(genuine) == HALT


def test_recordings_of_old_sessions_do_not_keep_a_new_one_out(fleet):
    old = [fleet.boot("station").seal(HALT) for _ in range(30)]
    stop = fleet.boot("station")
    for _ in range(2):
        for packet in old * 20:
            fleet.heron.hear(packet)
        heard = fleet.heron.hear(stop.seal(HALT))
    assert heard == HALT


def test_a_sender_gets_its_stated_rate_on_each_topic_and_the_excess_costs_no_signature(fleet):
    calls, per_s = count_verifications(fleet.station), TOPICS[type(status("egret"))].most_per_s
    for seconds in (BURST_S, 1):
        taken = sum(bool(fleet.station.hear(fleet.egret.seal(status("egret")))) for _ in range(300))
        assert taken == len(calls) == per_s * seconds
        fleet.now_s += 1
        calls.clear()
    assert fleet.station.hear(fleet.egret.seal(sample(0, robot="egret")))
    assert fleet.station.hear(fleet.heron.seal(status("heron")))
    assert "egret are refused: they come too fast" in fleet.station.verifier.problem(fleet.station.now_s)


def test_a_newer_format_is_refused_in_words_and_logged_once(fleet, caplog):
    for _ in range(3):
        assert fleet.station.hear(Packet("fleet/heron/up/status", b'{"v": 2, "other": "shape"}')) is None
    verifier, now_s = fleet.station.verifier, fleet.station.now_s
    assert caplog.messages == [verifier.problem(now_s)] and "format newer than 1" in caplog.text
    assert verifier.problem(now_s + RECENT_S + 1) == ""


def test_a_revoked_key_counts_for_nobody_and_robots_tell_each_other(fleet):
    fleet.station.verifier.learn(fleet.station.keyring.amended("egret", ""))
    fleet.tell(fleet.heron, status("heron"))
    assert fleet.tell(fleet.egret, beacon("egret")).keys() == {fleet.egret, fleet.grebe}
    fleet.parties.remove(fleet.station)
    for _ in range(6):
        fleet.tell(fleet.grebe, beacon("grebe"))
    assert fleet.tell(fleet.egret, beacon("egret")).keys() == {fleet.egret}


def test_only_the_stations_newest_roster_holds(fleet):
    station, heron = fleet.station.keyring, fleet.heron.verifier
    heron.learn(fleet.egret.keyring.amended("grebe", ""))
    heron.learn(replace(station.amended("egret", ""), changes={"grebe": ""}))
    assert fleet.heron in fleet.tell(fleet.grebe, beacon("grebe"))
    station.learn(revoking := station.amended("egret", ""))
    renewing = station.amended("egret", public_key_of(key := new_private_key()))
    for roster in (renewing, revoking):
        heron.learn(roster)
    assert fleet.heron not in fleet.tell(fleet.egret, beacon("egret"))
    egret = fleet.boot("egret", keys=replace(fleet.logins["egret"].keys, private=key, roster=renewing))
    assert fleet.heron in fleet.tell(egret, beacon("egret"))


def test_the_seal_of_the_largest_fleet_fits_its_limit():
    fleet = Fleet([f"r{k}" for k in range(MAX_ROBOTS)])
    station, first, last = map(fleet.boot, ["station", "r0", "r199"])
    fleet.now_s = 3e7
    station.verifier.proofs.authorise(Phase.STOPPED)
    for robot in (first, last):
        fleet.tell(robot, beacon(robot.name))
    fleet.tell(station, decree("r0", 1, Phase.STOPPED))
    for name in fleet.names:
        first.verifier.recipients.admit(name, first.now_s)
    assert fleet.tell(first, stopped := beacon("r0", 1, Phase.STOPPED))[last] == stopped
    sealed = fleet.tape[-1]
    assert Envelope.on(sealed).contents() == pack(stopped)
    assert len(sealed.payload) - len(pack(stopped).payload) <= MAX_SEAL_BYTES


def test_the_manual_states_every_limit():
    text = (ROOT / "docs" / "reference" / "messages.md").read_text(encoding="utf-8")
    for topic in (*TOPICS.values(), HELLO, ROSTER, LISTEN):
        assert (
            f"{topic.leaf}` | {topic.qos} | {topic.sent} | {topic.most_bytes:,} | {topic.most_per_s} |"
            in text
        )
