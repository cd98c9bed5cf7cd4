"""Getting each sample to the station: journal it, send it, and repeat until it is acknowledged."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from edge.protocol.messages import Ack, Sample
from edge.robot.journal import Journal, LastFix, Progress
from edge.util.errors import BadInputError

log = logging.getLogger(__name__)

WINDOW = 32  # samples in flight; the rest of a backlog waits on the SD card
SYNC_EVERY_S = 0.5  # at most, however fast samples come
MOST_UNWRITTEN = 8192  # samples that wait in memory while the SD card refuses them
_REPEAT_S, _NOBODY_S, _RETRY_S, _REMEMBER_S = 2.0, 10.0, 5.0, 1.0

_Key = tuple[int, int]  # boot and seq


@dataclass
class _InFlight:
    """A sample in the send window, not yet acknowledged."""

    sample: Sample
    offset: int | None  # in the journal; None if the SD card refused it
    sent_s: float = -math.inf


class SampleUplink:
    """At-least-once delivery of samples, through the journal and a sliding window."""

    def __init__(self, journal: Journal) -> None:
        self.refused = 0  # writes that the SD card did not take
        self.lost = 0  # samples for which neither the SD card nor the memory had room
        self._journal = journal
        # Each of these has its oldest first.
        self._window: dict[_Key, _InFlight] = {}
        self._unwritten: dict[_Key, Sample] = {}
        self._unsynced: dict[_Key, Sample] = {}
        self._records: dict[type, Progress | LastFix] = {}  # the latest of each kind, until on the SD card
        self._is_failing = False
        self._unanswered_since_s = math.inf
        self._sync_due_s = self._write_due_s = self._read_due_s = self._remember_due_s = -math.inf

    @property
    def backlog(self) -> int:
        journalled = sum(entry.offset is not None for entry in list(self._window.values()))
        return journalled + self._journal.unread + len(self._unwritten)

    @property
    def has_remembered(self) -> bool:
        """Whether the last `Progress` is on the SD card."""
        return Progress not in self._records

    @property
    def damaged(self) -> int:
        return self._journal.damaged

    @property
    def set_aside(self) -> int:
        return self._journal.samples_aside

    def step(self, now_s: float, samples: Iterable[Sample], acks: Iterable[Ack]) -> list[Sample]:
        """Returns the samples to send now."""
        for sample in samples:
            self._take(sample)
        for ack in acks:
            if ack.run is not None:
                self._sort_by_run(ack, ack.run)
            self._settle(ack)
            self._unanswered_since_s = math.inf
        if now_s >= self._write_due_s:
            self._write(now_s)
        if self._records and now_s >= self._remember_due_s:
            self._remember(now_s)
        self._fill_window(now_s)
        if not self._window:
            return []
        # With nobody listening, one sample is enough to find out when somebody is.
        most = 1 if now_s - self._unanswered_since_s > _NOBODY_S else None
        due = [one for one in islice(self._window.values(), most) if now_s - one.sent_s >= _REPEAT_S]
        for entry in due:
            entry.sent_s, self._unanswered_since_s = now_s, min(self._unanswered_since_s, now_s)
        return [entry.sample for entry in due]

    def remember(self, record: Progress | LastFix) -> None:
        """It is written in a step, and tried again until the SD card takes it."""
        self._records[type(record)] = record

    def _take(self, sample: Sample) -> None:
        if len(self._unwritten) < MOST_UNWRITTEN or not self._is_failing:
            self._unwritten[sample.boot, sample.seq] = sample
            return
        if not self.lost:
            log.error(
                "New samples are being lost: the card takes none, and %d wait in memory.", MOST_UNWRITTEN
            )
        self.lost += 1
        self.refused += 1

    def _write(self, now_s: float) -> None:
        is_refused = False
        try:
            self._journal.mend()
            for key, sample in list(self._unwritten.items()):
                self._journal.append(sample)
                self._unsynced[key] = self._unwritten.pop(key)
        except (OSError, BadInputError) as error:  # the latter from a SD card that was away at the start
            is_refused = True
            self._fail(error, now_s)
        if not self._unsynced or (now_s < self._sync_due_s and not is_refused):
            return
        self._sync_due_s, batch, self._unsynced = now_s + SYNC_EVERY_S, self._unsynced, {}
        try:
            self._journal.sync()
        except OSError as error:
            self._unwritten = batch | self._unwritten
            self._fail(error, now_s)
            return
        for key in batch:  # any that was being sent from memory now comes by the journal
            self._window.pop(key, None)
        if self._is_failing and not is_refused:
            log.info("The journal can be written again.")
            self._is_failing = False

    def _fail(self, error: Exception, now_s: float) -> None:
        if not self._is_failing:
            log.error("The journal cannot be written (%s). Samples now depend on the link.", error)
        self._is_failing, self._write_due_s = True, now_s + _RETRY_S
        self.refused += 1

    def _remember(self, now_s: float) -> None:
        try:
            for kind, record in list(self._records.items()):
                self._journal.remember(record)
                del self._records[kind]
            self._remember_due_s = now_s + _REMEMBER_S
        except OSError as error:
            self._remember_due_s = now_s + _RETRY_S
            self._note_refusal(error)

    def _fill_window(self, now_s: float) -> None:
        try:
            while len(self._window) < WINDOW and now_s >= self._read_due_s:
                if (record := self._journal.read_next()) is None:
                    break
                self._window[record[0].boot, record[0].seq] = _InFlight(*record)
        except OSError as error:
            self._read_due_s = now_s + _RETRY_S
            self._note_refusal(error)
        # Only what the SD card has refused is sent from memory.
        for key, sample in islice(self._unwritten.items(), WINDOW):
            if len(self._window) < WINDOW:
                self._window.setdefault(key, _InFlight(sample, None))

    def _sort_by_run(self, ack: Ack, run: int) -> None:
        """A sample leaves the card only for the station of its own run."""
        entries = filter(None, (self._window.get((ack.boot, seq)) for seq in ack.seqs))
        try:
            self._journal.set_aside(entry.sample for entry in entries if entry.sample.run != run)
            if not (self._unsynced or self._is_failing):  # which a failed sync would take back unseen
                self._journal.take_back(run)
        except (OSError, BadInputError) as error:  # then that station's copy must do
            self._note_refusal(error)

    def _settle(self, ack: Ack) -> None:
        for seq in ack.seqs:
            self._window.pop((ack.boot, seq), None)
            self._unwritten.pop((ack.boot, seq), None)
        offsets = (entry.offset for entry in self._window.values() if entry.offset is not None)
        try:
            self._journal.release(min(offsets, default=None))
        except OSError as error:
            self._note_refusal(error)

    def _note_refusal(self, error: Exception) -> None:
        if not self.refused:
            log.error("The journal's card refuses (%s).", error)
        self.refused += 1
