import pytest
from pysabertooth import Sabertooth

from edge.cli.review import briefing
from edge.util.errors import BadInputError
from tests.drives import DEVICES, Bench
from tests.support import mission, wait_for

DEVICE = DEVICES["sabertooth"]


@pytest.mark.parametrize(
    ("motion", "wire"),
    [((0.0, 0.0), "80 00 00 00 80 04 00 04"), ((-0.504, -5.984), "80 00 3F 3F 80 05 7F 04")],
)
def test_each_motion_is_the_documented_bytes_behind_a_timeout_and_is_sent_once(motion, wire):
    driver = DEVICE.driver()
    driver.command(*motion)
    assert driver.exchange(b"", 0.0) == ([], bytes.fromhex("80 0E 05 13" + wire))
    assert driver.exchange(b"", 9.0) == ([], b"")


def test_an_independent_client_drives_the_emulator(tmp_path):
    bench = Bench(DEVICE)

    def reaches(left, right):
        return wait_for(lambda: bench.vehicle.wanted_m_s == pytest.approx([left, right], abs=0.02))

    with bench.served(tmp_path / "port") as port:
        client = Sabertooth(port)  # which sets the baud rate, and so restarts the unit
        wait_for(lambda: client.driveBoth(50, -100) or bench.vehicle.wanted_m_s[0])
        reaches(1, -2)
        client.sendCommand(7, 96)
        reaches(1, 1.016)
        client.stop()
        reaches(0, 0)
        client.driveBoth(25, 25)
        reaches(0.5, 0.5)
        client.sendCommand(14, 2)
        reaches(0, 0)
        client = None  # its destructor needs the port


@pytest.mark.parametrize(
    ("wire", "moves"),
    [("80 00 3F 3F", True), ("80 00 80 00 3F 3F", True), ("80 00 3F 3E", False), ("81 00 3F 40", False)],
)
def test_the_emulator_obeys_only_good_packets_to_itself_and_has_no_timeout_at_first(wire, moves):
    bench = Bench(DEVICE)
    bench.unit.exchange(bytes.fromhex(wire), 0.0)
    bench.unit.exchange(b"", 0.1)
    bench.unit.exchange(b"", 60.0)
    assert bench.is_off != moves


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"model": "2x5"}, r'drive\.model.*"2x12"'), ({"baud": 57600}, "Use 2400 or 9600")],
)
def test_a_model_that_may_have_no_timeout_is_refused_and_so_is_a_rate_that_none_has(keys, words):
    drive = {"kind": "sabertooth", "port": "x", "track_m": 0.5, "top_speed_m_s": 1, "model": "2x12"} | keys
    with pytest.raises(BadInputError, match=words):
        mission(robots=[{"name": "a", "start": [5, 5], "drive": drive}])


@pytest.mark.parametrize(
    ("model", "baud", "doubts"), [("2x12", 115200, 1), ("2x12", 38400, 0), ("2x32", 115200, 0)]
)
def test_a_rate_that_the_models_guide_does_not_list_is_doubted(model, baud, doubts):
    drive = {
        "kind": "sabertooth",
        "port": "p",
        "model": model,
        "baud": baud,
        "track_m": 0.5,
        "top_speed_m_s": 2,
    }
    notes = briefing(mission(robots=[{"name": "a", "start": [10, 10], "drive": drive}]))
    assert notes.count("Use 38400 or less") == doubts
