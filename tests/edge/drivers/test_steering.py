"""A home-built board with one motor and a steering servo."""

import pytest

from edge.drivers.base import Battery, Travel, Trouble
from edge.util.errors import BadInputError
from tests.drives import AHEAD, DEVICES, STEERED, STILL, Bench
from tests.support import mission

DRIVE = {"kind": "homebuilt", "port": "drive", "steering": True, "top_speed_m_s": 2.0}
ODOMETRY = {"kind": "odometry", "heading_deg": 0}
CAR = {"kind": "car", "turn_radius_m": 2}


def under_way():
    return Bench(STEERED).run(4, STILL).run(1, (1.0, 0.5))


@pytest.mark.parametrize(
    ("motion", "sent", "steering"),
    [((1.0, 0.25), b"$R,500,250*", 0.25), ((-3.0, -1.5), b"$R,-1000,-1000*", -1), ((0, 1), b"$R,0,1000*", 1)],
)
def test_it_steers_as_told_and_its_encoder_tells_no_turn(motion, sent, steering):
    bench = Bench(STEERED).run(4, STILL)
    bench.written = b""
    bench.run(2, motion)
    assert bench.written.count(sent) == bench.written.count(b"$") == 20
    assert bench.vehicle.steering == steering
    assert bench.vehicle.wanted_m_s == pytest.approx([max(motion[0], -2)] * 2, abs=0.01)
    bench.run(4, STILL)
    assert bench.travel() == pytest.approx((sum(bench.vehicle.rolled_m) / 2, 0), abs=0.01)
    assert bench.all(Travel) and bench.all(Battery) and bench.driver.garbage == 0
    assert bench.words(Trouble) == ["the motor board is starting", ""]


@pytest.mark.parametrize("motion", [STILL, (1.0, 0.3)])
def test_a_command_to_stop_or_for_a_turn_rate_stops_it(motion):
    bench = under_way()
    bench.is_steered = False
    assert bench.run(0.2, motion).is_off and bench.vehicle.steering == 0


def test_it_stops_and_centres_when_commands_cease():
    bench = under_way()
    assert not bench.run(0.4, None).is_off and bench.vehicle.steering == 0.5
    assert bench.run(0.3, None).is_off and bench.vehicle.steering == 0


@pytest.mark.parametrize(
    ("device", "unit", "words"),
    [
        (STEERED, DEVICES["homebuilt"], "drives two motors, and the mission's drive has steering = true"),
        (DEVICES["homebuilt"], STEERED, "has a steering output, and the mission's drive lacks steering"),
    ],
)
def test_the_wrong_kind_of_board_is_named_and_never_moves(device, unit, words):
    bench = Bench(device, unit).run(6, AHEAD)
    (trouble,) = bench.words(Trouble)
    assert words in trouble and bench.is_ready and bench.vehicle.rolled_m == [0, 0]
    bench.unit = Bench(device).unit  # flashed anew
    assert bench.run(2, AHEAD).words(Trouble) == [trouble, ""]


@pytest.mark.parametrize(
    ("robot", "words"),
    [
        ({"drive": DRIVE}, "the mission names no vehicle"),
        ({"drive": DRIVE, "vehicle": {"kind": "twin-boat"}}, 'which a "twin-boat" cannot use'),
        ({"drive": DRIVE | {"steering": False}}, "track_m is missing"),
        ({"drive": DRIVE | {"steering": False, "track_m": 0.5}, "vehicle": CAR}, "needs a steering output"),
        (
            {"drive": DRIVE | {"counts_per_m": 100}, "vehicle": CAR, "position": ODOMETRY},
            "needs two encoders",
        ),
    ],
)
def test_a_mission_whose_drive_and_vehicle_disagree_is_refused(robot, words):
    fitting = {"name": "a", "start": [20, 20], "drive": DRIVE, "vehicle": CAR}
    assert mission(robots=[fitting]).robots[0].drive.has_steering
    with pytest.raises(BadInputError, match=words):
        mission(robots=[{"name": "a", "start": [20, 20]} | robot])
