import json
import shutil
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from types import SimpleNamespace

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil.sim.simulation
from edge.mission.schema import Link
from edge.peers.engine import PeerEngine
from edge.protocol.messages import Beacon
from edge.protocol.topics import unpack
from edge.recording import recorder, storage
from edge.recording.format import Loop, Recording, batch, opening
from edge.recording.recorder import Recorder
from edge.recording.storage import RecordingStore, copy_recordings, recordings_in
from edge.replay.verdict import judge
from edge.robot.follower import RouteFollower
from edge.robot.journal import Journal
from edge.robot.pose import PoseEstimator
from edge.runtime.assembly import assemble
from edge.util.errors import BadInputError
from hil.faults.script import Fault
from hil.plant.lake import equip
from tests.rehearsals import STORM, started
from tests.support import ROOT, fieldfleet, mission

pytestmark = pytest.mark.slow

STORED = ROOT / "tests" / "stored" / "recording-v1" / "heron.recording"
DIRECTED = mission(planner={"kind": "random"})
PEERS = mission(fleet={"mode": "peers"}, planner={"kind": "variance"}, model={"kind": "window"})


def record(plan, folder, drive, executor=None, **options):
    """A rehearsal in which every boot is recorded into `folder`."""
    recorders = []

    def recorded(plan, robot, boot, journal, at_once, starting_unix_s, *_):
        recorders.append(Recorder(folder))
        return assemble(plan, robot, boot, journal, executor or at_once, starting_unix_s, recorders[-1])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hil.sim.simulation, "assemble", recorded)
        with started(plan, folder, **options) as simulation:
            drive(simulation)
    for one in recorders:
        one.flush()
    return recordings_in(folder)


def rewrite(source, target, change):
    recording = Recording(source)
    passes = change(list(recording.passes()))
    encoded = b"".join(map(msgspec.msgpack.encode, passes))
    target.write_bytes(opening(recording.boot) + batch(len(passes), encoded))
    return Recording(target)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    def drive(simulation):
        simulation.run(15)
        simulation.boot("egret")
        simulation.robots["heron"].agent.port_opened("drive")
        simulation.run(10)
        simulation.robots["heron"].agent.shut_down()
        simulation.run(1)

    folder = tmp_path_factory.mktemp("run")
    record(DIRECTED, folder, drive, link_quality=STORM)
    return folder


@pytest.fixture
def heron(run):
    return recordings_in(run)[-1]


def test_every_boot_of_a_run_replays_to_the_same_decisions(run):
    done = fieldfleet("replay", run, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["is_same"]) == (0, True)
    assert [one["robot"] for one in result["recordings"]] == ["egret", "egret", "heron"]
    last = result["recordings"][-1]
    assert last["passes"] == 26 * 50
    assert last["samples"] > 3
    told = {moment["what"].partition(":")[0] for moment in last["timeline"]}
    assert {
        "is surveying",
        "takes its first sample",
        "opens its drive port",
        "is shut down",
        "is stopped",
    } <= told


def test_a_changed_input_is_told_with_its_time(heron, tmp_path):
    def deafen(passes):
        return [msgspec.structs.replace(one, packets=()) if one.now_s > 8 else one for one in passes]

    rewrite(heron, tmp_path / "deaf", deafen)
    done = fieldfleet("replay", tmp_path / "deaf", "--name", "heron")
    assert done.returncode == 1
    assert "is surveying" in done.stdout
    assert 8 < float(done.stdout.partition("DIFFERENT at ")[2].split()[0]) < 16


def test_changed_code_is_noticed_at_the_first_motor_command(heron, monkeypatch):
    set_out_s = next(one.uptime_s for one in judge(Recording(heron)).timeline if one.what == "is surveying")
    command_for = PoseEstimator.command_for
    monkeypatch.setattr(PoseEstimator, "command_for", lambda pose, u, r: command_for(pose, 0.9 * u, 0.9 * r))
    first = judge(Recording(heron)).difference
    assert first.what.startswith("what it wrote to the drive port was")
    assert first.uptime_s == pytest.approx(set_out_s, abs=0.2)


