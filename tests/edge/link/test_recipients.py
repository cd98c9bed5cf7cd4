"""Beacons in a crowd, which have tags only for those that listen."""

import pytest

from edge.auth.envelope import Envelope
from edge.auth.recipients import LEASE_S, RATION, RATION_PER_S
from edge.auth.verifier import Refusal
from edge.protocol.topics import HEARTBEAT_S
from tests.edge.link.parties import Fleet, beacon, count_verifications

BEACON = beacon("r0")


def crowd(size=40):
    fleet = Fleet([f"r{k}" for k in range(size)])
    fleet.station, fleet.sender, fleet.reader = map(fleet.boot, ["station", "r0", "r11"])
    return fleet


def beat(fleet):
    fleet.now_s += HEARTBEAT_S
    return fleet.publish(fleet.sender.seal(BEACON))


def tagged(fleet):
    seal = Envelope.on(fleet.sender.seal(BEACON))
    return [name for place, name in enumerate(["station", *fleet.names]) if seal.tag_for(place)]


def requests(fleet):
    return sum(packet.topic.endswith("/listen") for packet in fleet.tape)


def test_a_beacon_is_as_long_among_200_as_among_17():
    fleets = crowd(17), crowd(200)
    for fleet in fleets:
        for _ in range(10):
            beat(fleet)
        assert tagged(fleet) == ["station", "r0", "r11"]
    assert len({len(fleet.sender.seal(BEACON).payload) for fleet in fleets}) == 1


def test_a_small_fleet_tags_for_everybody_and_checks_nothing_untagged():
    fleet = crowd(16)
    assert tagged(fleet) == ["station", *fleet.names]
    beat(fleet)
    packet, calls = fleet.sender.seal(BEACON), count_verifications(fleet.reader)
    bare = packet._replace(payload=packet.payload.rpartition(b'"tags":')[0] + b'"tags":"00----"}')
    assert fleet.reader.hear(bare) is None and not calls


def test_a_glance_needs_no_tag():
    fleet = crowd()
    beat(fleet)  # to get acquainted
    for _ in range(5):
        fleet.now_s += 8.0
        assert beat(fleet)[fleet.reader] == beat(fleet)[fleet.reader] == BEACON
    assert requests(fleet) == 0


def test_one_that_keeps_listening_misses_nothing_and_seldom_asks():
    fleet = crowd()
    beat(fleet)
    assert all(fleet.reader in beat(fleet) for _ in range(round(5 * LEASE_S / HEARTBEAT_S)))
    assert requests(fleet) == 5


def test_one_that_stops_listening_loses_its_tag():
    fleet = crowd()
    for _ in range(10):
        beat(fleet)
    fleet.now_s += LEASE_S
    assert tagged(fleet) == ["station", "r0"]


@pytest.mark.parametrize("is_acquainted", [False, True])
def test_a_flood_of_untagged_forgeries_costs_its_ration_and_hides_no_robot(is_acquainted):
    fleet, seconds = crowd(), 60
    if is_acquainted:
        beat(fleet)
    genuine = fleet.sender.seal(BEACON)
    head, _, _ = genuine.payload.partition(b',"sent_us"')
    calls, missed = count_verifications(fleet.reader), 0
    for _ in range(round(seconds / HEARTBEAT_S)):
        stamp = b',"sent_us":%d' % (1e6 * fleet.sender.now_s + 7)
        forged = head + stamp + genuine.payload[genuine.payload.index(b',"roster"') :]
        for _ in range(50):
            assert fleet.reader.hear(genuine._replace(payload=forged)) is None
        missed += fleet.reader not in beat(fleet)
    assert missed <= 3
    assert sum(data.endswith(b'7,"roster":0') for _, _, data, _ in calls) <= RATION + RATION_PER_S * seconds
    assert requests(fleet) <= seconds + 1


def test_the_station_takes_no_beacon_without_its_tag():
    fleet = crowd()
    beat(fleet)
    packet, calls = fleet.sender.seal(BEACON), count_verifications(fleet.station)
    assert fleet.station.hear(packet._replace(payload=packet.payload.replace(b's":"00', b's":"05'))) is None
    assert not calls and fleet.station.verifier.dropped[Refusal.FORGED] == 1
