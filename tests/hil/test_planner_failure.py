"""A planner or a model that fails or hangs ends nothing, and costs the model no sample."""

from collections import Counter, defaultdict
from concurrent.futures import Executor, Future

import pytest

from edge.models.window import WindowGP
from edge.protocol.messages import State, Status
from edge.protocol.topics import pack
from edge.survey.engine import SurveyEngine
from edge.traffic.executive import Executive
from edge.util.worker import Worker
from hil.world.radio import LinkQuality
from station.page.view import Viewer
from tests.rehearsals import started
from tests.support import mission

pytestmark = pytest.mark.slow


class Desk(Executor):
    """Does each job at once, unless it is told to keep them, or to fail them unopened."""

    def __init__(self):
        self.kept, self.error, self.jobs = None, None, 0

    def submit(self, work):
        future, self.jobs = Future(), self.jobs + 1
        if self.kept is not None:
            self.kept.append((future, work))
            return future
        try:
            if self.error:
                raise self.error
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        return future


def test_a_failure_is_told_once_retried_with_back_off_and_cleared_by_a_plan_alone(caplog):
    station_harness, told, asked_s = Desk(), [], []
    worker, station_harness.error = (
        Worker(station_harness, 60.0, told.append),
        ValueError("no\nway" + "!" * 500),
    )
    for now_s in range(50):
        if worker.is_free(now_s):
            asked_s.append(now_s)
            worker.ask(list, now_s, is_planning=True)
        assert worker.collect(now_s) is None
    assert asked_s == [0, 1, 3, 7, 15, 31, 47]
    assert len(told) == len(caplog.records) == 1
    assert told[0].startswith(r"the planner has failed: ValueError: no\nway") and len(told[0]) < 200
    station_harness.error = None
    for is_planning in (False, True):
        worker.ask(list, 70.0, is_planning)
        assert (worker.collect(70.0), told[1:]) == ([], [""] * is_planning)


def test_a_slow_answer_is_told_and_still_used():
    station_harness, told = Desk(), []
    worker, station_harness.kept = Worker(station_harness, 60.0, told.append), []
    worker.ask(list, 0.0, is_planning=True)
    assert (worker.collect(60.0), told) == (None, [])
    assert (worker.collect(61.0), worker.collect(62.0), told) == (None, None, ["the planner is slow"])
    assert not worker.is_free(63.0)
    station_harness.kept[0][0].set_result("late")
    assert (worker.collect(99.0), told[1:]) == ("late", [""])


@pytest.mark.parametrize("mode", ["station", "peers"])
@pytest.mark.parametrize("broken", ["plan", "add", "job"])
def test_each_sample_is_in_the_model_once_after_a_failure(mode, broken, monkeypatch, tmp_path):
    station_harness, told, held, failures = Desk(), [], defaultdict(Counter), []
    add, plan = WindowGP.add, SurveyEngine.plan

    def fail_at(place):
        if broken == place and len(failures) < 2 and simulation.now_s > 8.0:
            failures.append(place)
            raise FloatingPointError("on purpose")

    def adding(model, *sample):
        add(model, *sample)
        held[model][sample[2]] += 1
        fail_at("add")

    monkeypatch.setattr(WindowGP, "add", adding)
    monkeypatch.setattr(SurveyEngine, "plan", lambda *both: fail_at("plan") or plan(*both))
    monkeypatch.setattr(Executive, "note_planner", lambda _, trouble: told.append(trouble))
    monkeypatch.setattr("station.hub.hub._BATCH", 1)
    ask = Worker.ask

    def asking(worker, work, *rest, **options):
        worker._executor = station_harness
        ask(worker, lambda: fail_at("job") or work(), *rest, **options)

    monkeypatch.setattr(Worker, "ask", asking)
    survey = mission(
        fleet={"mode": mode},
        sensor={"despike": False},
        model={"kind": "window", "learn": False, "sd": 1.0, "length_m": 20.0},
        planner={"kind": "random"},
        robots=[{"name": "heron", "start": [10, 10]}],
    )
    with started(survey, tmp_path, has_station=mode == "station") as simulation:
        simulation.run(60.0)
        if mode == "station":
            engine, taken = simulation.hub._engine.engine, list(simulation.store.samples())
        else:
            run_state = simulation.robots["heron"].peer.run_state
            engine, taken = run_state._engine.engine, run_state._sample_ring.since(0)
    assert len(failures) == 2 and len(taken) > 15
    assert told[0] == "the planner has failed: FloatingPointError: on purpose" and told[-1] == ""
    assert held[engine.model] == Counter(sample.time_s for sample in taken)


