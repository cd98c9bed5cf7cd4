import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.mission.schema import MAX_TARGETS, PEER_MESH_POINTS
from edge.protocol import messages
from edge.protocol.messages import MAX_ACKED, MAX_WAYPOINTS, Ack, Mode, Order, State, Status
from edge.protocol.topics import TOPICS, Packet, pack, unpack
from edge.util.mailbox import Mailbox
from tests.support import sample

GOOD = pack(sample(3))
FAR = (-9999999.999, -9999999.999)
LONG, BIG = -1234567.1234567891, 2**41  # a number at its full length, and a boot or a run
LONG_WAY = (FAR,) * (MAX_WAYPOINTS + messages.MAX_RETURN_WAYPOINTS)
SENDER = {"robot": "h" * 32, "boot": BIG}
LETTER = SENDER | {"to": "e" * 32, "run": BIG}
DECREE = SENDER | {"decree": 99, "phase": messages.Phase.RETURNING, "run": BIG}
DECREE |= {"started_unix_s": LONG, "time_s": LONG}


@pytest.mark.parametrize(
    "message",
    [
        sample(3),
        Status(robot="heron", boot=1, uptime_s=2.0, state=State.FAULT, cause="é" * 200),
        Ack(robot="heron", boot=1, seqs=(2**53,) * MAX_ACKED),
        Order(
            robot="heron",
            boot=1,
            run=1,
            time_s=1,
            echo_s=1,
            mode=Mode.HOME,
            waypoints=(FAR,) * MAX_WAYPOINTS,
            way_home=(FAR,) * messages.MAX_RETURN_WAYPOINTS,
            reason="é" * 200,
        ),
        messages.FleetCommand(**DECREE),
        messages.Targets(**SENDER, points=((LONG, LONG),) * MAX_TARGETS),
        messages.Beacon(
            **DECREE,
            **dict.fromkeys(("uptime_s", "elapsed_s", "driven_m", "short_m"), LONG),
            **dict.fromkeys(("is_moving", "is_survey_over", "is_done", "is_precise", "is_outside"), False),
            offer=10**7,
            reserved=(FAR,) * (MAX_WAYPOINTS + 2),
            bound_for=(FAR,),
            ways_home=(LONG_WAY,) * 2,
            missing=((199, LONG, ((FAR,) * MAX_WAYPOINTS, LONG_WAY, LONG_WAY)),) * messages.MAX_MISSING,
            heard=((199, BIG, 10**7, 10**7),) * messages.MAX_NEIGHBOURS,
        ),
        messages.Readings(
            **LETTER,
            first=10**7,
            oldest=10**7,
            rows=((LONG, LONG, LONG, LONG * 1e-30),) * messages.MAX_READINGS,
        ),
        messages.Iterate(
            **LETTER,
            subject=messages.Subject.MESH,
            bout=10**9,
            round=10**9,
            numbers=bytes(8 * PEER_MESH_POINTS * (PEER_MESH_POINTS + 2)),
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
    assert unpack(Packet(topic.name("heron", "egret"), payload)) is None


def test_a_full_mailbox_keeps_the_newest_and_counts_the_rest():
    mailbox = Mailbox(3)
    for item in range(5):
        mailbox.put(item)
    assert (mailbox.take_all(), mailbox.refused, mailbox.take_all()) == ([2, 3, 4], 2, [])
