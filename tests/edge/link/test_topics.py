import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.link.messages import MAX_ACKED, MAX_WAYPOINTS, Ack, Mode, Order, State, Status
from edge.link.topics import TOPICS, Packet, pack, unpack
from edge.mailbox import Mailbox
from tests.support import sample

GOOD = pack(sample(3))
FAR = (-9999999.999, -9999999.999)


@pytest.mark.parametrize(
    "message",
    [
        sample(3),
        Status(robot="heron", boot=1, uptime_s=2.0, state=State.FAULT, cause="é" * 200),
        Ack(robot="heron", boot=1, seqs=(2**53,) * MAX_ACKED),
        Order(
            robot="heron", boot=1, run=1, time_s=1, echo_s=1, mode=Mode.HOME, waypoints=(FAR,) * MAX_WAYPOINTS
        ),
    ],
    ids=lambda message: type(message).__name__,
)
def test_even_the_largest_messages_arrive_whole(message):
    assert unpack(pack(message)) == message


@pytest.mark.parametrize(
    "packet",
    [
        GOOD._replace(topic="fleet/egret/up/sample"),
        GOOD._replace(topic="fleet/heron/cmd/sample"),
        GOOD._replace(topic="fleet/heron/up/gossip"),
        GOOD._replace(payload=GOOD.payload[:-1]),
        GOOD._replace(payload=GOOD.payload + b" " * 5000),
        GOOD._replace(payload=GOOD.payload.replace(b'"v":1', b'"v":2')),
        GOOD._replace(payload=GOOD.payload.replace(b"heron", b"her\xffn")),
        GOOD._replace(payload=b'{"x":' + b"[" * 4000),
        pack(sample(3, value=float("nan"))),
        pack(sample(3, x_m=1e300)),
        pack(sample(2**70)),
    ],
)
def test_garbage_is_recognised(packet):
    assert unpack(packet) is None


@given(st.sampled_from(list(TOPICS.values())), st.binary(max_size=200))
def test_random_bytes_are_garbage_on_every_topic(topic, payload):
    assert unpack(Packet(topic.name("heron"), payload)) is None


def test_a_full_mailbox_keeps_the_newest_and_counts_the_rest():
    mailbox = Mailbox(3)
    for item in range(5):
        mailbox.put(item)
    assert (mailbox.take_all(), mailbox.refused, mailbox.take_all()) == ([2, 3, 4], 2, [])
