"""The rule of right of way, on a robot that stands still and is told of the others."""

import math

import pytest

from edge.geo.region import segments_of
from edge.geo.roadmap import distances_to
from edge.mission.free_space import roadmap_of
from edge.protocol.messages import State, Status
from edge.protocol.priority import NO_PRIORITY, Priority
from edge.traffic.path_queue import PathQueue
from edge.traffic.reservations import OtherRobot, Reservation, constraints_of
from edge.traffic.right_of_way import RightOfWay
from edge.traffic.robot_state import RobotState
from tests.support import mission, robots_at

OPEN = {"bounds": [0, 0, 100, 80]}
# A basin up to x = 30, and from it a dead end that is one robot wide.
DEAD_END = {"polygon": [[[0, 0], [30, 0], [30, 17], [100, 17], [100, 23], [30, 23], [30, 40], [0, 40]]]}


class Robot:
    def __init__(self, index, place, goal=None, area=OPEN):
        self.plan = mission(area=area, robots=robots_at((5, 5), (5, 15), (5, 25)))
        self.index, self.place, self.roadmap, self.now_s = index, place, roadmap_of(self.plan), 0.0
        state = RobotState(place, self.roadmap, {})
        fields = {
            "robot": "r",
            "boot": 1,
            "state": State.WAITING,
            "x_m": place[0],
            "y_m": place[1],
            "route": 1,
        }
        for uptime_s in (1.0, 2.0):
            state.hear(Status(uptime_s=uptime_s, **fields), 0, 0.0)
            fields["route"] = state.order("survey", 0, 0.0).route
        assert state.is_synced
        self.path = goal and PathQueue(self.roadmap, index, [goal])
        self.rule = RightOfWay(self.plan, index, index, self.roadmap, state)

    def seen(self, is_able=True):
        return OtherRobot(
            self.index, [self.place], is_able, False, self.rule.requested_path, self.rule.priority
        )

    def meet(self, *others, seconds=3, spare_m=math.inf):
        """It decides once a second, and drives nothing."""
        held = [Reservation(one.robot, one.reserved, False) for one in (self.seen(), *others)]
        everyone, standing = constraints_of(held, self.roadmap.shore, self.plan.fleet)
        for _ in range(seconds):
            self.now_s += 1.0
            self.rule.look(lambda: list(others), self.now_s)
            self.rule.decide(self.path, False, spare_m, standing)
            if self.path and not self.rule.requested_path:
                self.path.next_leg(self.place, 6.0, everyone, standing, self.now_s)
        return self


def shut_in(blocker, index=0, at_m=None):
    """One in the dead end that wants the basin, and has found the blocker in its way."""
    place = (at_m or blocker.place[0] + 6.0, 20.0)
    return Robot(index, place, (10.0, 20.0), DEAD_END).meet(blocker.seen())


def clearance_m(point, path):
    return distances_to(segments_of([path]), segments_of([[point]])[:, :2])[0]


def test_in_open_water_it_goes_round_and_asks_nobody_to_move():
    robot = Robot(0, (20.0, 40.0), (80.0, 40.0)).meet(Robot(1, (26.0, 40.0)).seen())
    assert not robot.rule.requested_path and not robot.rule.priority


def test_one_that_is_shut_in_requests_the_path_to_its_goal():
    robot = shut_in(Robot(1, (40.0, 20.0), area=DEAD_END))
    assert robot.rule.requested_path[0] == robot.place and robot.rule.priority
    assert math.dist(robot.rule.requested_path[-1], (10, 20)) < 1.0 and not robot.rule.is_aside


def test_one_that_cannot_drive_is_not_asked():
    blocker = Robot(1, (40.0, 20.0), area=DEAD_END).seen(is_able=False)
    assert not Robot(0, (46.0, 20.0), (10.0, 20.0), DEAD_END).meet(blocker).rule.requested_path


def test_one_on_a_requested_path_yields_to_a_passing_place_with_a_priority_just_under():
    blocker = Robot(1, (40.0, 20.0), area=DEAD_END)
    leader = shut_in(blocker).seen()
    rule = blocker.meet(leader).rule
    assert rule.is_aside and clearance_m(rule.requested_path[-1], leader.requested_path) >= 6.0
    rival = shut_in(Robot(1, (40.0, 20.0), area=DEAD_END), index=2).rule
    assert rival.priority < rule.priority < leader.priority


def test_one_beside_a_requested_path_stays():
    leader = shut_in(Robot(1, (40.0, 20.0), area=DEAD_END)).seen()
    assert not Robot(2, (20.0, 35.0), area=DEAD_END).meet(leader).rule.is_busy


def test_those_behind_one_that_yields_make_room_in_turn():
    first, second = (Robot(index, (x_m, 20.0), area=DEAD_END) for index, x_m in [(1, 46.0), (2, 40.0)])
    leader = shut_in(first).seen()
    first.meet(leader, second.seen())
    second.meet(leader, first.seen())
    assert first.rule.is_aside and second.rule.is_aside
    assert max(first.rule.priority, second.rule.priority) < leader.priority


@pytest.mark.parametrize(("inner", "outer"), [(0, 1), (1, 0)])
def test_head_on_in_a_dead_end_the_outer_one_backs_out_whichever_bid_first(inner, outer):
    robots = (
        Robot(inner, (66.0, 20.0), (10.0, 20.0), DEAD_END),
        Robot(outer, (60.0, 20.0), (95.0, 20.0), DEAD_END),
    )
    for _ in range(10):
        for robot, other in (robots, robots[::-1]):
            robot.meet(other.seen(), seconds=1)
    assert not robots[0].rule.is_aside and robots[0].rule.requested_path
    assert robots[1].rule.is_aside and robots[1].rule.requested_path[-1][0] < 30


def test_it_goes_back_to_its_own_path_once_the_request_is_withdrawn():
    blocker = Robot(1, (40.0, 20.0), area=DEAD_END)
    leader = shut_in(blocker).seen()
    assert blocker.meet(leader).rule.is_aside
    gone = Robot(0, (10.0, 20.0), area=DEAD_END).seen()
    assert not blocker.meet(gone, seconds=4).rule.is_busy and not blocker.rule.priority


def test_a_goal_is_given_up_when_nobody_makes_way():
    blocker = Robot(1, (40.0, 20.0), area=DEAD_END)
    robot = shut_in(blocker)
    assert robot.meet(blocker.seen(), seconds=8).path.goal == (10, 20)
    assert robot.meet(blocker.seen(), seconds=15).path.goal is None and not robot.rule.priority


def test_it_moves_away_from_a_boat_adrift():
    adrift = Robot(1, (52.0, 40.0)).seen(is_able=False)
    rule = Robot(0, (50.0, 40.0)).meet(adrift, seconds=1).rule
    assert rule.is_aside and math.dist(rule.requested_path[-1], (52, 40)) >= 6.0


def test_priorities_sort_alike_on_the_wire_and_keep_the_numbers_of_version_1():
    first, second = Priority.bid(12.5, 0), Priority.bid(12.5, 1)
    ranked = [NO_PRIORITY, second, first.behind(9).behind(0), first.behind(9), first, Priority.bid(1e5, 199)]
    numbers = [priority.encode() for priority in ranked]
    assert sorted(ranked) == ranked and sorted(numbers) == numbers
    assert numbers[:5] == pytest.approx([0, 250198, 250199 - 11e-5, 250199 - 10e-5, 250199], abs=1e-8)
    for priority, number in zip(ranked, numbers, strict=True):
        assert Priority.decode(number) == pytest.approx(priority, abs=1e-3)
