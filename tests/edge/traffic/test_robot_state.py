"""The count of a robot's distance across a crash."""

import pytest

from edge.mission.free_space import roadmap_of
from edge.protocol.messages import State, Status
from edge.traffic.robot_state import RobotState
from tests.support import mission, sample

RUN = 1
# Last heard at (10, 10) at 20 s, it goes round three sides of a square and wakes 2 m on.
UNHEARD = [sample(seq, x_m=x, y_m=y) for seq, x, y in [(21, 10, 20), (22, 20, 20), (23, 20, 10)]]


def report(robot_state, boot, now_s, x_m, distance_m):
    place = {"x_m": x_m, "y_m": 10.0, "distance_m": distance_m}
    robot_state.hear(
        Status(robot="heron", boot=boot, uptime_s=1.0, state=State.HOLDING, run=RUN, **place), RUN, now_s
    )


@pytest.fixture
def robot_state():
    robot_state = RobotState((10.0, 10.0), roadmap_of(mission()), {})
    report(robot_state, 7, 20.0, 10.0, 100.0)
    robot_state.extend((10.0, 25.0))
    return robot_state


@pytest.mark.parametrize("early", range(4))
def test_samples_make_good_the_odometer_whether_they_come_before_the_new_boot_or_after(robot_state, early):
    for taken in UNHEARD[:early]:
        robot_state.retrace(taken)
    assert robot_state.driven_m == 100.0
    report(robot_state, 8, 60.0, 22.0, 0.0)
    for taken in UNHEARD[early:]:
        robot_state.retrace(taken)
    assert robot_state.odometers_m == {7: pytest.approx(132.0), 8: 0.0}


def test_samples_that_the_odometer_has_counted_or_that_come_out_of_turn_add_nothing(robot_state):
    report(robot_state, 8, 60.0, 22.0, 0.0)
    for taken in (sample(19, x_m=90.0), *UNHEARD, UNHEARD[0], sample(30, boot=5)):
        robot_state.retrace(taken)
    assert robot_state.driven_m == pytest.approx(132.0)


@pytest.mark.parametrize(("woke_x_m", "driven_m"), [(22.0, 112.0), (90.0, 115.0)])
def test_with_no_samples_it_drove_straight_and_no_farther_than_it_was_cleared(
    robot_state, woke_x_m, driven_m
):
    report(robot_state, 8, 60.0, woke_x_m, 0.0)
    assert robot_state.driven_m == pytest.approx(driven_m)


@pytest.mark.parametrize(
    ("place", "route_end"), [(None, None), ((40.0, 41.0), (40.0, 41.0)), ((40.0, 60.0), None)]
)
def test_one_that_never_stands_still_is_synced_at_the_place_that_it_circles(robot_state, place, route_end):
    robot_state.withdraw()
    circling = {"x_m": 40.0, "y_m": 40.5, "speed_m_s": 0.6, "route": 2}
    circling |= {"place_x_m": place[0], "place_y_m": place[1]} if place else {}
    robot_state.hear(Status(robot="heron", boot=7, uptime_s=2.0, state=State.WAITING, **circling), RUN, 21.0)
    assert (robot_state.route_end if robot_state.is_synced else None) == route_end
    assert robot_state.footprint[0] == (40.0, 40.5) and robot_state.footprint[-1] == (
        route_end or (10.0, 25.0)
    )
