"""Faults that change a robot's course: a low battery, a silent sensor, a failed planner."""

import math

import pytest

from edge.cli.review import review, review_text
from edge.mission.free_space import roadmap_of
from edge.protocol.messages import Mode, Phase, State, Status
from edge.traffic.battery import Battery
from edge.traffic.executive import Executive
from edge.traffic.reservations import constraints_of
from edge.util.worker import FAILED
from tests.rehearsals import places, started, vehicles
from tests.support import mission, robots_at

pytestmark = pytest.mark.slow

HOME = (10.0, 10.0)


class Errand:
    """One pilot, and a point that drives its orders at a metre a second."""

    def __init__(self, path=((60.0, 10.0),), **changes):
        plan = mission(robots=robots_at(HOME), **changes)
        roadmap = roadmap_of(plan)
        self.executive, self.constraints = (
            Executive(plan, 0, roadmap, {}),
            constraints_of([], roadmap.shore, plan.fleet),
        )
        self.place, self.now_s, self.driven_m, self.route, self.reached = HOME, 0.0, 0.0, 0, 0
        self.executive.follow(list(path), 0.0)

    def run(self, seconds, **fields):
        executive = self.executive
        for _ in range(seconds):
            self.now_s += 1.0
            state = self._drive(executive.robot_state.order(executive.mode(Phase.SURVEYING), 1, self.now_s))
            status = {"robot": "r0", "boot": 1, "run": 1, "uptime_s": self.now_s, "state": state}
            status |= {"x_m": self.place[0], "y_m": self.place[1], "distance_m": self.driven_m}
            status |= {"route": self.route, "reached": self.reached, "battery_v": 12.6}
            executive.hear(Status(**status | fields), 1, self.now_s)
            executive.update(list, self.now_s, self.now_s)
            while executive.wants_leg and (
                end := executive.next_leg(self.now_s, self.now_s, *self.constraints)
            ):
                executive.robot_state.extend(end)
        return pytest.approx(self.place, abs=0.1)

    def _drive(self, order):
        if order is None:
            return State.WAITING
        self.route, self.reached = order.route, order.first
        if len(order.waypoints) < 2 or order.mode is Mode.HOLD:
            return State.WAITING
        (x, y), (to_x, to_y) = self.place, order.waypoints[1]
        left_m = math.dist(self.place, order.waypoints[1])
        share = 1.0 / max(left_m, 1.0)
        self.place, self.driven_m = (
            (x + share * (to_x - x), y + share * (to_y - y)),
            self.driven_m + share * left_m,
        )
        self.reached += share == 1.0
        return State.SURVEYING


@pytest.mark.parametrize(
    ("action", "ends_x_m"), [("return home", (9, 11)), ("hold", (30, 45)), ("carry on", (59, 61))]
)
def test_a_voltage_that_falls_suddenly_gets_the_missions_answer(action, ends_x_m):
    errand = Errand(safety={"battery_low": action})
    errand.run(25)
    errand.run(55, battery_v=11.2)
    assert ends_x_m[0] < errand.place[0] < ends_x_m[1] and errand.executive.reason == "the battery is low"


@pytest.mark.parametrize("volts", [0.0, 9.0, 30.0])
@pytest.mark.parametrize("at_s", [0, 3, 40])
def test_one_bad_reading_is_not_a_low_battery(volts, at_s):
    battery = Battery(None)
    for tick in range(240):
        now_s = tick / 2
        battery.note(now_s, now_s, volts if at_s <= now_s < at_s + 1 else 12.6, is_driving=True)
        assert battery.range_m(now_s) == math.inf


@pytest.mark.parametrize("mode", ["station", "peers"])
def test_by_default_a_robot_that_need_not_return_is_home_before_its_battery_is_flat(mode, tmp_path):
    plan = mission(
        robots=robots_at(HOME),
        survey={"distance_m": 1500},
        fleet={"mode": mode, "speed_m_s": 2},
        planner={"kind": "lawnmower"},
    )
    with started(plan, tmp_path) as simulation:
        [vehicle] = vehicles(simulation)
        vehicle._endurance_s = 100.0
        simulation.run(900)
        assert simulation.is_over and places(simulation)[0] == pytest.approx(HOME, abs=2)
    assert 0.05 < vehicle.charge < 0.5


def test_check_says_when_a_battery_counts_as_empty():
    assert "85 % of its highest voltage" in review_text(review(mission()))
    assert "empty at 11 V" in review_text(review(mission(fleet={"empty_v": 11})))


@pytest.mark.parametrize(("action", "waits_at"), [("hold", (60, 10)), ("return home", HOME)])
def test_a_robot_outlasts_a_failed_planner(action, waits_at):
    errand = Errand(safety={"planner_failed": action}, survey={"distance_m": 500})
    errand.executive.note_planner(f"{FAILED}: it raised")
    assert errand.run(200) == waits_at and errand.executive.reason == "the planner has failed: it raised"
    assert errand.executive.wants_path(errand.now_s)
    errand.executive.note_planner("")
    errand.executive.follow([(30.0, 30.0)], errand.now_s)
    assert errand.run(50) == (30, 30) and not errand.executive.reason


def test_a_failed_planner_does_not_keep_a_robot_out_when_its_time_is_up():
    errand = Errand(survey={"duration_s": 200, "return_home": True})
    errand.executive.note_planner(f"{FAILED}: it raised")
    assert errand.run(120) == (60, 10)
    assert errand.run(85) == HOME and errand.executive.is_done


def test_a_robot_goes_home_while_its_sensor_is_silent_and_then_carries_on():
    errand = Errand(safety={"sensor_silent": "return home"})
    errand.run(20)
    assert errand.run(30, is_sensor_silent=True) == HOME
    assert errand.executive.reason == "the sensor is silent" and not errand.executive.is_done
    assert errand.run(65) == (60, 10) and not errand.executive.reason


def test_a_robot_that_drove_home_with_no_link_takes_up_its_survey_again():
    errand = Errand()
    errand.run(20)
    errand.place, errand.now_s, route = (10.0, 20.0), 500.0, errand.route
    errand.run(1, has_left_route=True)
    assert errand.run(65) == (60, 10) and errand.route == route + 1


@pytest.mark.parametrize(
    "fields", [{"state": State.FAULT}, {"state": State.STOPPED}, {"is_cut_off": True}, None]
)
def test_time_out_of_action_does_not_count_as_waiting(fields):
    errand = Errand(path=[])
    errand.run(40)
    if fields is None:
        errand.now_s += 100.0
    else:
        errand.run(100, **fields)
    errand.run(40)
    assert not errand.executive.is_survey_over
    errand.run(30, state=State.STEERING_BACK)
    assert errand.executive.is_survey_over
