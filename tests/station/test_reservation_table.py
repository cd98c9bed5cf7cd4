"""The station's reservations, with robots that only report and confirm."""

import math

import pytest

from edge.geo.region import segments_of
from edge.geo.roadmap import distances_to
from edge.protocol.messages import MAX_RETURN_WAYPOINTS, State, Status
from edge.protocol.topics import pack, unpack
from edge.util.worker import FAILED, SLOW
from station.fleet.base import Command
from station.fleet.coordinator import Coordinator
from station.fleet.reservation_table import ReservationTable
from tests.support import mission, robots_at


class Fleet:
    """Nobody moves unless the test moves it."""

    def __init__(self, *starts, **changes):
        self.plan = mission(robots=robots_at(*starts), **changes)
        self.station, self.now_s = Coordinator(self.plan, 1, {}, 0.0, {}), 0.0
        self.places, self.orders = dict(zip(self.plan.names, starts, strict=True)), {}
        self.silent, self.unconfirming, self.fields = set(), {}, {}
        self.station.command(Command.START)
        self.run(1)

    def send(self, name, *path):
        self.station.executives[name].follow(list(path), self.now_s)
        return self.run(3)

    def run(self, seconds):
        for _ in range(round(2 * seconds)):
            self.now_s += 0.5
            for name in sorted(self.places.keys() - self.silent):
                self.station.hear(self._status(name), self.now_s)
            self.orders |= {order.robot: order for order in self.station.step(self.now_s)}
        return self

    def _status(self, name):
        order, (x_m, y_m) = self.orders.get(name), self.places[name]
        held = self.unconfirming.get(name, order.return_path_id if order else 0)
        fields = {"route": order.route if order else 0, "return_path_id": held, "run": 1} | self.fields
        return Status(
            robot=name, boot=1, uptime_s=self.now_s, state=State.WAITING, x_m=x_m, y_m=y_m, **fields
        )


def apart_m(path, other):
    pairs = ((path, other), (other, path))
    return min(distances_to(segments_of([a]), segments_of([[p] for p in b])[:, :2]).min() for a, b in pairs)


def test_a_path_is_reserved_a_short_way_ahead():
    waypoints = Fleet((10, 10)).send("r0", (90.0, 10.0)).orders["r0"].waypoints
    assert waypoints[0] == (10, 10) and 16 <= waypoints[-1][0] <= 22


def test_two_that_head_for_each_other_are_granted_legs_a_gap_apart():
    fleet = Fleet((10, 10), (24, 10))
    fleet.send("r0", (24.0, 10.0)).send("r1", (10.0, 10.0))
    one, other = (fleet.orders[name].waypoints for name in ("r0", "r1"))
    assert len(one) > 1 and apart_m(one, other) >= fleet.plan.fleet.gap_m - 0.01


def across_a_return_path():
    """r1 has driven north from its home, and r0 wants to pass behind it."""
    fleet = Fleet((22, 35), (30, 10))
    fleet.places["r1"] = (30, 60)
    fleet.station.executives["r1"].reset_route(recalled=False)
    fleet.run(4)
    assert fleet.orders["r1"].way_home == ((30, 60), (30, 10))
    return fleet


def test_a_leg_across_a_return_path_waits_until_another_is_confirmed():
    fleet = across_a_return_path()
    fleet.unconfirming["r1"] = fleet.orders["r1"].return_path_id
    assert fleet.send("r0", (60.0, 35.0)).orders["r0"].waypoints == ((22, 35),)
    fleet.unconfirming.clear()
    granted = fleet.run(2).orders["r0"].waypoints
    assert granted[-1][0] > 26 and apart_m(granted, fleet.orders["r1"].way_home) >= 5.9


def test_the_return_path_of_a_silent_robot_is_kept_until_it_must_have_been_driven():
    fleet = across_a_return_path()
    fleet.silent.add("r1")
    fleet.run(5).send("r0", (60.0, 35.0))
    assert apart_m(fleet.orders["r0"].waypoints, [(30, 60), (30, 10)]) >= 5.9
    assert all(x_m < 30 for x_m, _ in fleet.orders["r0"].waypoints)
    fleet.run(230)
    assert not fleet.station.executives["r1"].robot_state.is_linked(fleet.now_s)
    footprint = fleet.station._reservations._footprints(fleet.now_s)[1]
    assert [list(way) for way in footprint.ways] == [[(30, 10)]] and math.dist(
        footprint.reserved[0], (30, 60)
    ) == 0


@pytest.mark.parametrize("trouble", [f"{FAILED}: ZeroDivisionError", SLOW])
def test_orders_give_a_planners_trouble_in_its_own_words_once(trouble):
    fleet = Fleet((10, 10))
    fleet.station.on_planner_fault(trouble)
    assert fleet.run(1).orders["r0"].reason == trouble


BANK = [[x, 40 * math.sin(x / 15)] for x in range(0, 601, 3)]
RIVER = {"polygon": [BANK + [[x, y + 30] for x, y in reversed(BANK)]]}


@pytest.mark.parametrize("limit", [MAX_RETURN_WAYPOINTS, None], ids=["today's robot", "a released one"])
def test_a_way_home_down_a_winding_river_is_whole_or_said_to_be_cut(limit, caplog):
    fleet = Fleet((10, 40), area=RIVER, survey={"distance_m": 3000})
    fleet.fields = {"way_home_limit": limit} if limit else {}
    fleet.places["r0"] = (590, 55)
    fleet.station.executives["r0"].reset_route(recalled=False)
    way = unpack(pack(fleet.run(4).orders["r0"])).way_home
    if limit:
        assert len(way) > 16 and way[-1] == (10, 40) and not caplog.text
    else:
        assert len(way) == 16 and caplog.text.count("m short") == 1


def test_footprints_that_are_kept_within_a_step_are_never_stale(monkeypatch):
    kept, footprints = [], ReservationTable._footprints

    def checked(table, now_s):
        kept.extend(table._kept)
        given, stored = footprints(table, now_s), table._kept
        table._kept = {}
        assert given == footprints(table, now_s)
        table._kept = stored
        return given

    monkeypatch.setattr(ReservationTable, "_footprints", checked)
    across_a_return_path().send("r0", (40.0, 35.0)).run(5)
    assert kept
