"""The one table of topics. Robots, station, broker rules and the docs' test all read it."""

from typing import NamedTuple

import msgspec

from edge.link.messages import Ack, Message, Order, Sample, Status

MAX_PAYLOAD_BYTES = 4096
HEARTBEAT_S = 0.5  # status and orders are sent at least this often
SILENCE_S = 5.0  # after this long with neither, the link counts as lost

UP, DOWN = "up", "cmd"


class Topic(NamedTuple):
    direction: str
    leaf: str
    qos: int

    def name(self, robot: str) -> str:
        return f"fleet/{robot}/{self.direction}/{self.leaf}"


# Nothing is retained: a retained order would be obeyed again after every reboot.
TOPICS: dict[type[Message], Topic] = {
    Status: Topic(UP, "status", qos=0),
    Sample: Topic(UP, "sample", qos=1),
    Order: Topic(DOWN, "order", qos=0),
    Ack: Topic(DOWN, "ack", qos=0),
}
_DECODERS = {topic.leaf: msgspec.json.Decoder(kind) for kind, topic in TOPICS.items()}


class Packet(NamedTuple):
    """A message as it travels."""

    topic: str
    payload: bytes
    qos: int = 0


def subscription(robot: str, direction: str) -> str:
    """The filter for all that a robot sends (UP) or is sent (DOWN). "+" stands for any robot."""
    return f"fleet/{robot}/{direction}/#"


def pack(message: Message) -> Packet:
    topic = TOPICS[type(message)]
    return Packet(topic.name(message.robot), msgspec.json.encode(message), topic.qos)


def unpack(packet: Packet) -> Message | None:
    """None for garbage: an unknown topic, a bad payload, or one robot's message on another's topic."""
    decoder = _DECODERS.get(packet.topic.rpartition("/")[2])
    if decoder is None or len(packet.payload) > MAX_PAYLOAD_BYTES:
        return None
    try:
        message = decoder.decode(packet.payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    return message if packet.topic == TOPICS[type(message)].name(message.robot) else None
