"""What earlier releases stored keeps opening. The files in stored/ never change."""

import shutil
import sqlite3
from contextlib import closing

from edge.mission.load import load_mission
from edge.robot.journal import Journal
from station.runfolder import write_run_folder
from station.store import FILE_NAME, Store
from tests.support import ROOT, read_csv, sample

V1 = ROOT / "tests" / "stored" / "v1"
SAMPLES = [sample(seq) for seq in range(3)]


def test_a_store_and_a_mission_of_version_1(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.executescript((V1 / "run.sql").read_text(encoding="utf-8"))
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
