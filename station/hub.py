"""The station's parts joined up: packets in, packets out. A laptop and `sim` both run this."""

import math
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import Executor, Future

from edge.geo.region import Grid
from edge.link.messages import MAX_ACKED, Ack, Sample, Status
from edge.link.topics import Packet, pack, unpack
from edge.mailbox import Mailbox
from edge.planners.base import Paths, Situation
from edge.surveyor import FieldMap, Surveyor
from station.coordinator import Coordinator, Phase
from station.store import Store

STEP_S = 0.05
_MAP_EVERY_S = 1.0
_SAVE_EVERY_S = 5.0
_BATCH = 256  # samples that may gather before the model is given them unasked


class Hub:
    """The mathematics goes to `executor`, one job at a time, and a step never waits for it.

    With a `live_grid`, `field_map` is kept up to date on it.
    """

    def __init__(self, store: Store, executor: Executor, seed: int, live_grid: Grid | None = None) -> None:
        self.store = store
        self.coordinator = Coordinator(
            store.mission, store.run.id, store.odometers_m(), store.fact("elapsed_s", 0.0)
        )
        self.field_map: FieldMap | None = None
        self.samples = store.count_samples()[0]
        self._garbage: int = store.fact("garbage", 0)
        self._has_finished: bool = store.fact("finished", False)
        self._executor, self._live_grid = executor, live_grid
        self._surveyor = Surveyor(store.mission, seed)
        self._surveyor.absorb(store.samples())
        self._unmodelled: Mailbox[Sample] = Mailbox(1 << 17)
        self._job: Future[tuple[Paths, FieldMap | None]] | None = None
        self._mapped_samples = -1
        self._mapped_s = self._saved_s = -math.inf

    @property
    def garbage(self) -> int:
        """Unreadable messages here, and what the robots report of their own ports and topics."""
        return self._garbage + sum(status.garbage for status in self.statuses())

    @property
    def refused(self) -> int:
        """Items that a full queue or card could not take, here and on the robots."""
        return self._unmodelled.refused + sum(status.refused for status in self.statuses())

    def step(self, now_s: float, packets: Iterable[Packet]) -> list[Packet]:
        samples = []
        for packet in packets:
            message = unpack(packet)
            if not isinstance(message, Status | Sample) or message.robot not in self.coordinator.pilots:
                self._garbage += 1
            elif isinstance(message, Status):
                self.coordinator.hear(message, now_s)
            else:
                samples.append(message)
        acks = self._keep(samples) if samples else []
        self._think(now_s)
        orders = self.coordinator.step(now_s)
        if self.coordinator.phase is Phase.SURVEYING:
            self._has_finished = False
        elif self.coordinator.phase is Phase.FINISHED:  # which a recall also ends in
            self._has_finished |= all(pilot.is_spent for pilot in self.coordinator.pilots.values())
        if now_s - self._saved_s >= _SAVE_EVERY_S:
            self.save(now_s)
        return [pack(message) for message in (*orders, *acks)]

    def save(self, now_s: float) -> None:
        """Record how far the run has come."""
        self._saved_s, pilots = now_s, self.coordinator.pilots
        self.store.save_odometers({name: pilot.escort.odometers_m for name, pilot in pilots.items()})
        self.store.note(
            clock_s=now_s,
            elapsed_s=self.coordinator.elapsed_s,
            finished=self._has_finished,
            garbage=self.garbage,
            short_of_home_m={
                name: round(pilot.short_m, 1) for name, pilot in pilots.items() if pilot.short_m
            },
        )

    def statuses(self) -> list[Status]:
        """The latest of each robot that has been heard."""
        return [status for pilot in self.coordinator.pilots.values() if (status := pilot.escort.status)]

    def _keep(self, samples: list[Sample]) -> list[Ack]:
        """Store first, acknowledge after. So are repeats, as the first answer may have been lost."""
        for sample in self.store.add_samples(samples):
            if sample.run == self.store.run.id:
                self._unmodelled.put(sample)
                self.samples += 1
        seqs = defaultdict(list)
        for sample in samples:
            seqs[sample.robot, sample.boot].append(sample.seq)
        return [
            Ack(robot=robot, boot=boot, seqs=tuple(numbers[first : first + MAX_ACKED]))
            for (robot, boot), numbers in seqs.items()
            for first in range(0, len(numbers), MAX_ACKED)
        ]

    def _think(self, now_s: float) -> None:
        if self._job is not None:
            if not self._job.done():
                return
            job, self._job = self._job, None
            paths, field_map = job.result()
            self.coordinator.follow(paths, now_s)
            self.field_map = field_map or self.field_map
        situation = self.coordinator.situation(now_s)
        map_is_old = self.samples != self._mapped_samples and now_s - self._mapped_s >= _MAP_EVERY_S
        grid = self._live_grid if map_is_old else None
        if grid is not None:
            self._mapped_samples, self._mapped_s = self.samples, now_s
        if situation is not None or grid is not None or len(self._unmodelled) >= _BATCH:
            self._job = self._executor.submit(self._work, self._unmodelled.take_all(), situation, grid, now_s)

    def _work(
        self, samples: list[Sample], situation: Situation | None, grid: Grid | None, now_s: float
    ) -> tuple[Paths, FieldMap | None]:
        self._surveyor.absorb(samples)
        paths = {} if situation is None else self._surveyor.plan(situation)
        return paths, None if grid is None else self._surveyor.map(grid, now_s)
