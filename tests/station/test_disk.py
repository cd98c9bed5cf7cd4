"""The station's disk is cut off, full or read-only, and its wall clock is wrong."""

import errno
import shutil
import sqlite3
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from edge.protocol.messages import Ack, Order, State, Status
from edge.protocol.topics import pack, unpack
from station.hub.hub import Hub
from station.hub.logbook import REFUSING
from station.page.view import Viewer
from station.results.run_folder import write_run_folder
from station.storage import store as store_module
from station.storage.clock import SAVE_EVERY_S, RunClock
from station.storage.store import FILE_NAME, DiskError, Run, Store
from tests.disks import contents, files_no_larger_than, read_only
from tests.support import mission, read_csv, sample

TODAY = 1_780_000_000.0
REAL = Run(id=1, started_unix_s=TODAY, is_rehearsal=False)


@pytest.fixture
def start(tmp_path):
    def station(folder=tmp_path):
        store = stack.enter_context(closing(Store.begin(folder, mission(), REAL)))
        return Hub(store, stack.enter_context(ThreadPoolExecutor(1)), seed=0)

    with ExitStack() as stack:
        yield station


def exchange(hub, now_s, seqs, refused=0):
    """What is acknowledged. Orders must come whatever the disk does."""
    status = Status(robot="heron", boot=7, uptime_s=now_s, state=State.HOLDING, refused=refused)
    answers = [unpack(packet) for packet in hub.step(now_s, map(pack, [status, *map(sample, seqs)]))]
    assert any(isinstance(answer, Order) for answer in answers)
    return [seq for answer in answers if isinstance(answer, Ack) for seq in answer.seqs]


def stored(folder):
    with closing(Store(folder)) as store:
        return [item.seq for item in store.samples()]


def test_a_store_cut_anywhere_keeps_what_was_acknowledged_and_takes_the_rest_once(start, tmp_path):
    hub, log_name, sizes = start(tmp_path / "run"), f"{FILE_NAME}-wal", {}
    for seq in range(4):
        assert exchange(hub, seq, [seq]) == [seq]
        sizes[seq] = (tmp_path / "run" / log_name).stat().st_size
    assert hub.store._db.execute("PRAGMA synchronous").fetchone() == (2,)  # FULL: each commit is synced
    files = contents(tmp_path / "run")
    log = files[Path(log_name)]
    cuts = {*range(sizes[0], len(log), 512), *(size + by for size in sizes.values() for by in (0, 1))}
    for cut in cuts | {size - 1 for size in list(sizes.values())[1:]}:
        for tail in (b"", bytes(max(len(log) - cut, 0))):
            (wreck := tmp_path / "wreck").mkdir()
            for name, data in (files | {Path(log_name): log[:cut] + tail}).items():
                (wreck / name).write_bytes(data)
            with closing(Store(wreck)) as store:
                kept = [item.seq for item in store.samples()]
                assert set(kept) >= {seq for seq, size in sizes.items() if size <= cut}
                assert kept + [item.seq for item in store.add_samples(map(sample, range(4)))] == [0, 1, 2, 3]
            shutil.rmtree(wreck)


def test_a_station_killed_while_it_made_its_store_starts_again(start, tmp_path):
    (tmp_path / f"{FILE_NAME}.new").write_bytes(b"SQLite format 3\0torn")
    assert exchange(start(), 0.0, [0]) == stored(tmp_path) == [0]


@pytest.mark.parametrize("when", ["later", "at a first start", "at a restart"])
def test_a_full_disk_is_reported_holds_back_only_acknowledgements_and_passes(when, start, tmp_path, caplog):
    earlier = [] if when == "at a first start" else [0]
    if earlier:
        hub = start()
        assert exchange(hub, 0.0, earlier) == earlier
    if when == "at a restart":
        hub.store.close()
    with files_no_larger_than(1000):
        hub = hub if when == "later" else start()
        for now_s in range(1, 20):
            assert exchange(hub, now_s, [1, 2]) == []
        hub.retarget(((5.0, 5.0),))
        view = Viewer(hub).look(20.0, "", 0)
    assert view.problem.startswith("The disk refuses") and view.refused and view.samples == len(earlier)
    assert caplog.text.count("The disk refuses") == 1
    for now_s in (21.0, 30.0):
        assert exchange(hub, now_s, [1, 2]) == [1, 2]
    assert (stored(tmp_path), hub.samples, hub.problem) == ([*earlier, 1, 2], len(earlier) + 2, "")
    with closing(Store(tmp_path)) as store:
        assert (store.run, store.mission.planner.targets) == (REAL, ((5.0, 5.0),))