def test_a_crash_is_recorded_at_once_and_happens_again(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(RouteFollower, "speed_m_s", lambda *_: 1 / 0)

        def drive(simulation):
            with pytest.raises(ZeroDivisionError):
                simulation.run(20)
            for robot in simulation.robots.values():
                robot.deliver(simulation.now_s)
            verdicts = [judge(Recording(path)) for path in recordings_in(tmp_path)]
            assert [one.difference for one in verdicts] == [None, None]
            assert any("fails with ZeroDivisionError" in one.timeline[-1].what for one in verdicts)

        paths = record(DIRECTED, tmp_path, drive)
    assert any("ZeroDivisionError" in str(judge(Recording(path)).difference) for path in paths)


def test_a_peer_replays_however_its_threads_interleaved(tmp_path, monkeypatch):
    """Its loop is held up in mid-pass while the motor loop runs on, and its answers come late."""

    def drive(simulation):
        board = simulation.robots["heron"]
        step, coordinate, began, go_on = (
            board.peer.step,
            board.coordinate,
            threading.Event(),
            threading.Event(),
        )
        held = []

        def slow_step(now_s):
            began.set()
            assert go_on.wait(60)
            return step(now_s)

        def coordinate_beside(now_s):
            sent = []
            if held:
                go_on.set()
                sent = held.pop().result()
            began.clear()
            go_on.clear()
            held.append(loop.submit(coordinate, now_s))
            assert began.wait(60)
            for job, work in jobs[:-1] + jobs[-1:] * (round(10 * now_s) % 7 == 0):
                if not Future.done(job):
                    job.set_result(work())
            return sent

        board.peer.step, board.coordinate = slow_step, coordinate_beside
        with ThreadPoolExecutor(1) as loop:
            simulation.run(25)
            go_on.set()

    def submit(work):
        jobs.append((Future(), work))
        return jobs[-1][0]

    jobs = []
    executor = SimpleNamespace(submit=lambda work, *given: submit(lambda: work(*given)))
    path = record(PEERS, tmp_path, drive, executor, has_station=False)[-1]
    passes, verdict = list(Recording(path).passes()), judge(Recording(path))
    assert verdict.difference is None
    assert verdict.plans and verdict.samples
    assert 'gives itself the order "survey"' in [moment.what for moment in verdict.timeline]
    assert any(isinstance(unpack(packet), Beacon) for one in passes for packet in one.decisions.sent)

    for forgotten in ({"late": ()}, {"answered": (True, True)}):

        def forget(passes, forgotten=forgotten):
            return [msgspec.structs.replace(one, **forgotten) for one in passes]

        assert judge(rewrite(path, tmp_path / "changed", forget)).difference is not None

    think = PeerEngine.think

    def askew(mind, question):
        answer = think(mind, question)
        paths = {robot: [(x + 0.01, y) for x, y in path] for robot, path in answer.paths.items()}
        return answer._replace(paths=paths)

    monkeypatch.setattr(PeerEngine, "think", askew)
    assert "waypoint 1 of its plan" in judge(Recording(path)).difference.what


def test_a_peer_replays_through_a_script_of_faults(tmp_path):
    faults = [
        Fault(kind="planner-raising", at_s=8, for_s=3),
        Fault(kind="planner-slow", at_s=16, for_s=2),
        Fault(kind="unplug", device="position", at_s=18, for_s=2),
        Fault(kind="freeze", who="heron", at_s=22, for_s=2),
        Fault(kind="restart", who="egret", at_s=20, for_s=1),
    ]
    paths = record(PEERS, tmp_path, lambda simulation: simulation.run(30), faults=faults)
    verdicts = [judge(Recording(path)) for path in paths]
    assert [one.difference for one in verdicts] == [None] * 3
    assert any("ScriptedError" in moment.what for moment in verdicts[-1].timeline)


def test_a_torn_recording_replays_up_to_the_tear(heron, tmp_path):
    whole = heron.read_bytes()
    (torn := tmp_path / "torn").write_bytes(whole[: len(whole) // 2] + bytes(4096))
    verdict = judge(Recording(torn))
    assert verdict.difference is None
    assert 5 <= verdict.duration_s < 20
    assert verdict.unread_bytes >= 4096


@given(st.data())
def test_damage_anywhere_leaves_a_true_beginning_or_a_refusal(tmp_path_factory, data):
    whole, path = STORED.read_bytes(), tmp_path_factory.getbasetemp() / "damaged"
    at = data.draw(st.integers(0, len(whole)))
    path.write_bytes(
        whole[:at] + data.draw(st.binary(max_size=8)) + whole[at + data.draw(st.integers(0, 9000)) :]
    )
    try:
        passes = list(Recording(path).passes())
    except BadInputError:
        assert at < len(b"fieldfleet recording 1\n")
    else:
        assert passes == list(Recording(STORED).passes())[: len(passes)]


def test_a_stored_recording_still_opens():
    recording = Recording(STORED)
    passes = list(recording.passes())
    assert (recording.boot.robot, recording.unread_bytes) == ("heron", 0)
    assert {one.loop for one in passes} == {Loop.DRIVE, Loop.COORDINATE}
    assert sum(one.loop is Loop.DRIVE for one in passes) == 400
    assert judge(recording).robot == "heron"  # today's code may decide otherwise


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (b"fieldfleet recording 2\nanything", [], "has format 2, newer than this fieldfleet reads (1)"),
        (b"x_m,y_m\n", [], "is not a robot's recording"),
        (b"", [], "no decision to compare"),
        (None, [], "holds no recording"),
        (STORED, ["--name", "swan"], 'no recording of "swan", only of heron'),
    ],
)
def test_what_cannot_be_replayed_is_refused(tmp_path, content, flags, words):
    if content is not None:
        (tmp_path / "a.recording").write_bytes(
            content if isinstance(content, bytes) else content.read_bytes()
        )
    done = fieldfleet("replay", tmp_path, *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


@pytest.fixture
def robot(tmp_path):
    plan = msgspec.structs.replace(equip(DIRECTED), link=Link(broker="mqtt://heron:hunter2@localhost"))
    journal = Journal(tmp_path, durable=False)
    yield assemble(plan, plan.robots[0], 7, journal, None, None, Recorder(tmp_path))
    journal.close()


def test_a_recording_holds_no_login_and_is_copied_into_a_run(robot, tmp_path):
    (copy,) = copy_recordings(tmp_path, tmp_path / "run")
    assert recordings_in(tmp_path / "run") == [copy]
    assert "hunter2" not in repr(Recording(copy).boot)


def test_only_the_journals_loop_writes_and_a_stalled_card_ends_the_recording(
    robot, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(recorder, "MOST_WAITING_BYTES", 10_000)
    (path,) = recordings_in(tmp_path)
    before = path.read_bytes()
    for poll in range(2000):
        robot.drive(0.02 * poll, {}, [])
    assert path.read_bytes() == before
    robot.deliver(40.0)
    robot.drive(40.0, {}, [])
    robot.deliver(50.0)
    verdict = judge(Recording(path))
    assert verdict.difference is None
    assert 0 < verdict.duration_s < 20
    assert "the card is too slow" in caplog.text


def test_old_recordings_go_first_and_then_the_present_one_ends(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(storage, "MOST_BYTES", 1000)
    monkeypatch.setattr(storage, "MOST_FILES", 4)
    boots = []
    for boot in (9, 8, 7, 6, 5):
        boots.append(RecordingStore(tmp_path, "heron", boot))
        boots[-1].add(bytes(200))
    assert recordings_in(tmp_path) == [one.path for one in boots[1:]]
    boots[-1].add(bytes(400))
    assert recordings_in(tmp_path) == [one.path for one in boots[2:]]
    for size in (400, 1, 1):
        boots[-1].add(bytes(size))
    assert [path.stat().st_size for path in recordings_in(tmp_path)] == [1000]
    assert caplog.text.count("ends here") == 1


def test_recordings_make_way_as_the_card_fills(tmp_path, monkeypatch):
    def sizes():
        return [path.stat().st_size for path in recordings_in(tmp_path)]

    room = storage.SPARED_BYTES + 1000
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=room - sum(sizes())))
    RecordingStore(tmp_path, "heron", 1).add(bytes(600))
    present = RecordingStore(tmp_path, "heron", 2)
    present.add(bytes(300))
    assert sizes() == [600, 300]
    present.add(bytes(300))
    assert sizes() == [600]
    present.add(bytes(500))
    assert (sizes(), present.has_ended) == ([600], True)
    room = 1_000_000
    present.add(b"")
    assert sizes() == []


def test_a_card_that_refuses_does_not_stop_the_robot(tmp_path, caplog):
    (tmp_path / "recordings").touch()
    assert record(DIRECTED, tmp_path, lambda simulation: simulation.run(6)) == []
    assert "cannot be written" in caplog.text
