from contextlib import closing

import pytest

from edge.errors import BadInputError
from edge.link.messages import Ack
from edge.robot.courier import WINDOW, Courier
from edge.robot.journal import HEADER, Journal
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
    courier = Courier(journal)
    assert courier.step(0.0, [sample(0)], []) == [sample(0)]
    assert unsent(tmp_path) == [0]
    assert courier.step(1.0, [], []) == []
    assert courier.step(2.0, [], ack([sample(0, boot=8)])) == [sample(0)]
    assert courier.step(9.0, [], ack([sample(0)])) == []
    assert courier.backlog == 0


def test_only_what_was_acknowledged_is_forgotten_across_a_restart(tmp_path):
    with closing(Journal(tmp_path)) as journal:
        courier = Courier(journal)
        sent = courier.step(0.0, map(sample, range(5)), [])
        courier.step(0.1, [], ack([sent[0], sent[1], sent[3]]))
    assert unsent(tmp_path) == [2, 3, 4]


def test_a_long_backlog_waits_on_the_card_then_drains_and_the_file_shrinks(journal, tmp_path):
    courier, delivered = Courier(journal), []
    sent = courier.step(0.0, map(sample, range(12_000)), [])
    assert (len(sent), courier.backlog) == (WINDOW, 12_000)
    while sent:
        delivered += [item.seq for item in sent]
        sent = courier.step(0.0, [], ack(sent))
    assert delivered == list(range(12_000))
    assert (tmp_path / "samples.journal").read_bytes() == HEADER
    assert courier.step(0.0, [sample(12_000)], []) == [sample(12_000)]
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
            found = [entry[0].seq for entry in iter(reopened.read_next, None)]
            assert (found, reopened.unread) == ([*range(whole[:cut].count(b"}")), 9], 0)


def test_a_damaged_record_is_counted_and_the_rest_are_read(journal, tmp_path):
    for seq in range(3):
        journal.append(sample(seq))
    path = tmp_path / "samples.journal"
    path.write_bytes(path.read_bytes().replace(b"18.5", b"98.5"))
    assert [entry[0].seq for entry in iter(journal.read_next, None)] == [0, 2]
    assert journal.damaged == 1


def test_a_mark_left_from_another_journal_hides_nothing(tmp_path):
    (tmp_path / "acknowledged").write_text("150\n")
    crashed = Journal(tmp_path)
    for seq in range(3):
        crashed.append(sample(seq))
    assert unsent(tmp_path) == [0, 1, 2]
    crashed.close()


def test_a_newer_journal_is_refused_and_left_alone(tmp_path):
    (tmp_path / "samples.journal").write_bytes(b"fieldfleet journal 2\nprecious")
    with pytest.raises(BadInputError, match="Update"):
        Journal(tmp_path)
    assert (tmp_path / "samples.journal").read_bytes().endswith(b"precious")


def test_a_full_card_is_counted_and_the_sample_still_sent(journal, monkeypatch):
    def refuse(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(journal, "append", refuse)
    courier = Courier(journal)
    assert (courier.step(0.0, [sample(0)], []), courier.refused) == ([sample(0)], 1)


@pytest.mark.parametrize(
    "content", [b"", b'{"v":1,"run":', b'{"v":2,"run":9}'], ids=["empty", "torn", "newer"]
)
def test_progress_that_cannot_be_read_is_not_taken_for_a_full_budget(content, journal, tmp_path):
    (tmp_path / "progress.json").write_bytes(content)
    with pytest.raises(BadInputError, match=r"progress\.json cannot be read"):
        journal.recall()