@pytest.mark.parametrize("is_resumed", [False, True])
def test_a_disk_that_is_read_only_at_the_start_is_used_once_it_is_not(
    is_resumed, start, tmp_path, monkeypatch
):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    if is_resumed:
        start().store.close()
    connect = sqlite3.connect
    with monkeypatch.context() as patch:
        patch.setattr(store_module, "make_folder", refuse)
        patch.setattr(sqlite3, "connect", lambda name, **how: connect(name.replace("=rw", "=ro"), **how))
        hub = start()
        assert [exchange(hub, now_s, [0]) for now_s in range(3)] == [[], [], []] and "only" in hub.problem
    assert exchange(hub, 9.0, [0]) == stored(tmp_path) == [0]


def test_files_that_do_not_fit_are_named_and_the_earlier_ones_kept(start, tmp_path):
    store = start().store
    write_run_folder(store)
    before = (tmp_path / "map.csv").read_bytes()
    with files_no_larger_than(50_000):
        assert write_run_folder(store)["unwritten"] == ["map.csv"]
    assert (tmp_path / "map.csv").read_bytes() == before and not list(tmp_path.glob("*.new"))


def test_a_robots_card_that_refuses_is_in_the_log_and_on_the_page_while_it_does(start, caplog):
    hub, shown = start(), []
    for now_s, refused in [(0, 0), (1, 1), (4, 2), (8, 2), (40, 2)]:
        exchange(hub, now_s, [], refused)
        shown.append(REFUSING in Viewer(hub).look(now_s, "", 0).robots[0].doing)
    assert shown == [False, True, True, True, False] and caplog.text.count(f"heron: {REFUSING}") == 1


@pytest.fixture
def ticks(monkeypatch):
    monkeypatch.setattr("station.storage.clock.stopwatch", lambda: lambda: now["since_s"])
    return (now := {"since_s": 0.0})


@pytest.mark.parametrize(
    ("started_unix_s", "unix_s", "resumed_s"),
    [
        (TODAY, TODAY + 86_400, 86_400),
        (TODAY, 12.0, 100 + SAVE_EVERY_S),
        (TODAY, TODAY - 3600, 100 + SAVE_EVERY_S),
        (TODAY, 9e10, 100 + SAVE_EVERY_S),
        (40.0, TODAY, 100 + SAVE_EVERY_S),
        (40.0, 12.0, 100 + SAVE_EVERY_S),
    ],
)
def test_a_resumed_runs_clock_neither_goes_back_nor_leaps(started_unix_s, unix_s, resumed_s, ticks, tmp_path):
    with closing(Store.begin(tmp_path, mission(), Run(1, started_unix_s, False))) as store:
        store.note(clock_s=100.0)
        clock = RunClock(store, lambda: unix_s)
        assert clock() == resumed_s
        assert store.run.started_unix_s == (TODAY - resumed_s if unix_s == TODAY else started_unix_s)


def test_a_run_begun_in_1970_is_dated_when_the_clock_is_set_and_no_jump_moves_its_own(ticks, tmp_path):
    area, wall = {"bounds": [0, 0, 100, 80], "origin": {"lat": 46.0, "lon": 7.0}}, [30.0]
    with closing(Store.begin(tmp_path, mission(area=area), Run(1, 30.0, False))) as store:
        clock = RunClock(store, lambda: wall[0])
        store.add_samples([sample(1)])
        for ticks["since_s"], wall[0] in [(5, 35.0), (10, TODAY + 10), (15, TODAY - 9999), (20, 0.0)]:
            assert clock() == ticks["since_s"]
        Hub(store, None, seed=0).save(clock())
    with closing(Store(tmp_path)) as store:
        write_run_folder(store)
    assert read_csv(tmp_path / "samples.csv")[0]["time"] == "2026-05-28T20:26:41.000Z"


@pytest.mark.parametrize("was_killed", [False, True])
def test_a_store_that_may_only_be_read_is_resumed_and_written_once_it_may_be(was_killed, start, tmp_path):
    hub = start(tmp_path / "first")
    assert exchange(hub, 0.0, [0]) == [0]
    if not was_killed:
        hub.store.close()
    with tempfile.TemporaryDirectory() as name:
        folder = shutil.copytree(tmp_path / "first", Path(name, "run"))
        with read_only(Path(name)):
            store = Store.begin(folder, mission(), REAL)
            with pytest.raises(DiskError):
                store.add_samples([sample(1)])
            assert list(store.samples()) == [sample(0)]
        with closing(store):
            assert store.add_samples([sample(0), sample(1)]) == [sample(1)]
        assert stored(folder) == [0, 1]
