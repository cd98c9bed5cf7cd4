"""Scripts of faults: reading them, and what each kind does to the world, the radio and the programs."""

import math
from random import Random
from typing import get_args

import pytest

from edge.drivers.roboclaw import Command, request
from edge.protocol.topics import Packet
from edge.util.errors import BadInputError
from hil.faults.script import Fault, Kind, Schedule, read_script, script_text
from hil.plant.lake import Breaches, Lake, equip
from hil.sim.simulation import Simulation
from hil.sim.worker import AtOnce, ScriptedError
from hil.world.fields import load_field
from hil.world.radio import LinkQuality, Radio
from station.fleet import coordinator
from tests.rehearsals import vehicles
from tests.support import ROOT, mission, robots_at

PAIR = {"area": {"bounds": [0, 0, 100, 100]}, "robots": robots_at((10, 50), (90, 50))}


def fault(kind, at_s=0.0, **details):
    return Fault(kind=kind, at_s=at_s, **details)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('kind = "los"', 'Did you mean "loss"?'),
        ('kind = "loss"', "faults[0] (loss) needs share"),
        ('kind = "loss"\nshare = 30', "a share above 0, up to 1"),
        ('kind = "aground"\nfor = 3', 'Did you mean "for_s"?'),
        ('kind = "aground"\nfor_s = nan', "for_s cannot be"),
        ('kind = "aground"\ndevice = "drive"', "takes no device"),
        ('kind = "aground"\nwho = "station"', 'cannot strike "station". Use r0, r1.'),
        ('kind = "restart"', "needs who"),
        ('kind = "planner-slow"\nwho = "r0"', "Use station."),
        ('kind = "planner-slow"', "only in `fieldfleet sim`"),
        ('kind = "drift"\nvelocity_m_s = 0.1', "[east, north]"),
        ("kind = aground", "Put text in quotes"),
    ],
)
def test_a_mistake_in_a_script_is_named(lines, words, tmp_path):
    path = tmp_path / "faults.toml"
    path.write_text(f"[[faults]]\nat_s = 1\n{lines}\n")
    with pytest.raises(BadInputError) as refusal:
        read_script(path, mission(**PAIR), in_real_time=True)
    assert words in str(refusal.value)
    assert str(path) in str(refusal.value)


def test_the_manual_has_every_kind_and_its_script_is_read_and_written_again(tmp_path):
    manual, path = (
        (ROOT / "docs" / "guides" / "faults.md").read_text(encoding="utf-8"),
        tmp_path / "faults.toml",
    )
    assert [kind for kind in get_args(Kind) if f"`{kind}`" not in manual] == []
    plan = mission(robots=[{"name": "heron", "start": [10, 10]}])
    path.write_text(manual.split("```toml\n")[1].split("```")[0], encoding="utf-8")
    faults = read_script(path, plan)
    assert [each.kind for each in faults] == ["drift", "restart", "gps-outage"]
    path.write_text(script_text(faults))
    assert read_script(path, plan) == faults


def test_a_schedule_begins_and_ends_each_fault_once_however_short():
    lasting, blink = fault("aground", 1.0), fault("gps-outage", 2.0, for_s=0.01)
    schedule = Schedule([blink, lasting])
    assert [schedule.advance(time_s) for time_s in (0.9, 1.0, 5.0, 5.1, 1e9)] == [
        ([], []),
        ([lasting], []),
        ([blink], []),
        ([], [blink]),
        ([], []),
    ]
    assert schedule.active == [lasting]


class Pond:
    """r0 starts facing east, 10 m from the western fence."""

    def __init__(self, *faults):
        plan = equip(mission(**PAIR))
        self.lake, self.now_s = Lake(plan, load_field("plume", plan.area.region(), 0), 0), 0.0
        self.rig, self.boat = self.lake.rigs["r0"], self.lake.rigs["r0"].vehicle
        self.lake.suffer(faults)

    def run(self, seconds, speed_m_s=0.0, to_drive=b""):
        heard = dict.fromkeys(("drive", "position", "sensor"), b"")
        self.boat.wanted_m_s = [speed_m_s, speed_m_s]
        for _ in range(round(seconds / 0.1)):
            self.now_s += 0.1
            self.lake.advance(self.now_s)
            for role, data in self.rig.exchange({"drive": to_drive}, self.now_s).items():
                heard[role] += data
        return heard

    def fixes(self, seconds):
        lines = self.run(seconds)["position"].decode().splitlines()
        return [line.split(",") for line in lines if "RMC" in line and "*" in line]


