from contextlib import closing

import pytest
from brping import Ping1D, PingMessage, definitions
from msgspec.structs import replace

from edge.drivers.base import Measurement, NoBottom
from edge.drivers.ping import PingDevice
from hil.realtime.virtual_ports import DatagramPort
from tests.devices import TRUTH, Bench, emulator_of, on_the_network, own_fault

PING = PingDevice(port="any")


@pytest.fixture(autouse=True)
def only_ping1d(monkeypatch):
    """The maker's library mixes in its other sonars' messages, some of which have the same ids."""
    for id_, layout in definitions.payload_dict_ping1d.items():
        monkeypatch.setitem(definitions.payload_dict_all, id_, layout)


def makers(id_, **fields):
    message = PingMessage(id_)
    for name, value in fields.items():
        setattr(message, name, value)
    return bytes(message.pack_msg_data())


def test_it_sends_the_makers_bytes():
    request = PingMessage()
    request.request_id = definitions.PING1D_DISTANCE_SIMPLE
    assert replace(PING, sound_m_s=1466).driver().exchange(b"", 0.0)[1] == (
        makers(definitions.PING1D_SET_PING_ENABLE, ping_enabled=1)
        + makers(definitions.PING1D_SET_SPEED_OF_SOUND, speed_of_sound=1_466_000)
        + bytes(request.pack_msg_data())
    )


@pytest.mark.parametrize(("id_", "more"), [(1211, {}), (1212, {}), (1300, {"profile_data": b"BR" * 100})])
@pytest.mark.parametrize(
    ("distance_mm", "confidence", "depth"),
    [
        (70_123, 100, Measurement(70.323, "depth")),
        (900, 50, Measurement(1.1, "depth")),
        (900, 49, NoBottom("depth")),
        (0, 100, NoBottom("depth")),
    ],
)
def test_the_makers_messages_are_a_depth_or_a_lost_bottom(id_, more, distance_mm, confidence, depth):
    driver, wire = (
        replace(PING, draft_m=0.2).driver(),
        makers(id_, distance=distance_mm, confidence=confidence, **more),
    )
    readings = [reading for byte in wire for reading in driver.exchange(bytes([byte]), 0.0)[0]]
    assert (readings, driver.garbage) == ([Measurement(confidence, "confidence"), depth], 0)


@pytest.mark.parametrize(("depth_m", "faults"), [(0.25, []), (140.0, []), (3.9, own_fault())])
def test_a_wrong_echo_is_a_lost_bottom_and_never_a_depth(depth_m, faults):
    bench = Bench(PING, truth={"depth": depth_m})
    bench.emulator.suffer(faults)
    depths = [each for each in bench.run(5) if each.quantity == "depth"]
    assert len(depths) > 45 and set(depths) == {NoBottom("depth")}


def test_it_outlasts_noise_a_power_cut_and_a_program_that_switched_its_pings_off():
    truth = dict(TRUTH)
    bench = Bench(replace(PING, sound_m_s=1440.0), truth=truth)
    bench.run(1)
    bench.emulator.outbound.corruption = 0.02
    depths = [
        each.value for each in bench.run(20) if isinstance(each, Measurement) and each.quantity == "depth"
    ]
    assert bench.driver.garbage > 10 and len(depths) > 100 and depths.count(3.9) >= len(depths) - 2
    bench.emulator.outbound.corruption = 0.0
    bench.emulator.lose_power()
    bench.emulator.settings[1215], truth["depth"] = 0, 7.0
    assert bench.values(4)["depth"] == 7.0


def test_the_makers_client_drives_the_emulator(monkeypatch):
    client, wait = Ping1D(), Ping1D.wait_message
    monkeypatch.setattr(Ping1D, "wait_message", lambda self, ids, timeout: wait(self, ids, 20.0))
    with on_the_network(emulator_of(replace(PING, draft_m=0.4)), DatagramPort()) as address:
        client.connect_udp(address.host, address.port)
        with closing(client.iodev):
            assert client.initialize()
            echo = client.get_distance_simple()
            assert echo["distance"] == 3500 and echo["confidence"] >= 85
            assert client.set_speed_of_sound(1_350_000) and client.set_ping_interval(1)
            assert client.get_distance()["distance"] == 3150
            client.control_continuous_start(definitions.PING1D_PROFILE)
            profile = client.wait_message([definitions.PING1D_PROFILE], 0)
            assert (profile.distance, len(profile.profile_data)) == (3150, 200)
