"""Samples on the robot's own card, from before they are sent until the station has them.

`samples.journal` is a header line, then a line for each sample: a CRC-32 in hex, a space, and the
sample's JSON. `acknowledged` holds the offset before which the station has everything. That file
may lag or be lost, which costs only repeats. `progress.json` is what a robot with no station has used of
its budget.
"""

import os
import zlib
from pathlib import Path
from typing import Literal

import msgspec

from edge.errors import BadInputError
from edge.link.messages import Count, Real, Sample

HEADER = b"fieldfleet journal 1\n"
_LONGEST_LINE = 1024
_COMPACT_BYTES = 1 << 20
_SAVE_EVERY_BYTES = 1 << 14  # of acknowledged samples, which bounds both card wear and repeats


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    v: Literal[1] = 1
    run: Count = 0  # 0 is none
    started_unix_s: Real = 0.0
    time_s: Real = 0.0  # the run's clock
    elapsed_s: Real = 0.0
    driven_m: Real = 0.0
    steps: Count = 0
    is_spent: bool = False


class Journal:
    """`durable` makes each append reach the card before it returns. Only a rehearsal should do without."""

    def __init__(self, folder: Path, durable: bool = True) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        path, self._mark_path = folder / "samples.journal", folder / "acknowledged"
        self._durable, self._progress_path = durable, folder / "progress.json"
        self._file = path.open("a+b", buffering=0)
        self._file.seek(0)
        header = self._file.read(len(HEADER))
        if not HEADER.startswith(header):
            self._file.close()
            raise BadInputError(
                f"{path} is not a journal that this fieldfleet reads. Update it, or move the file."
            )
        self._end = self._file.seek(0, os.SEEK_END)
        if header != HEADER:
            self._write(HEADER[len(header) :])
        self.damaged = 0
        self._released = self._saved = self._read_at = self._load_mark()
        self._end_torn_line()
        self._file.seek(self._read_at)
        self.unread = sum(block.count(b"\n") for block in iter(lambda: self._file.read(1 << 16), b""))

    def append(self, sample: Sample) -> None:
        """Raises OSError if the card refuses, and leaves the journal as it was."""
        body = msgspec.json.encode(sample)
        self._write(b"%08x %s\n" % (zlib.crc32(body), body))
        self.unread += 1

    def read_next(self) -> tuple[Sample, int] | None:
        """The oldest sample not yet read, with the offset at which it starts. Damaged lines are counted."""
        while self._read_at < self._end:
            start = self._file.seek(self._read_at)
            line, newline, _ = self._file.read(_LONGEST_LINE).partition(b"\n")
            self._read_at += max(len(line) + len(newline), 1)
            self.unread -= len(newline)
            try:
                if int(line[:8], 16) == zlib.crc32(line[9:]):
                    return msgspec.json.decode(line[9:], type=Sample), start
            except ValueError:
                pass
            self.damaged += 1
        return None

    def release(self, before: int | None) -> None:
        """The station has every sample before this offset; with None, every one that has been read."""
        self._released = self._read_at if before is None else before
        if self._released == self._end >= _COMPACT_BYTES:
            self._compact()
        elif self._released - self._saved >= _SAVE_EVERY_BYTES:
            self._save_mark(self._released)

    def remember(self, progress: Progress) -> None:
        """Raises OSError if the card refuses. A power cut leaves the old record or the new."""
        draft = self._progress_path.with_suffix(".new")
        self._write_whole(draft, msgspec.json.encode(progress))
        draft.replace(self._progress_path)

    def recall(self) -> Progress:
        try:
            return msgspec.json.decode(self._progress_path.read_bytes(), type=Progress)
        except FileNotFoundError:
            return Progress()
        except (OSError, ValueError) as error:
            raise BadInputError(
                f"{self._progress_path} cannot be read ({error}). Delete it to start with a full budget."
            ) from None

    def close(self) -> None:
        if self._file.closed:
            return
        try:
            if self._released == self._end:
                self._compact()
            else:
                self._save_mark(self._released)
        finally:
            self._file.close()

    def _write(self, data: bytes) -> None:
        try:
            if self._file.write(data) != len(data):
                raise OSError("the card took only part of a record")
            if self._durable:
                os.fsync(self._file.fileno())
        except OSError:
            self._file.truncate(self._end)
            raise
        self._end += len(data)

    def _end_torn_line(self) -> None:
        """A power cut can leave half a line, which must not swallow the next sample."""
        self._file.seek(self._end - 1)
        if self._file.read(1) != b"\n":
            self._write(b"\n")

    def _compact(self) -> None:
        self._save_mark(len(HEADER))  # first: an old offset into the new file would skip samples
        self._file.truncate(len(HEADER))
        self._released = self._read_at = self._end = len(HEADER)

    def _load_mark(self) -> int:
        try:
            mark = int(self._mark_path.read_bytes())
        except (OSError, ValueError):
            return len(HEADER)
        if len(HEADER) <= mark <= self._end:
            return mark
        self._save_mark(len(HEADER))  # it belongs to another journal, and would come true as this one grows
        return len(HEADER)

    def _save_mark(self, offset: int) -> None:
        self._write_whole(self._mark_path, b"%d\n" % offset)
        self._saved = offset

    def _write_whole(self, path: Path, data: bytes) -> None:
        with path.open("wb") as file:
            file.write(data)
            file.flush()
            if self._durable:
                os.fsync(file.fileno())