def test_a_current_carries_a_boat_and_shows_in_its_course_unless_it_is_aground():
    pond = Pond(fault("drift", velocity_m_s=(0.0, 0.5)), fault("aground", who="r1"))
    knots, course = map(float, pond.fixes(10)[-1][7:9])
    assert (pond.boat.x_m, pond.boat.y_m) == pytest.approx((10, 55))
    assert (knots * 1852 / 3600, math.cos(math.radians(course))) == pytest.approx((0.5, 1.0), abs=0.08)
    assert pond.lake.rigs["r1"].vehicle.y_m == 50


def test_stuck_wheels_do_not_turn_and_those_of_a_boat_aground_do():
    left, both, aground = (
        Pond(fault("stuck-wheel", wheel="left")),
        Pond(fault("stuck-wheel")),
        Pond(fault("aground")),
    )
    for pond in (left, both, aground):
        pond.run(2, 1.0)
    turned = [[rolled > 1.0 for rolled in pond.boat.rolled_m] for pond in (left, both, aground)]
    assert turned == [[False, True], [False, False], [True, True]]
    assert left.boat.yaw_rad > 1.0
    assert both.boat.x_m == aground.boat.x_m == 10


def test_a_flat_battery_has_the_range_that_the_script_says():
    pond = Pond(fault("flat-battery", range_m=20.0))
    pond.run(10, 1.0)
    assert 11.3 < pond.boat.volts < 11.8
    pond.run(20, 1.0)
    assert pond.boat.distance_m == pytest.approx(20, abs=1)


def test_a_receiver_loses_its_fix_repeats_it_or_jumps_and_then_recovers():
    pond = Pond()
    sound = pond.fixes(1)[-1]
    pond.lake.suffer([fault("gps-stale")])
    assert len({tuple(fix) for fix in pond.fixes(2)}) == 1
    pond.lake.suffer([fault("gps-outage")])
    assert pond.fixes(1)[-1][2:4] == ["V", ""]
    for faults, north_m in (([fault("gps-jump", offset_m=(0.0, 20.0))], 20), ([], 0)):
        pond.lake.suffer(faults)
        assert 1852 * (float(pond.fixes(1)[-1][3]) - float(sound[3])) == pytest.approx(north_m, abs=1)


@pytest.mark.parametrize("device", ["drive", "position", "sensor"])
def test_a_fault_of_one_device_leaves_the_others_alone(device):
    def heard(*faults):
        return Pond(*faults).run(1, to_drive=b"\x80\x15")  # asks for the version

    for kind in ("unplug", "silent"):
        assert [role for role, data in heard(fault(kind, device=device)).items() if not data] == [device]
    marks = {"drive": b"Roboclaw", "position": b"$GNGGA", "sensor": b"\r\n"}
    garbled = heard(fault("corrupt", device=device, share=1.0))
    assert [role for role, data in garbled.items() if marks[role] not in data] == [device]


def test_a_silent_controller_still_obeys_and_an_unplugged_one_does_not():
    for kind, tenths in (("silent", 5), ("unplug", 0)):
        pond = Pond(fault(kind, device="drive"))
        pond.run(0.3, to_drive=request(128, Command.SET_TIMEOUT, 5))
        assert pond.rig.drive.timeout_tenths == tenths


def test_a_breach_is_under_power_only_if_the_boat_drives_itself_outwards():
    pond = Pond(fault("drift", velocity_m_s=(-1.0, 0.0), who="r0"))
    pond.run(12)
    pond.lake.suffer([])
    pond.run(5, 1.0)
    assert pond.lake.breaches() == Breaches(1, 0, pytest.approx(2.0, abs=0.02))
    pond.run(5, -1.0)
    assert (pond.lake.breaches().count, pond.lake.breaches().under_power) == (2, 1)


