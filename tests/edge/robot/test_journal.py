import errno
from contextlib import closing
from pathlib import Path

import pytest

from edge.protocol.messages import Ack
from edge.robot.journal import HEADER, Journal, Progress
from edge.robot.records import encode
from edge.robot.uplink import MOST_UNWRITTEN, WINDOW, SampleUplink
from edge.util.errors import BadInputError
from tests.disks import files_no_larger_than
from tests.support import sample


def ack(samples):
    return [Ack(robot="heron", boot=item.boot, seqs=(item.seq,)) for item in samples]


def unsent(folder):
    with closing(Journal(folder)) as journal:
        return [entry[0].seq for entry in iter(journal.read_next, None)]


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path, durable=False)) as opened:
        yield opened


def test_a_sample_is_on_the_card_before_it_is_sent_and_is_repeated_until_acknowledged(journal, tmp_path):
    uplink = SampleUplink(journal)
    assert uplink.step(0.0, [sample(0)], []) == [sample(0)]
    assert unsent(tmp_path) == [0]
    assert uplink.step(1.0, [], []) == []
    assert uplink.step(2.0, [], ack([sample(0, boot=8)])) == [sample(0)]
    assert uplink.step(9.0, [], ack([sample(0)])) == []
    assert uplink.backlog == 0


