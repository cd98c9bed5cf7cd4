"""The power fails at each of a robot's writes, on a card that is sure to keep only what was synced."""

import os
import stat
from contextlib import closing
from itertools import product, zip_longest

import pytest

from edge.protocol.messages import Ack
from edge.robot.journal import FILE_NAME, Journal, Progress
from edge.robot.records import HEADER, encode
from edge.robot.uplink import SampleUplink
from tests.support import sample


class Card:
    """Stands in for fsync. `wrecks` gathers what a cut could leave, with what had been promised by then."""

    def __init__(self, folder):
        self.folder, self.wrecks = folder, set()
        self.owed, self.driven_m = set(), 0.0
        self._is_listed, self._names, self._data, self._held = False, {}, {}, []

    def fsync(self, descriptor):
        self.cut()
        status = os.fstat(descriptor)
        if not stat.S_ISDIR(status.st_mode):
            self._held.append(os.dup(descriptor))  # so that no other file gets its number
            self._data[status.st_ino] = os.pread(descriptor, 1 << 20, 0)
        elif status.st_ino == self.folder.stat().st_ino:
            self._names = {path.name: path.stat().st_ino for path in self.folder.iterdir()}
        else:
            self._is_listed |= status.st_ino == self.folder.parent.stat().st_ino

    def cut(self):
        names = (FILE_NAME, "acknowledged", "progress.json")
        states = list(product(*map(self._states, names))) + [(None,) * 3] * (not self._is_listed)
        for state in states:
            self.wrecks.add((tuple(zip(names, state, strict=True)), frozenset(self.owed), self.driven_m))

    def close(self):
        for descriptor in self._held:
            os.close(descriptor)

    def _states(self, name):
        path = self.folder / name
        states = {self._data.get(self._names[name], b"") if name in self._names else None}
        if not path.exists():
            return states | {None}
        old, new = self._data.get(path.stat().st_ino, b""), path.read_bytes()
        kept = next((at for at, pair in enumerate(zip_longest(old, new)) if pair[0] != pair[1]), len(new))
        half = (kept + len(new)) // 2
        holed = new[:kept].ljust(half, b"\0") + new[half:]
        return states | {old, new, new[:half], new[:half].ljust(len(new), b"\0"), holed}


def losses(tmp_path, monkeypatch):
    """Of a survey in which the journal is emptied twice: for each wreck, what is missing after a reboot."""
    monkeypatch.setattr("edge.robot.journal._COMPACT_BYTES", 500)
    monkeypatch.setattr("edge.robot.journal._SAVE_EVERY_BYTES", 200)
    card, sizes = Card(tmp_path / "card"), []
    monkeypatch.setattr("os.fsync", card.fsync)
    with closing(card), closing(Journal(card.folder)) as journal:
        uplink = SampleUplink(journal)
        for now_s in range(8):
            if now_s % 3 == 0:
                uplink.remember(Progress(run=1, driven_m=now_s + 1.0))
            sent = uplink.step(now_s, [sample(2 * now_s), sample(2 * now_s + 1)], [])
            card.owed.update(item.seq for item in sent)
            card.driven_m = now_s // 3 * 3 + 1.0
            card.cut()
            stored = sorted(card.owed)[: None if now_s % 3 == 2 else -1]
            card.owed.difference_update(stored)
            uplink.step(now_s + 0.1, [], [Ack(robot="heron", boot=7, seqs=tuple(stored))])
            card.cut()
            sizes.append((card.folder / FILE_NAME).stat().st_size)
    assert sizes.count(len(HEADER)) == 2 and len(card.wrecks) > 100
    (folder := tmp_path / "rebooted").mkdir()
    for files, owed, driven_m in card.wrecks:
        for name, data in files:
            (folder / name).unlink(missing_ok=True) if data is None else (folder / name).write_bytes(data)
        with closing(Journal(folder, durable=False)) as journal:
            progress = journal.recall()
            sent = SampleUplink(journal).step(0.0, [sample(99)], [])
        assert sent == [sample(seq) for seq in sorted({item.seq for item in sent} | {99})]
        yield bool(owed - {item.seq for item in sent}), progress.driven_m < driven_m or progress.is_spent


def test_no_cut_loses_a_sample_that_was_sent_or_progress_that_was_written(tmp_path, monkeypatch):
    assert set(losses(tmp_path, monkeypatch)) == {(False, False)}


@pytest.mark.parametrize("safeguard", ["edge.robot.journal.Journal._flush", "edge.util.disk.sync_folder"])
def test_without_a_sync_some_cut_does(safeguard, tmp_path, monkeypatch):
    monkeypatch.setattr(safeguard, lambda _: None)
    assert any(lost for lost, _ in losses(tmp_path, monkeypatch))


def test_zeros_from_any_byte_on_or_up_to_any_byte_cost_only_the_records_that_they_touch(tmp_path):
    lines = [encode(sample(seq)) for seq in range(2)]
    whole = HEADER + b"".join(lines)
    for cut in range(len(whole)):
        for data in (whole[:cut].ljust(4096, b"\0"), whole[cut:].rjust(len(whole), b"\0")):
            (tmp_path / FILE_NAME).write_bytes(data)
            whole_ones = [sample(seq) for seq, line in enumerate(lines) if line.strip() in data]
            for expected in ([*whole_ones, sample(9)], [*whole_ones, sample(9), sample(10)]):
                with closing(Journal(tmp_path, durable=False)) as journal:
                    uplink = SampleUplink(journal)
                    assert uplink.step(0.0, expected[-1:], []) == expected
                    assert uplink.backlog == len(expected) and uplink.damaged <= 2