TOPICS = {
    "a>s": "fleet/a/up/status",
    "s>a": "fleet/a/cmd/order",
    "b>s": "fleet/b/up/status",
    "b>a": "fleet/b/to/a/word",
}


def broadcast(*faults, times=1):
    radio = Radio(LinkQuality(), Random(0))
    for name in ("a", "b", "station"):
        radio.switch_on(name)
    radio.suffer(faults, 0.0)
    for way, topic in [*TOPICS.items()] * times:
        radio.send(Packet(topic, way.encode()), 0.0)
    return radio


def arrived(radio, now_s):
    return [packet.payload.decode() for name in ("a", "station") for packet in radio.receive(name, now_s)]


@pytest.mark.parametrize(
    ("trouble", "passing"),
    [
        (fault("partition", who="a"), {"b>s"}),
        (fault("partition", who="station"), {"b>a"}),
        (fault("partition"), set()),
        (fault("half-open", who="a", direction="in"), {"a>s", "b>s"}),
        (fault("half-open", who="a", direction="out"), {"s>a", "b>s", "b>a"}),
    ],
    ids=lambda value: str(sorted(value) if isinstance(value, set) else value),
)
def test_a_cut_link_passes_only_the_rest(trouble, passing):
    assert set(arrived(broadcast(trouble), 9.0)) == passing


def test_loss_duplicates_and_delay_have_their_sizes():
    for trouble, share in (
        (fault("loss", who="a", share=0.3), 0.7),
        (fault("duplicates", who="a", share=0.5), 1.5),
        (fault("delay", who="a", delay_s=2.0), 1.0 - math.exp(-1.0)),
    ):
        ways = arrived(broadcast(trouble, times=1000), 2.0)
        assert (ways.count("a>s"), ways.count("b>s")) == (pytest.approx(1000 * share, abs=50), 1000)


@pytest.mark.parametrize(("kind", "later"), [("freeze", 4), ("restart", 0)])
def test_a_frozen_broker_delivers_late_and_a_killed_one_never(kind, later):
    radio = broadcast(fault(kind, who="broker"))
    assert arrived(radio, 5.0) == []
    radio.suffer([], 5.0)
    assert len(arrived(radio, 9.0)) == later


def test_a_worker_puts_errors_in_its_futures_and_can_hold_an_answer_back():
    worker = AtOnce()
    assert isinstance(worker.submit(math.sqrt, -1).exception(0), ValueError)
    worker.is_raising = True
    assert isinstance(worker.submit(math.sqrt, 4).exception(0), ScriptedError)
    assert len(worker.errors) == 1
    worker.is_raising, worker.is_slow = False, True
    future = worker.submit(math.sqrt, 4)
    assert not future.done()
    worker.is_slow = False
    worker.catch_up()
    assert future.result(0) == 2


def test_programs_are_killed_and_frozen_at_times_that_count_from_start(tmp_path):
    plan = mission(**PAIR, planner={"kind": "random"})
    faults = [
        fault("restart", 8.0, for_s=4.0, who="r0", power_cut=True),
        fault("freeze", 8.0, for_s=4.0, who="r1"),
        fault("restart", 9.0, for_s=1.0, who="station"),
    ]
    with Simulation(
        plan, load_field("plume", plan.area.region(), 0), 0, tmp_path, faults=faults
    ) as simulation:
        simulation.run(10)
        simulation.hub.coordinator.command(coordinator.Command.START)
        simulation.run(7.9)
        before, hub, boats = dict(simulation.robots), simulation.hub, vehicles(simulation)
        assert min(boat.speed_m_s for boat in boats) > 0.2
        simulation.run(4)
        assert list(simulation.robots) == ["r1"]
        assert max(abs(boat.speed_m_s) for boat in boats) < 0.01
        assert not (simulation.card("r0") / "samples.journal").read_bytes().endswith(b"\n")
        simulation.run(1)
        assert [simulation.robots[name] is before[name] for name in plan.names] == [False, True]
        assert simulation.hub is not hub
        assert simulation.hub.samples >= hub.samples > 0