def test_the_station_logs_each_change_in_a_robot_once_and_its_words_stay_text(tmp_path, caplog):
    caplog.set_level("INFO", "station.hub.logbook")
    reports = {0: "", 1: "no position fix", 2: "no position fix", 3: "a\nb\x1b[2J %s", 12: ""}
    with started(mission(), tmp_path) as simulation:
        hub = simulation.hub
        for now_s in range(13):
            heard = [
                Status(robot="heron", boot=7, uptime_s=now_s, state=State.HOLDING, cause=cause)
                for cause in [reports.get(now_s)]
                if cause is not None
            ]
            hub.step(now_s, map(pack, heard))
            if now_s == 9:
                shown = Viewer(hub).look(now_s, "", 0).robots[0].doing
    assert [record.message for record in caplog.records if record.name == "station.hub.logbook"] == [
        "heron: no position fix (holding).",
        r"heron: a\nb\x1b[2J %s (holding).",
        "heron has fallen silent.",
        "heron is heard again, after 9 s.",
        r"heron is holding. Cleared: a\nb\x1b[2J %s.",
    ]
    assert shown == r"silent for 6 s; before that, a\nb\x1b[2J %s"


def test_a_cause_is_logged_with_one_stop_and_a_waiting_robot_says_what_for(tmp_path, caplog):
    caplog.set_level("INFO", "station.hub.logbook")
    reports = [
        (State.STOPPED, "stopped by the operator"),
        (State.FAULT, "it does not move: aground, or snagged?"),
        (State.WAITING, ""),
    ]
    with started(mission(), tmp_path) as simulation:
        hub = simulation.hub
        for now_s, (state, cause) in enumerate(reports, 5):
            hub.step(now_s, [pack(Status(robot="heron", boot=7, uptime_s=now_s, state=state, cause=cause))])
        assert Viewer(hub).look(now_s, "", 0).robots[0].doing == "waiting for its next route"
    assert [record.message for record in caplog.records if record.name == "station.hub.logbook"] == [
        "heron: stopped by the operator.",
        "heron: it does not move: aground, or snagged?",
        "heron is waiting. Cleared: it does not move: aground, or snagged?",
    ]


def test_a_rebooted_peer_has_its_earlier_samples_in_its_model_once_and_so_has_its_neighbour(
    monkeypatch, tmp_path
):
    def absorbing(engine, samples):
        held[engine].update((item.robot, item.time_s, item.value) for item in samples)
        return absorb(engine, samples)

    held, absorb = defaultdict(Counter), SurveyEngine.absorb
    survey = mission(fleet={"mode": "peers"}, survey={"distance_m": 50}, planner={"kind": "random"})
    with started(survey, tmp_path, link_quality=LinkQuality(delay_s=0.2, repeat=0.5)) as simulation:
        monkeypatch.setattr(SurveyEngine, "absorb", absorbing)
        for _ in range(2):
            simulation.run(18.0)
            simulation.boot("heron")
        simulation.run(150.0)
        heron, egret = (held[robot.peer.run_state._engine.engine] for robot in simulation.robots.values())
        own = [item for item in simulation.store.samples() if item.robot == "heron"]
    assert len({item.boot for item in own}) == 3
    assert {heron[item.robot, item.time_s, item.value] for item in own} == {1}
    assert set(heron.values()) == set(egret.values()) == {1}


def test_a_fleet_that_wakes_in_good_health_leaves_the_log_empty(tmp_path, caplog):
    with started(mission(), tmp_path) as simulation:
        simulation.run(5.0)
    assert len(simulation.hub.statuses()) == 2 and not caplog.records


@pytest.mark.parametrize("mode", ["station", "peers"])
def test_a_robot_waits_for_its_first_plan_as_long_as_the_mission_allows(mode, monkeypatch, tmp_path):
    station_harness, ask = Desk(), Worker.ask

    def asking(worker, work, now_s, is_planning, *_, **__):
        worker._executor = station_harness
        station_harness.kept = [] if is_planning and simulation.now_s < 70.0 else None
        ask(worker, work, now_s, is_planning)

    monkeypatch.setattr(Worker, "ask", asking)
    survey = mission(
        fleet={"mode": mode},
        safety={"planner_slow_s": 100},
        planner={"kind": "random"},
        robots=[{"name": "heron", "start": [10, 10]}],
    )
    with started(survey, tmp_path, has_station=mode == "station") as simulation:
        simulation.run(75.0)
        ((future, work),) = station_harness.kept
        future.set_result(work())
        simulation.run(20.0)
        assert simulation.lake.rigs["heron"].vehicle.distance_m > 5
