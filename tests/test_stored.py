"""What earlier releases stored keeps opening. The files in stored/ never change."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from edge.mission.load import load_mission
from edge.mission.schema import FORMAT as MISSION_FORMAT
from edge.robot import records
from edge.robot.journal import Journal, Progress
from edge.util.errors import BadInputError
from station.results.collect import collect
from station.results.run_folder import write_run_folder
from station.storage.store import FILE_NAME, Run, Store
from station.storage.store import FORMAT as STORE_FORMAT
from tests.disks import contents
from tests.support import ROOT, read_csv, sample

V1 = ROOT / "tests" / "stored" / "v1"
SAMPLES = [sample(seq) for seq in range(3)]


def restore(folder, source=V1):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        db.executescript((source / "run.sql").read_text(encoding="utf-8"))


def test_a_store_and_a_mission_of_version_1(tmp_path):
    restore(tmp_path)
    with closing(Store(tmp_path)) as store:
        assert store.mission == load_mission(V1 / "mission.toml")
        assert list(store.samples()) == SAMPLES
        summary = write_run_folder(store)
    assert (summary["distance_m"], summary["duration_s"], summary["unit"]) == (12.5, 2.5, "°C")
    assert read_csv(tmp_path / "samples.csv")[2]["time"] == "2026-05-28T20:26:42.000Z"
    corner = read_csv(tmp_path / "map.csv")[0]  # half a metre north and east of the origin
    assert (corner["lat"], corner["lon"]) == ("46.85000450", "7.05000656")


def test_a_journal_of_version_1(tmp_path):
    shutil.copy(V1 / "samples.journal", tmp_path)
    with closing(Journal(tmp_path)) as journal:
        assert [entry[0] for entry in iter(journal.read_next, None)] == SAMPLES


def test_a_peers_progress_of_version_1(tmp_path):
    shutil.copy(V1 / "progress.json", tmp_path)
    with closing(Journal(tmp_path)) as journal:
        progress = journal.recall()
    assert (progress.run, progress.time_s, progress.driven_m, progress.steps) == (9, 61.5, 52.25, 4)


def test_every_version_has_its_small_run():
    newest = max(MISSION_FORMAT, STORE_FORMAT, records.FORMAT, Progress().v)
    names = {path.relative_to(V1.parent).as_posix() for path in V1.parent.glob("*/*")}
    files = ("mission.toml", "run.sql", "samples.journal", "progress.json")
    assert names >= {f"v{version}/{name}" for version in range(1, newest + 1) for name in files}


def test_the_card_of_version_1_holds_the_samples_of_its_store(tmp_path):
    restore(tmp_path)
    (report,) = collect([V1], tmp_path, None, None)["journals"]
    assert (report["new"], report["known"], report["damaged"]) == (0, 3, 0)


def test_a_mark_that_is_only_an_offset_costs_repeats_at_most(tmp_path):
    shutil.copy(V1 / "samples.journal", tmp_path)
    (tmp_path / "acknowledged").write_bytes(b"127\n")
    with closing(Journal(tmp_path)) as journal:
        assert [entry[0] for entry in iter(journal.read_next, None)][-2:] == SAMPLES[1:]


def recall(folder):
    with closing(Journal(folder)) as journal:
        journal.recall()


def resume(folder):
    Store.begin(folder, load_mission(V1 / "mission.toml"), Run(2, 0.0, is_rehearsal=False))


@pytest.mark.parametrize(
    ("name", "old", "new", "use"),
    [
        (
            "mission.toml",
            "format = 1",
            "format = 2\nfuture = 1",
            lambda at: load_mission(at / "mission.toml"),
        ),
        ("samples.journal", "journal 1", "journal 2", recall),
        ("progress.json", '"v":1,"run":9', '"v":2,"run":"nine"', recall),
        ("run.sql", "user_version = 1", "user_version = 2", resume),
        ("run.sql", '{"area"', '{"format":2,"future":1,"area"', resume),
    ],
)
def test_a_newer_version_is_refused_in_plain_words_and_left_as_it_is(name, old, new, use, tmp_path):
    shutil.copytree(V1, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_bytes((V1 / name).read_bytes().replace(old.encode(), new.encode()))
    restore(tmp_path, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(
        BadInputError, match=r"format (= )?2.* newer than this fieldfleet reads \(1\)\. Update"
    ):
        use(tmp_path)
    assert contents(tmp_path) == before