def test_only_what_was_acknowledged_is_forgotten_across_a_restart(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        uplink = SampleUplink(journal)
        sent = uplink.step(0.0, map(sample, range(5)), [])
        uplink.step(0.1, [], ack([sent[0], sent[1], sent[3]]))
    assert unsent(tmp_path) == [2, 3, 4]


def test_a_long_backlog_waits_on_the_card_then_drains_and_the_file_shrinks(journal, tmp_path):
    uplink, delivered = SampleUplink(journal), []
    sent = uplink.step(0.0, map(sample, range(12_000)), [])
    assert (len(sent), uplink.backlog) == (WINDOW, 12_000)
    while sent:
        delivered += [item.seq for item in sent]
        sent = uplink.step(0.0, [], ack(sent))
    assert delivered == list(range(12_000))
    assert (tmp_path / "samples.journal").read_bytes() == HEADER
    assert uplink.step(1.0, [sample(12_000)], []) == [sample(12_000)]
    assert unsent(tmp_path) == [12_000]


def test_a_power_cut_at_any_byte_loses_only_the_record_being_written(journal, tmp_path):
    for seq in range(2):
        journal.append(sample(seq))
    whole = (tmp_path / "samples.journal").read_bytes()
    for cut in range(len(whole)):
        folder = tmp_path / str(cut)
        folder.mkdir()
        (folder / "samples.journal").write_bytes(whole[:cut])
        with closing(Journal(folder, durable=False)) as reopened:
            reopened.append(sample(9))
            reopened.sync()
            found = [entry[0].seq for entry in iter(reopened.read_next, None)]
            assert (found, reopened.unread) == ([*range(whole[:cut].count(b"}}")), 9], 0)


def test_a_damaged_record_is_counted_and_the_rest_are_read(journal, tmp_path):
    for seq in range(3):
        journal.append(sample(seq))
    journal.sync()
    path = tmp_path / "samples.journal"
    path.write_bytes(path.read_bytes().replace(b"18.5", b"98.5"))
    assert [entry[0].seq for entry in iter(journal.read_next, None)] == [0, 2]
    assert journal.damaged == 1


def test_a_mark_that_is_torn_or_left_from_another_journal_hides_nothing(tmp_path):
    def fill(folder, boot, acknowledged):
        with closing(Journal(folder, durable=False)) as journal:
            uplink = SampleUplink(journal)
            sent = uplink.step(0.0, [sample(seq, boot=boot) for seq in range(12)], [])
            uplink.step(0.1, [], ack(sent[:acknowledged]))

    fill(tmp_path / "old", 7, 11)
    fill(tmp_path / "new", 8, 0)
    mark = (tmp_path / "old" / "acknowledged").read_bytes()
    assert unsent(tmp_path / "old") == [11]
    cuts = [mark[:cut] for cut in range(len(mark))]
    for folder, marks in {"old": cuts + [cut.ljust(len(mark), b"\0") for cut in cuts], "new": [mark]}.items():
        for text in marks:
            (tmp_path / folder / "acknowledged").write_bytes(text)
            assert unsent(tmp_path / folder) == list(range(12))


def test_a_newer_journal_is_refused_and_left_alone(tmp_path):
    (tmp_path / "samples.journal").write_bytes(b"fieldfleet journal 2\nprecious")
    with pytest.raises(BadInputError, match="Update"):
        Journal(tmp_path)
    assert (tmp_path / "samples.journal").read_bytes().endswith(b"precious")


def test_the_card_is_synced_twice_a_second_at_most_and_before_a_sample_is_sent(tmp_path, monkeypatch):
    path, synced, sent = tmp_path / "samples.journal", [], []
    with closing(Journal(tmp_path)) as journal:
        uplink = SampleUplink(journal)
        monkeypatch.setattr("os.fsync", lambda _: synced.append(path.read_bytes()))
        for tick in range(110):
            taken = [sample(5 * tick + n) for n in range(5 * (tick < 100))]
            due = uplink.step(tick / 10, taken, ack(sent[-WINDOW:]))
            assert all(encode(item) in synced[-1] for item in due)
            sent += due
            assert len(sent) >= 5 * min(tick - 5, 100)
    assert len(sent) == 500 and len(synced) <= 21


def test_a_full_card_is_reported_once_and_samples_wait_in_memory_until_it_has_room(journal, tmp_path, caplog):
    uplink, path = SampleUplink(journal), tmp_path / "samples.journal"
    with files_no_larger_than(1000):
        for now_s in range(200):
            uplink.step(now_s, [sample(now_s)], [])
    assert (uplink.backlog, uplink.lost, len(caplog.records)) == (200, 0, 1) and uplink.refused > 30
    assert path.stat().st_size <= 1000
    uplink.step(300.0, [], [])
    assert (unsent(tmp_path), uplink.backlog, journal.damaged) == (list(range(200)), 200, 0)


def test_a_full_card_gets_back_the_room_of_what_has_been_delivered(journal, tmp_path):
    uplink, sent, delivered = SampleUplink(journal), [], set()
    with files_no_larger_than(20_000):
        for now_s in range(250):
            sent = uplink.step(now_s, [sample(now_s)], ack(sent))
            delivered.update(item.seq for item in sent)
    assert uplink.refused and delivered == set(range(250))
    assert encode(sample(249)) in (tmp_path / "samples.journal").read_bytes()


def test_what_a_failed_sync_may_have_lost_is_written_again(tmp_path, monkeypatch):
    def lose(_):
        path.write_bytes(HEADER.ljust(path.stat().st_size, b"\0"))
        raise OSError(errno.EIO, "Input/output error")

    path = tmp_path / "samples.journal"
    with closing(Journal(tmp_path)) as journal:
        uplink = SampleUplink(journal)
        with monkeypatch.context() as patch:
            patch.setattr("os.fsync", lose)
            uplink.step(0.0, [sample(0), sample(1)], [])
        uplink.step(9.0, [sample(2)], [])
        assert (uplink.refused, uplink.backlog) == (1, 3)
    assert path.read_bytes() == HEADER + b"".join(encode(sample(seq)) for seq in range(3))


@pytest.mark.parametrize("backlog", [0, 2])
def test_a_card_that_is_read_only_from_the_start_still_lets_every_sample_out(backlog, tmp_path, monkeypatch):
    def guarded(path, mode="r", *rest, **options):
        if mode != "rb":
            raise OSError(errno.EROFS, "Read-only file system")
        return opening(path, mode, *rest, **options)

    opening, earlier = Path.open, [sample(seq, boot=6) for seq in range(backlog)]
    if earlier:
        (tmp_path / "samples.journal").write_bytes(HEADER + b"".join(map(encode, earlier)) + b"torn")
    monkeypatch.setattr(Path, "open", guarded)
    with closing(Journal(tmp_path)) as journal:
        uplink = SampleUplink(journal)
        assert (uplink.step(0.0, [], []), uplink.refused) == (earlier, 1)
        uplink.remember(Progress(run=4))
        assert uplink.step(1.0, [sample(0), sample(1)], ack(earlier)) == [sample(0), sample(1)]
        monkeypatch.undo()
        assert uplink.step(9.0, [], ack([sample(0)])) == [sample(1)]
        assert (uplink.backlog, journal.recall().run) == (1, 4)
    assert unsent(tmp_path) == [1]


def test_the_memory_for_refused_samples_has_a_bound_and_the_loss_is_told(journal, caplog):
    uplink = SampleUplink(journal)
    with files_no_larger_than(len(HEADER)):
        uplink.step(0.0, [sample(0)], [])
        uplink.step(1.0, map(sample, range(1, MOST_UNWRITTEN + 5)), [])
    assert (uplink.backlog, uplink.lost) == (MOST_UNWRITTEN, 5) and "being lost" in caplog.text


def test_progress_that_is_cut_anywhere_counts_as_a_spent_budget(journal, tmp_path):
    for item in (sample(0, run=3), sample(1, run=9), sample(2, run=9), sample(2, run=9)):
        journal.append(item)
    journal.remember(Progress(run=9, time_s=1.5, driven_m=40.0))
    recalled = {"run": 9, "time_s": 2.0, "samples": (sample(1, run=9), sample(2, run=9))}
    assert journal.recall() == Progress(**recalled, driven_m=40.5)  # half a metre since it was saved
    whole = (tmp_path / "progress.json").read_bytes()
    for cut in range(len(whole)):
        for torn in (whole[:cut], whole[:cut].ljust(len(whole), b"\0")):
            (tmp_path / "progress.json").write_bytes(torn)
            assert journal.recall() == Progress(**recalled, is_spent=True)


def test_a_shorter_record_leaves_nothing_of_the_one_before(journal):
    journal.remember(Progress(run=123456789, time_s=1234.5678, driven_m=4000.125))
    journal.remember(Progress(run=2))
    assert (journal.recall().run, journal.recall().is_spent) == (2, False)
