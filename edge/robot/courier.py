"""Getting each sample to the station: journal it, send it, and repeat until it is acknowledged."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from edge.link.messages import Ack, Sample
from edge.robot.journal import Journal, Progress

log = logging.getLogger(__name__)

WINDOW = 32  # samples in memory; the rest of a backlog waits on the card
_REPEAT_S, _NOBODY_S = 2.0, 10.0


@dataclass
class _Parcel:
    sample: Sample
    offset: int | None  # in the journal; None if the card refused it
    sent_s: float = -math.inf


class Courier:
    def __init__(self, journal: Journal) -> None:
        self.refused = 0  # writes that the card did not take
        self._journal = journal
        self._parcels: dict[tuple[int, int], _Parcel] = {}  # oldest first
        self._unanswered_since_s = math.inf

    @property
    def backlog(self) -> int:
        return len(self._parcels) + self._journal.unread

    @property
    def damaged(self) -> int:
        return self._journal.damaged

    def step(self, now_s: float, samples: Iterable[Sample], acks: Iterable[Ack]) -> list[Sample]:
        """Returns the samples to send now."""
        for sample in samples:
            try:
                self._journal.append(sample)
            except OSError as error:
                self._note_refusal(error)
                if len(self._parcels) < 2 * WINDOW:  # it may still reach the station from memory
                    self._parcels[sample.boot, sample.seq] = _Parcel(sample, None)
        for ack in acks:
            self._settle(ack)
            self._unanswered_since_s = math.inf
        while len(self._parcels) < WINDOW and (entry := self._journal.read_next()):
            self._parcels[entry[0].boot, entry[0].seq] = _Parcel(*entry)
        # With nobody listening, one sample is enough to find out when somebody is.
        most = 1 if now_s - self._unanswered_since_s > _NOBODY_S else None
        due = [
            parcel for parcel in islice(self._parcels.values(), most) if now_s - parcel.sent_s >= _REPEAT_S
        ]
        for parcel in due:
            parcel.sent_s, self._unanswered_since_s = now_s, min(self._unanswered_since_s, now_s)
        return [parcel.sample for parcel in due]

    def remember(self, progress: Progress) -> None:
        try:
            self._journal.remember(progress)
        except OSError as error:
            self._note_refusal(error)

    def _settle(self, ack: Ack) -> None:
        for seq in ack.seqs:
            self._parcels.pop((ack.boot, seq), None)
        offsets = (parcel.offset for parcel in self._parcels.values() if parcel.offset is not None)
        try:
            self._journal.release(min(offsets, default=None))
        except OSError as error:
            self._note_refusal(error)

    def _note_refusal(self, error: OSError) -> None:
        if not self.refused:
            log.error("The journal cannot be written (%s). Samples now depend on the link.", error)
        self.refused += 1
