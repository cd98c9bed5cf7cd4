"""Samples on the robot's own SD card, from before they are sent until the station has them.

`samples.journal` holds the records. `acknowledged` holds the offset before which the station has
everything, and a CRC of the bytes before it. So that file may lag, be torn, or be another journal's, at
the cost of repeats alone. `progress.json` is what a robot that plans has used of its budget.
`fix.json` is where the robot was last known to be in a run under way. A folder `run-N` holds a journal of
the samples that wait for the station of run N.
"""

import logging
import math
import os
import shutil
import zlib
from collections.abc import Iterable
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, Literal

import msgspec
from msgspec.structs import asdict, replace

from edge.protocol.messages import Count, Duty, Leases, Outing, Phase, Real, Sample, Stage, Zones
from edge.robot import records
from edge.robot.records import HEADER
from edge.util.disk import make_folder, replacing, sync_folder
from edge.util.errors import BadInputError

__all__ = ["FILE_NAME", "HEADER", "Journal", "LastFix", "LeaseRecord", "Progress", "read_progress"]

log = logging.getLogger(__name__)

FILE_NAME = "samples.journal"
_PROGRESS_NAME, _PROGRESS_FORMAT = "progress.json", 1
_FIX_NAME = "fix.json"
_COMPACT_BYTES = 1 << 20
_SAVE_EVERY_BYTES = 1 << 14  # of acknowledged samples, which bounds both card wear and repeats


class LastFix(msgspec.Struct, frozen=True, kw_only=True):
    """The last trusted position, with what was known to be wrong with the receiver."""

    v: Literal[1] = 1
    run: Count = 0  # 0 is none
    time_s: Real = 0.0  # the run's clock
    unix_s: Real | None = None
    x_m: Real = 0.0
    y_m: Real = 0.0
    jump_m: tuple[Real, Real] = (0.0, 0.0)  # from that place to the receiver's fix
    frozen: tuple[Real, Real] | None = None  # the fix that the receiver keeps repeating


class LeaseRecord(msgspec.Struct, frozen=True, kw_only=True):
    """What a robot needs to go on in its lease after a restart with no link. Times are on the run's clock."""

    leases: Leases
    back_by_s: Real | None
    contact_s: Real
    has_entered: bool
    phase: Phase | None  # None unless it was under way
    duty: Duty
    started_utc_s: Real | None  # by its receiver, when the run's clock read 0


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    """What a robot remembers of a run over a restart, chiefly the budget that it has used."""

    v: Literal[1] = 1
    run: Count = 0  # 0 is none
    started_unix_s: Real = 0.0
    time_s: Real = 0.0  # the run's clock
    elapsed_s: Real = 0.0
    driven_m: Real = 0.0
    water_m: Real | None = None
    stage: Stage | None = None
    steps: Count = 0
    is_spent: bool = False
    outing: Outing = 1
    earlier: tuple[Real, Real, Count] = (0.0, 0.0, 0)  # what earlier outings used: water, time and steps
    relaunches: Count = 0
    wanted_v: Real | None = None  # of a new battery, while the old one has ended its survey
    lease: LeaseRecord | None = None
    zones: Zones | None = None
    samples: tuple[Sample, ...] = ()  # of that run, recalled from the journal; not in the file
    last_fix: LastFix | None = None  # from a file of its own


class _Versioned(msgspec.Struct):
    """Only the format's version, which is read before the rest."""

    v: int


def read_progress(folder: Path) -> Progress | None:
    """None if it is damaged. A newer one raises BadInputError."""
    path = folder / _PROGRESS_NAME
    try:
        data = path.read_bytes()
        if (version := msgspec.json.decode(data, type=_Versioned).v) <= _PROGRESS_FORMAT:
            return msgspec.json.decode(data, type=Progress)
    except (FileNotFoundError, NotADirectoryError):
        return Progress()
    except (OSError, ValueError, RecursionError):
        return None
    raise BadInputError(
        f"{path} is of format {version}, newer than this fieldfleet reads ({_PROGRESS_FORMAT}). "
        "Update fieldfleet. The file is left as it is."
    )


