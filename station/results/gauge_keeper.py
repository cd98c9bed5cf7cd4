"""A live run's gauge: its series so far, for the station's model and for every board that has one."""

import math
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from edge.levelling.gauge import are_unread, continued
from edge.protocol.messages import Gauge, GaugeUpdate, Sample
from edge.protocol.topics import GAUGE_EVERY_S, SILENCE_S, checksum_of
from station.fleet.base import RobotSummary
from station.results.gauge import direction_of, stored_gauge
from station.storage.store import Store

_FIRST_VALUES = 200  # of a run, which tell depths from elevations
_LATE_S = 120.0  # that a reading may take to reach the gauge's file, and the station to see it


class GaugeKeeper:
    """Joins up what is read of a mission's gauge, and sends it to each robot that is heard to have less."""

    def __init__(self, store: Store) -> None:
        self._store, self._run = store, store.run
        self.gauge = stored_gauge(store)
        self._values: list[float] = []
        self._sent_s: dict[str, float] = {}
        for sample in store.samples() if store.mission.gauge else ():
            self.note(sample)

    def take(self, series: Gauge) -> None:
        """Earlier readings are kept, so a logger may begin a new file."""
        config, earlier = self._store.mission.gauge, self.gauge if self._store.run == self._run else None
        if config and earlier and earlier.times_s[0] < series.times_s[0]:
            ratio = abs(series.gain / earlier.gain)  # into the unit of the first file
            level = earlier.level if config.level is None else config.level
            series = Gauge(series.times_s, tuple(ratio * one for one in series.readings), level, earlier.gain)
        self.gauge, self._run = continued(earlier, series), self._store.run
        self._orient()

    def note(self, sample: Sample) -> None:
        if self._store.mission.gauge and len(self._values) < _FIRST_VALUES:
            self._values.append(sample.value)
            self._orient()

    def notice(self, clock_s: float) -> str:
        """For the operator, while the map is made with a level that is out of date."""
        if self.gauge is None or not are_unread(self.gauge, np.array([clock_s - _LATE_S, clock_s])).all():
            return ""
        minutes = (clock_s - max((t for t in self.gauge.times_s if t <= clock_s), default=-math.inf)) / 60.0
        since = f"for {minutes:,.0f} minutes" if math.isfinite(minutes) else "yet"
        return f"The gauge has no reading {since}. Is its logger running? To correct its time zone, restart."

    def updates(self, robots: Iterable[RobotSummary], now_s: float) -> list[GaugeUpdate]:
        if self.gauge is None:
            return []
        updates, run, checksum = [], self._store.run.id, checksum_of(self.gauge)
        for robot in robots:
            is_wanting = robot.is_ours and robot.gauge not in (None, checksum)
            is_due = now_s - self._sent_s.get(robot.name, -math.inf) >= GAUGE_EVERY_S
            if is_wanting and is_due and robot.status and now_s - robot.heard_s < SILENCE_S:
                self._sent_s[robot.name] = now_s
                updates.append(
                    GaugeUpdate(robot=robot.name, boot=robot.status.boot, run=run, gauge=self.gauge)
                )
        return updates

    def _orient(self) -> None:
        if self.gauge and self._values:
            sensor = self._store.mission.sensor
            direction = direction_of(np.array(self._values), sensor.unit, sensor.shore_value)
            if direction * self.gauge.gain < 0.0:
                self.gauge = replace(self.gauge, gain=-self.gauge.gain)
