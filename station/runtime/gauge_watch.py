"""Following the file of a mission's gauge while its survey goes on."""

import logging
import math
from concurrent.futures import Executor, Future
from pathlib import Path

from edge.protocol.messages import Gauge
from station.hub.hub import Hub
from station.results.gauge import read_for_run

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 10.0
_DAY_S = 86_400.0  # of a tide table, a whole one is read ahead


class GaugeWatch:
    """A poller of a logger's growing file, or of a tide table, which gives the hub what it reads.

    The reading is done by `reader`, as a long file takes seconds. A file that cannot be used changes nothing.
    """

    def __init__(self, folder: Path, hub: Hub, reader: Executor) -> None:
        assert hub.store.mission.gauge is not None
        self._folder, self._hub, self._reader = folder, hub, reader
        self._path = folder / hub.store.mission.gauge.file
        self._looked_s = -math.inf
        self._seen: object = None
        self._reading: Future[Gauge] | None = None
        self.notice = ""  # for the operator

    def poll(self, clock_s: float) -> None:
        if self._reading is not None:
            if self._reading.done():
                self._collect(self._reading)
        elif abs(clock_s - self._looked_s) >= _LOOK_EVERY_S:
            store, until_s = self._hub.store, _DAY_S * (clock_s // _DAY_S + 2.0)
            self._looked_s, seen = clock_s, (self._stamp(), store.run, until_s)
            if seen != self._seen:
                self._seen = seen
                self._reading = self._reader.submit(
                    read_for_run, store.mission, self._folder, store.run.started_unix_s, until_s
                )

    def _stamp(self) -> tuple[int, int] | None:
        try:
            stat = self._path.stat()
        except (OSError, ValueError):
            return None
        return stat.st_mtime_ns, stat.st_size

    def _collect(self, reading: Future[Gauge]) -> None:
        self._reading, before, self.notice = None, self.notice, ""
        try:
            self._hub.gauge_keeper.take(reading.result())
        except Exception as error:  # whatever the file holds, the boats need their station
            self.notice = f"The survey goes on without new readings of its gauge. {error}"
            if self.notice != before:
                log.warning("%s", self.notice)
