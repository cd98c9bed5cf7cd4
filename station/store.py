"""A run in one SQLite file. Everything else in the run's folder is written from it."""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import msgspec

from edge.errors import BadInputError
from edge.link.messages import Sample
from edge.mission.schema import Mission

FORMAT = 1
FILE_NAME = "run.sqlite"
EXPORTS = ("samples.csv", "map.csv", "track.csv", "summary.json")

_SCHEMA = f"""
BEGIN;
CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE samples (
    robot TEXT, boot INTEGER, seq INTEGER, run INTEGER, time_s REAL, x_m REAL, y_m REAL, value REAL,
    PRIMARY KEY (robot, boot, seq)
) WITHOUT ROWID;
CREATE TABLE odometers (robot TEXT, boot INTEGER, distance_m REAL, PRIMARY KEY (robot, boot));
CREATE TABLE true_track (robot TEXT, time_s REAL, x_m REAL, y_m REAL);
PRAGMA user_version = {FORMAT};
"""
_SAMPLE_COLUMNS = ("robot", "boot", "seq", "run", "time_s", "x_m", "y_m", "value")

TrackRow = tuple[str, float, float, float]


class Run(msgspec.Struct, frozen=True):
    id: int
    started_unix_s: float  # when the run's clock read 0
    is_rehearsal: bool


class Store:
    """For one thread. Each method that writes has committed when it returns."""

    def __init__(self, folder: Path) -> None:
        """Open the run that a folder holds."""
        self.folder = folder
        path = folder / FILE_NAME
        if not path.is_file():
            raise BadInputError(f"{folder} holds no run: {FILE_NAME} is not there.")
        self._db = sqlite3.connect(path)
        try:
            if (version := self._db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise sqlite3.DatabaseError(f"its format, {version}, needs a newer fieldfleet")
            self.run = msgspec.convert(self.fact("run"), Run)
            self.mission = msgspec.convert(self.fact("mission"), Mission)
        except (sqlite3.DatabaseError, msgspec.ValidationError) as error:
            self._db.close()
            raise BadInputError(f"{path} cannot be read as a run: {error}.") from None
        self._db.execute("PRAGMA journal_mode = WAL")
        # A robot forgets a sample on our word, so a real run's commits must reach the disk.
        self._db.execute(f"PRAGMA synchronous = {'OFF' if self.run.is_rehearsal else 'FULL'}")

    @classmethod
    def begin(cls, folder: Path, mission: Mission, run: Run) -> Self:
        """Start `run` in a folder. A rehearsal there is replaced; a real run there is resumed, or refused."""
        path = folder / FILE_NAME
        if path.exists():
            store = cls(folder)
            earlier = store.mission
            if not (store.run.is_rehearsal or run.is_rehearsal) and (
                (earlier.area, earlier.sensor) == (mission.area, mission.sensor)
            ):
                store.mission = mission
                store.note(mission=mission)
                return store
            store.close()
            if not store.run.is_rehearsal:
                raise BadInputError(f"{folder} holds a real run of another survey. Choose another --out.")
            for name in (FILE_NAME, *EXPORTS):
                (folder / name).unlink(missing_ok=True)
        if strangers := [name for name in EXPORTS if (folder / name).exists()]:
            raise BadInputError(
                f"{folder} already holds {strangers[0]}, from no run of ours. Choose another --out."
            )
        try:
            folder.mkdir(parents=True, exist_ok=True)
            db = sqlite3.connect(path)
            db.executescript(_SCHEMA)
        except (OSError, sqlite3.OperationalError) as error:
            raise BadInputError(f"cannot write a run in {folder} ({error}). Choose another --out.") from None
        _note(db, {"run": run, "mission": mission})
        db.close()
        return cls(folder)

    def adopt(self, run: Run) -> None:
        """Make this the store of another run, whose samples it may already hold."""
        self.run = run
        self.note(run=run)

    def holds(self, run: int) -> bool:
        """Whether it has any sample of a run."""
        return self._db.execute("SELECT 1 FROM samples WHERE run = ? LIMIT 1", (run,)).fetchone() is not None

    def close(self) -> None:
        self._db.close()

    def note(self, **facts: object) -> None:
        _note(self._db, facts)

    def fact(self, name: str, default: Any = None) -> Any:
        row = self._db.execute("SELECT json FROM facts WHERE name = ?", (name,)).fetchone()
        return default if row is None else msgspec.json.decode(row[0])

    def add_samples(self, samples: Iterable[Sample]) -> list[Sample]:
        """Returns those not seen before."""
        insert = "INSERT OR IGNORE INTO samples VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
        with self._db:
            return [
                sample
                for sample in samples
                if self._db.execute(insert, [getattr(sample, name) for name in _SAMPLE_COLUMNS]).rowcount
            ]

    def samples(self) -> Iterator[Sample]:
        """This run's samples, in order of time."""
        query = "SELECT * FROM samples WHERE run = ? ORDER BY time_s, robot, boot, seq"
        for row in self._db.execute(query, (self.run.id,)):
            yield Sample(**dict(zip(_SAMPLE_COLUMNS, row, strict=True)))

    def count_samples(self) -> tuple[int, int]:
        """Of this run, and left over in the robots' journals from other runs."""
        query = "SELECT TOTAL(run = :id), TOTAL(run != :id) FROM samples"
        ours, others = self._db.execute(query, {"id": self.run.id}).fetchone()
        return int(ours), int(others)

    def last_sample_s(self) -> float:
        """The moment that the run's map shows."""
        query = "SELECT COALESCE(MAX(time_s), 0) FROM samples WHERE run = ?"
        return float(self._db.execute(query, (self.run.id,)).fetchone()[0])

    def save_odometers(self, odometers_m: Mapping[str, Mapping[int, float]]) -> None:
        rows = ((robot, *entry) for robot, by_boot in odometers_m.items() for entry in by_boot.items())
        with self._db:
            self._db.executemany("INSERT OR REPLACE INTO odometers VALUES (?, ?, ?)", rows)

    def odometers_m(self) -> dict[str, dict[int, float]]:
        found: dict[str, dict[int, float]] = {}
        for robot, boot, distance_m in self._db.execute("SELECT * FROM odometers"):
            found.setdefault(robot, {})[boot] = distance_m
        return found

    def add_true_track(self, rows: Iterable[TrackRow]) -> None:
        with self._db:
            self._db.executemany("INSERT INTO true_track VALUES (?, ?, ?, ?)", rows)

    def true_track(self) -> Iterator[TrackRow]:
        return self._db.execute("SELECT * FROM true_track ORDER BY rowid")


def _note(db: sqlite3.Connection, facts: Mapping[str, object]) -> None:
    rows = [(name, msgspec.json.encode(value).decode()) for name, value in facts.items()]
    with db:
        db.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?)", rows)
