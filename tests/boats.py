"""What a test can see of a real robot process: the emulated world's truth, its card, and the store."""

import json
import math
import time
from collections import defaultdict
from contextlib import suppress

from tests.processes import query
from tests.support import wait_for


class Boat:
    def __init__(self, name, rig, journal, run_folder):
        self.name, self.rig, self.vehicle = name, rig, rig.vehicle
        self._journal, self._run_folder = journal / "samples.journal", run_folder
        self.home = self.place

    @property
    def place(self):
        return self.vehicle.x_m, self.vehicle.y_m

    @property
    def is_off(self):
        """The motor controller asks nothing of the wheels."""
        return self.vehicle.wanted_m_s == [0, 0]

    @property
    def is_at_rest(self):
        return self.is_off and abs(self.vehicle.speed_m_s) < 0.02

    def waits(self, condition):
        return wait_for(condition, 120)

    def drives_on(self, metres=2.0):
        """Returns while it is at speed."""
        vehicle, before_m = self.vehicle, self.vehicle.distance_m
        self.waits(lambda: vehicle.distance_m > before_m + metres and min(vehicle.wanted_m_s) > 0.8)

    def stands_still(self, for_s=1.0):
        self.waits(lambda: self.is_at_rest)
        before = self.place
        for _ in range(round(for_s / 0.02)):
            assert self.is_off
            time.sleep(0.02)
        assert math.dist(before, self.place) < 0.02

    def journalled(self):
        """The value of each whole record on its card, by boot and number."""
        found = {}
        for line in self._journal.read_bytes().splitlines()[1:]:
            with suppress(ValueError):
                record = json.loads(line.partition(b" ")[2])
                found[record["boot"], record["seq"]] = record["value"]
        return found

    def stored(self):
        return query(self._run_folder, f"SELECT boot, seq, value FROM samples WHERE robot = '{self.name}'")

    def unstored(self):
        journalled = self.journalled()
        return journalled.keys() - {(boot, seq) for boot, seq, _ in self.stored()}

    def delivers_every_sample_once(self):
        """Of those journalled by now. Returns how many boots they are of."""
        journalled = self.journalled()
        self.waits(lambda: not journalled.keys() & self.unstored())
        stored = [(boot, seq, value) for boot, seq, value in self.stored() if (boot, seq) in journalled]
        assert journalled and sorted(stored) == sorted((*key, value) for key, value in journalled.items())
        numbers = defaultdict(list)
        for boot, seq in journalled:
            numbers[boot].append(seq)
        assert all(seqs == list(range(len(seqs))) for seqs in numbers.values()), "the journal has a gap"
        return len(numbers)
