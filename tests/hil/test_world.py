import math
from random import Random

import numpy as np
import pytest

from edge.geo.region import Region
from edge.protocol.topics import pack
from edge.util.errors import BadInputError
from hil.emulators.wire import Wire
from hil.world.fields import draw_gp, load_field
from hil.world.radio import LinkQuality, Radio
from hil.world.vehicle import Vehicle
from tests.support import sample

REGION = Region([[(100, 50), (300, 50), (300, 150), (100, 150)]])


def test_a_raster_is_stretched_with_row_0_south_and_read_bilinearly(tmp_path):
    np.save(tmp_path / "field.npy", np.array([[0, 10, 20], [100, 110, 160]], dtype=np.int16))
    field = load_field(str(tmp_path / "field.npy"), REGION, 0)
    assert field([100, 300, 100, 250], [50, 50, 150, 100], 0.0).tolist() == [0, 20, 100, 75]


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.zeros(5), "2-D"),
        (np.zeros((0, 3)), "2-D|not a .npy"),
        (np.array([["a"]]), "real numbers"),
        (np.array([[{}]]), "not a .npy"),
        (np.array([[1, 2], [np.nan, 3]]), "row 1, column 0"),
    ],
)
def test_an_unusable_raster_is_explained(array, words, tmp_path):
    np.save(tmp_path / "field.npy", array)
    with pytest.raises(BadInputError, match=words):
        load_field(str(tmp_path / "field.npy"), REGION, 0)


def test_gp_draws_have_the_covariance_asked_for_and_do_not_wrap_round():
    random = np.random.default_rng(0)
    draws = np.array([draw_gp(lambda d: 4 * np.exp(-d / 3), 16, 1.0, random) for _ in range(3000)])
    for row, column in [(0, 0), (0, 1), (3, 4), (0, 15)]:
        found = np.mean(draws[:, 0, 0] * draws[:, row, column])
        assert found == pytest.approx(4 * math.exp(-math.hypot(row, column) / 3), abs=0.3)


def test_the_plume_drifts_without_jumping():
    plume, (x, y) = load_field("plume", REGION, 0), REGION.spread(400).T
    frames = np.array([plume(x, y, time_s) for time_s in range(400)])
    assert np.abs(np.diff(frames, axis=0)).max() < 0.02 * frames.max()
    assert np.abs(frames[-1] - frames[0]).max() > 0.2 * frames.max()


def test_a_vehicle_has_inertia_a_top_speed_and_a_battery_that_runs_out():
    vehicle, speeds = Vehicle((0.0, 0.0), 0.0, 0.5, top_speed_m_s=2.0, endurance_s=20.0), []
    vehicle.wanted_m_s = [9.0, 9.0]
    for _ in range(300):
        vehicle.advance(0.1)
        speeds.append(vehicle.speed_m_s)
    assert speeds[4] < 1.0
    assert max(speeds) == pytest.approx(2.0)
    assert speeds[-1] < 0.01 and vehicle.volts == 10.5


def test_the_radio_loses_delays_repeats_and_reorders_as_told():
    radio = Radio(LinkQuality(loss=0.2, delay_s=1.0, repeat=0.5), Random(0))
    for name in ("station", "heron"):
        radio.switch_on(name)
    packets = [pack(sample(seq)) for seq in range(2000)]
    for packet in packets:
        radio.send(packet, 0.0)
    early, late = radio.receive("station", 1.0), radio.receive("station", 99.0)
    assert len(early + late) == pytest.approx(2000 * 1.5 * 0.8, rel=0.04)
    assert len(early) / len(early + late) == pytest.approx(1 - 1 / math.e, abs=0.03)
    assert early != sorted(early, key=packets.index)
    assert radio.receive("heron", 99.0) == []


def test_a_wire_takes_ten_bits_for_each_byte():
    wire = Wire(9600, Random(0))
    wire.send(b"0123456789", 1.0)
    wire.send(b"ab", 1.0)
    assert [wire.receive(now_s) for now_s in (1.001, 1.005, 1.0116, 2.0)] == [b"", b"0123", b"456789a", b"b"]