class Journal:
    """An append-only log of samples that survives power cuts.

    Opens whatever state the SD card is in. Methods raise OSError while it refuses, and may be tried again.

    Without `durable` nothing is made to reach the SD card, which suits only a rehearsal.
    """

    def __init__(self, folder: Path, durable: bool = True) -> None:
        self.damaged = self.unread = 0  # lines
        self._is_writable = False
        self._folder, self._durable = folder, durable
        self._path, self._mark_path = folder / FILE_NAME, folder / "acknowledged"
        self._file: BinaryIO | None = None
        self._unsynced = 0  # lines
        # Offsets, in rising order.
        self._first = self._saved = self._released = self._read_at = self._synced = self._end = 0
        with suppress(OSError):
            self._open("rb")  # a SD card that is read-only still has its backlog sent
        with suppress(OSError):
            self.mend()
        self._aside: dict[int, Journal] = {}  # by run
        for path in folder.glob("run-*"):
            with suppress(ValueError, BadInputError):  # what is not ours is left alone
                self._aside[int(path.name.removeprefix("run-"))] = Journal(path, durable)

    @property
    def samples_aside(self) -> int:
        return sum(journal.unread for journal in list(self._aside.values()))

    def set_aside(self, samples: Iterable[Sample]) -> None:
        """Copy samples to where they wait for their own run's station, and hold up no others."""
        for sample in samples:
            if sample.run not in self._aside:
                self._aside[sample.run] = Journal(self._folder / f"run-{sample.run}", self._durable)
            self._aside[sample.run].append(sample)
        for journal in self._aside.values():
            journal.sync()

    def take_back(self, run: int) -> None:
        """Append what was set aside for a run. A crash halfway costs only repeats."""
        if run not in self._aside:
            return
        folder = self._folder / f"run-{run}"
        with closing(Journal(folder, self._durable)) as aside:
            for sample, _ in iter(aside.read_next, None):
                self.append(sample)
        self.sync()
        self._aside.pop(run).close()
        shutil.rmtree(folder)

    def mend(self) -> None:
        """Make it ready for appending, after a start or a refusal."""
        if self._is_writable:
            return
        make_folder(self._folder, self._durable)
        file = self._open("a+b")
        if os.fstat(file.fileno()).st_size > self._end:
            file.truncate(self._end)  # what a refused write has left
        file.seek(0)
        if self._end <= len(HEADER) and (head := file.read()) != HEADER and records.is_unwritten(head):
            self._empty(0)
        file.seek(max(self._end - 1, 0))
        # A power cut can leave half a line, which must not swallow the next sample.
        self._write(HEADER if not self._end else b"" if file.read(1) == b"\n" else b"\n")
        self._flush()  # also what a program that was killed had not synced
        if self._durable:
            sync_folder(self._folder)
        if not self.unread:
            self._read_at = self._end
        self._first = self._first if self._synced else self._end
        self._synced, self._unsynced, self._is_writable = self._end, 0, True

    def append(self, sample: Sample) -> None:
        """From now on it outlasts the program, and after `sync` a power cut too."""
        self.mend()
        self._write(records.encode(sample))
        self.unread += 1
        self._unsynced += 1

    def sync(self) -> None:
        """If this raises, all that was appended since the last sync has been taken back."""
        if self._unsynced:
            self._flush()
            self._synced, self._unsynced = self._end, 0

    def read_next(self) -> tuple[Sample, int] | None:
        """The oldest synced sample not yet read, with its offset. Damaged lines are counted."""
        while self._file is not None and (start := self._read_at) < self._synced:
            line, self._read_at = records.read_line(self._file, start, self._synced)
            self.unread = max(self.unread - 1, 0) if self._read_at < self._synced else self._unsynced
            if (sample := records.decode(line)) is not None:
                return sample, start
            self.damaged += bool(line)
        return None

    def release(self, before: int | None) -> None:
        """The station has every sample before this offset; with None, every one that has been read."""
        self._released = self._read_at if before is None else min(before, self._read_at)
        # On a SD card that is full, the room of what has been delivered is all there is.
        enough = _COMPACT_BYTES if self._is_writable else self._first + _SAVE_EVERY_BYTES
        if self._released == self._end >= enough and self._file is not None and self._file.writable():
            self._empty(self._first)
        elif self._released - self._saved >= _SAVE_EVERY_BYTES:
            self._save_mark()

    def remember(self, record: Progress | LastFix) -> None:
        """A power cut leaves the old record or the new."""
        fields = {key: value for key, value in asdict(record).items() if key not in ("samples", "last_fix")}
        path = self._folder / (_FIX_NAME if isinstance(record, LastFix) else _PROGRESS_NAME)
        if self._durable or not path.exists():
            with replacing(path, self._durable) as draft:
                draft.write_bytes(msgspec.json.encode(fields))
            return
        with path.open("r+b", buffering=0) as file:  # a new file every few seconds would slow a rehearsal
            file.truncate(file.write(msgspec.json.encode(fields)))

    def recall_fix(self) -> LastFix | None:
        path = self._folder / _FIX_NAME
        try:
            last = msgspec.json.decode(path.read_bytes(), type=LastFix)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, RecursionError) as error:
            log.warning("%s cannot be read (%s). The first fix is believed as it comes.", path, error)
            return None
        return last if last.run else None

    def recall(self) -> Progress:
        """If the record is damaged, the budget of the last sample's run counts as spent."""
        progress = read_progress(self._folder)
        samples: dict[tuple[int, int], Sample] = {}
        run = 0 if progress is None else progress.run
        with suppress(OSError):
            scanned = records.scan(self._file, self._first, self._end) if self._file else ()
            for sample in filter(None, scanned):
                if progress is None and sample.run != run:
                    run, samples = sample.run, {}
                if sample.run == run:
                    samples[sample.boot, sample.seq] = sample
        if progress is None:
            outcome = "The last run's budget counts as spent" if run else "No sample tells of an earlier run"
            log.warning("%s is damaged. %s.", self._folder / _PROGRESS_NAME, outcome)
            progress = Progress(run=run, is_spent=bool(run))
        time_s = max([progress.time_s, *(sample.time_s for sample in samples.values())])
        unsaved_m = _driven_since_m(progress.time_s, samples.values()) if progress.driven_m else 0.0
        return replace(
            progress,
            time_s=time_s,
            driven_m=progress.driven_m + unsaved_m,
            water_m=progress.water_m and progress.water_m + unsaved_m,
            samples=tuple(samples.values()),
        )

    def close(self) -> None:
        for journal in self._aside.values():
            journal.close()
        if self._file is None or self._file.closed:
            return
        with self._file:
            try:
                self.sync()
                if self._released > self._saved:
                    self._save_mark()
            except OSError as error:
                log.error("The journal could not be closed in good order (%s).", error)

    def _open(self, mode: Literal["rb", "a+b"]) -> BinaryIO:
        file = self._path.open(mode, buffering=0)
        try:
            if self._file is None or not os.path.sameopenfile(file.fileno(), self._file.fileno()):
                self._take_stock(file)
        except BaseException:
            file.close()
            raise
        if self._file is not None:
            self._file.close()
        self._file = file
        return file

    def _take_stock(self, file: BinaryIO) -> None:
        first, end = records.first_offset(file, self._path), file.seek(0, os.SEEK_END)
        mark = first
        with suppress(OSError, ValueError):
            text = self._mark_path.read_bytes()
            if first <= (offset := int(text.partition(b" ")[0])) <= end and text == _mark(file, offset):
                mark = offset
        file.seek(mark)
        lines, last = 0, b"\n"
        while block := file.read(1 << 16):
            lines, last = lines + block.count(b"\n"), block[-1:]
        self._first, self._synced, self._end, self.unread = first, end, end, lines + (last != b"\n")
        self._saved = self._released = self._read_at = mark

    def _write(self, data: bytes) -> None:
        assert self._file is not None
        written = 0
        try:
            while written < len(data):  # a SD card that is filling up takes a part, and then says why
                written += self._file.write(data[written:])
        except OSError:
            self._is_writable = False
            raise
        self._end += written

    def _flush(self) -> None:
        assert self._file is not None
        try:
            if self._durable:
                os.fsync(self._file.fileno())
        except OSError:
            # A second sync could succeed without the pages that this one has lost.
            self.unread -= self._unsynced
            self._end, self._unsynced, self._is_writable = self._synced, 0, False
            raise

    def _empty(self, size: int) -> None:
        assert self._file is not None
        self._mark_path.unlink(missing_ok=True)
        self._file.truncate(size)
        self._first = self._saved = self._released = self._read_at = self._synced = self._end = size
        self.unread = 0
        self._flush()

    def _save_mark(self) -> None:
        assert self._file is not None
        self._saved = self._released  # even if this fails, so that it is not tried at every step
        self._mark_path.write_bytes(_mark(self._file, self._released))


def _mark(file: BinaryIO, offset: int) -> bytes:
    start = file.seek(max(offset - 256, 0))
    return b"%d %08x\n" % (offset, zlib.crc32(file.read(offset - start)))


def _driven_since_m(time_s: float, samples: Iterable[Sample]) -> float:
    """What a crash took with it of the odometer, as far as the samples of each boot show."""
    driven_m = 0.0
    for one, other in pairwise(samples):
        if one.boot == other.boot and other.time_s > max(time_s, one.time_s):
            share = min((other.time_s - time_s) / (other.time_s - one.time_s), 1.0)
            driven_m += share * math.hypot(other.x_m - one.x_m, other.y_m - one.y_m)
    return driven_m
