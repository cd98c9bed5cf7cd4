"""A peer of a large fleet hears few beacons, and yet knows of all that it could run into."""

import math

import numpy as np

from edge.peers.neighbour_table import NeighbourTable
from edge.protocol.messages import Beacon, Phase
from tests.support import mission, robots_at

WARY_M, STEP_S = 45.0, 0.5


class Crowd:
    """Points that swap beacons twice a second, each with those that listen to it."""

    def __init__(self, starts):
        plan = mission(
            area={"bounds": [-1000, -1000, 9000, 9000]},
            fleet={"mode": "peers", "range_m": 60},
            robots=robots_at(*starts),
        )
        self.places = dict(zip(plan.names, np.array(starts, dtype=float), strict=True))
        self.alive = {name: NeighbourTable(plan, name, WARY_M) for name in plan.names}
        self.now_s, self.heard = 0.0, 0
        self.wait(2)

    def step(self, **velocities):
        self.now_s += STEP_S
        for name, velocity in velocities.items():
            self.places[name] += STEP_S * np.array(velocity)
        beacons = [self._beacon(name, near) for name, near in self.alive.items()]
        for name, near in self.alive.items():
            heeded = near.heeded()
            for beacon in beacons:
                if beacon.robot in heeded:
                    self.heard += near.hear(near.others[beacon.robot], beacon, self.now_s)
            near.look_from(tuple(self.places[name]), self.now_s)

    def wait(self, seconds, **velocities):
        for _ in range(round(seconds / STEP_S)):
            self.step(**velocities)

    def knows_where(self, name, other):
        return self.alive[name].others[other].reserved == (tuple(self.places[other]),)

    def _beacon(self, name, near):
        command_version = {
            "decree": 1,
            "phase": Phase.SURVEYING,
            "run": 1,
            "started_unix_s": 0,
            "time_s": self.now_s,
        }
        command_version |= {
            "elapsed_s": self.now_s,
            "driven_m": 0,
            "offer": 0,
            "bound_for": (),
            "short_m": 0,
            "heard": (),
        }
        command_version |= dict.fromkeys(
            ("is_moving", "is_survey_over", "is_done", "is_precise", "is_outside"), False
        )
        reserved = (tuple(self.places[name]),)
        return Beacon(
            robot=name,
            boot=1,
            uptime_s=self.now_s,
            reserved=reserved,
            missing=near.missing(),
            **command_version,
        )


def scattered():
    """r0 and r5 are 300 m apart, and all others a kilometre from anybody."""
    return Crowd([(300, 0) if n == 5 else (1000 * (n % 5), 1000 * (n // 5)) for n in range(18)])


def test_whoever_is_in_range_is_heard_however_all_drive():
    random = np.random.default_rng(0)
    crowd, meetings = Crowd(random.uniform(0, 700, (20, 2)).tolist()), 0
    for _ in range(3):
        goal = random.uniform(200, 500, 2)
        aims = {name: goal + random.normal(0, 80, 2) - place for name, place in crowd.places.items()}
        for _ in range(120):
            crowd.step(**{name: objective / np.hypot(*objective) for name, objective in aims.items()})
            for name, near in crowd.alive.items():
                close = [o for o in near.others if math.dist(crowd.places[name], crowd.places[o]) < 60]
                meetings += len(close)
                assert all(crowd.knows_where(name, other) for other in close)
                assert near.knows_of_all(crowd.now_s) and not near.missing() and not near.lost(crowd.now_s)
    assert meetings > 1000


def test_with_no_neighbours_it_hears_its_two_wards_and_little_else():
    for count in (20, 60):
        crowd = Crowd([(300 * (n % 8), 300 * (n // 8)) for n in range(count)])
        crowd.heard = 0
        crowd.wait(30)
        assert 2 <= crowd.heard / count / (30 / STEP_S) < 2.1


def test_the_hull_of_one_that_died_unheard_is_learned_from_its_witness():
    crowd = scattered()
    crowd.wait(100, r5=(-1, 0))
    assert not crowd.knows_where("r0", "r5")
    del crowd.alive["r5"], crowd.alive["r6"]  # and one of its two witnesses
    while math.dist(crowd.places["r0"], crowd.places["r5"]) > WARY_M:
        crowd.step(r0=(1, 0))
    assert crowd.knows_where("r0", "r5") and crowd.alive["r0"].knows_of_all(crowd.now_s)
    assert 5 in crowd.alive["r0"].lost(crowd.now_s)


def test_with_no_witness_left_it_takes_no_new_leg():
    crowd = scattered()
    crowd.wait(100, r5=(-1, 0))
    del crowd.alive["r5"], crowd.alive["r6"], crowd.alive["r14"]
    while crowd.alive["r0"].knows_of_all(crowd.now_s) and crowd.now_s < 300:
        crowd.step(r0=(1, 0))
    assert math.dist(crowd.places["r0"], crowd.places["r5"]) > WARY_M
    crowd.wait(60)
    assert not crowd.alive["r0"].knows_of_all(crowd.now_s)


def test_one_that_is_carried_to_a_stranger_waits_until_it_has_heard_it_and_then_knocks():
    crowd = scattered()
    near, crowd.places["r0"] = crowd.alive["r0"], np.array([320.0, 0.0])
    crowd.step()
    assert not near.knows_of_all(crowd.now_s)
    crowd.step()
    assert near.knows_of_all(crowd.now_s) and not crowd.knows_where("r5", "r0")
    assert [other.name for other in near.unaware(0, boot=1)] == ["r5"]
