"""The one table of topics. Robots, station, broker rules and the docs' test all read it."""

import zlib
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import msgspec

from edge.mission.schema import STATION
from edge.protocol.messages import (
    Ack,
    Beacon,
    Briefing,
    FleetCommand,
    Gauge,
    GaugeUpdate,
    Halt,
    Iterate,
    LeaseNews,
    Message,
    MissionPart,
    MissionVersion,
    Order,
    Readings,
    RobotDuty,
    Sample,
    Status,
    Targets,
    Unicast,
    ZoneNews,
    Zones,
    ZoneUpdate,
)

FORMAT = 1  # of messages
MAX_PAYLOAD_BYTES = 32768
MAX_SEAL_BYTES = 2560  # on top of a message's own
BURST_S = 2.0  # a sender may use this much of its rate at once
HEARTBEAT_S = 0.5  # status and orders are sent at least this often
SILENCE_S = 5.0  # after this long with neither, the link counts as lost
LAPSE_S = 5.0  # after which a command sets no standing robot moving
GRACE_S = 600.0  # after a robot should be back, its lease runs out. The station waits as long again.
ZONES_EVERY_S, GAUGE_EVERY_S = 1.0, 2.0
TARGETS_EVERY_S, ATTENDED_S = 5.0, 12.0  # a peer stays with its station until it has had none for so long

UP, DOWN, PEER, TO = "up", "cmd", "peer", "to"  # to the station, from it, to everybody, and to one robot
BEACONS = f"fleet/+/{PEER}/#"


class Topic(NamedTuple):
    """One kind of message's MQTT topic, with its QoS and its limits on size and rate."""

    direction: str
    leaf: str
    qos: int
    sent: str  # when, in the manual's words
    most_bytes: int = 4096
    most_per_s: int = 40  # from one sender to one reader

    def name(self, robot: str, to: str = "") -> str:
        way = f"{TO}/{to}" if self.direction == TO else self.direction
        return f"fleet/{robot}/{way}/{self.leaf}"


# The leaves keep the names of format 1, which docs/glossary.md translates.
# Nothing is retained: a retained order would be obeyed again after every reboot.
TOPICS: dict[type[Message], Topic] = {
    Status: Topic(UP, "status", 0, "twice a second, and on a change"),
    Sample: Topic(
        UP, "sample", 1, "every 2 s until it is acknowledged; with no station, only the oldest", 4096, 400
    ),
    Order: Topic(DOWN, "order", 0, "twice a second, and on a change"),
    Halt: Topic(DOWN, "halt", 0, "five times a second, until the robot's status shows it"),
    Ack: Topic(DOWN, "ack", 0, "once samples are on the station's disk, and again for repeats", 4096, 100),
    FleetCommand: Topic(DOWN, "decree", 0, "twice a second, until the robot's beacon shows it"),
    RobotDuty: Topic(DOWN, "directive", 0, "twice a second, until the robot's beacon shows it"),
    Targets: Topic(DOWN, "targets", 0, "every 5 s", MAX_PAYLOAD_BYTES, 5),
    ZoneUpdate: Topic(DOWN, "zones", 0, "once a second, while the robot's differ", MAX_PAYLOAD_BYTES, 5),
    GaugeUpdate: Topic(DOWN, "gauge", 0, "every 2 s, while a peer's differs", MAX_PAYLOAD_BYTES, 5),
    MissionVersion: Topic(UP, "edition", 0, "by a flashed robot, every 2 s and after each part of a mission"),
    MissionPart: Topic(DOWN, "mission", 0, "in answer to an edition that differs", MAX_PAYLOAD_BYTES, 20),
    Beacon: Topic(
        PEER, "beacon", 0, "twice a second, and when it or a robot close by offers a leg", MAX_PAYLOAD_BYTES
    ),
    LeaseNews: Topic(PEER, "leases", 0, "once a second, while another's table differs", MAX_PAYLOAD_BYTES, 5),
    ZoneNews: Topic(PEER, "shoals", 0, "once a second, while another's zones differ", MAX_PAYLOAD_BYTES, 5),
    Briefing: Topic(
        DOWN, "briefing", 0, "in answer to each beacon of a robot with a lease", MAX_PAYLOAD_BYTES
    ),
    Readings: Topic(TO, "readings", 0, "while the neighbour's beacon shows that it lacks some"),
    Iterate: Topic(TO, "word", 0, "once in each round of an algorithm", MAX_PAYLOAD_BYTES),
}
# The link's own, which never reach the logic. The first two also go UP and DOWN.
HELLO = Topic(TO, "hello", 0, "in answer to a session that is not yet known to be live", 256)
ROSTER = Topic(TO, "roster", 0, "every 2 s, to whoever holds an older one", MAX_PAYLOAD_BYTES, 5)
LISTEN = Topic(TO, "listen", 0, "once a second, to one whose beacons keep coming without a tag", 256, 5)
_OTHER = "others_"
_DECODERS = {topic.leaf: (topic, msgspec.json.Decoder(kind)) for kind, topic in TOPICS.items()}


class Packet(NamedTuple):
    """A message as it travels."""

    topic: str
    payload: bytes
    qos: int = 0


def filters(name: str, heeded: Collection[str] | None = None) -> tuple[list[str], list[str]]:
    """What a robot, or the station, may write and what it reads. A robot may heed only some beacons."""
    if name == STATION:
        return [f"fleet/+/{DOWN}/#"], [f"fleet/+/{UP}/#", BEACONS]
    writes = [f"fleet/{name}/{direction}/#" for direction in (UP, PEER, TO)]
    beacons = [BEACONS]
    if heeded is not None:
        beacons = [*(TOPICS[Beacon].name(robot) for robot in heeded), TOPICS[ZoneNews].name("+")]
    return writes, [f"fleet/{name}/{DOWN}/#", *beacons, f"fleet/+/{TO}/{name}/#"]


def pack(message: Message) -> Packet:
    fields = _flat(message) if isinstance(message, Sample) else message
    return Packet(_topic_of(message), msgspec.json.encode(fields), TOPICS[type(message)].qos)


def unpack(packet: Packet) -> Message | None:
    """None for garbage: an unknown topic, a bad payload, or one robot's message on another's topic."""
    topic, decoder = _DECODERS.get(packet.topic.rpartition("/")[2], (None, None))
    if topic is None or decoder is None or len(packet.payload) > topic.most_bytes:
        return None
    try:
        message = decoder.decode(packet.payload)
        if isinstance(message, Sample) and _OTHER.encode() in packet.payload:
            message = _gathered(msgspec.json.decode(packet.payload))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    return message if packet.topic == _topic_of(message) else None


@lru_cache(maxsize=8)
def checksum_of(state: Gauge | Zones) -> int:
    """What a robot reports in place of the whole. It is never 0."""
    return zlib.crc32(msgspec.json.encode(state)) + 1


def _flat(sample: Sample) -> dict[str, object]:
    """Dashboards read a sample as it is, so on the wire it has no object within it."""
    fields: dict[str, object] = msgspec.to_builtins(sample)
    del fields["others"]
    return fields | {_OTHER + column: value for column, value in sample.others.items()}


def _gathered(fields: dict[str, object]) -> Sample:
    others = {key.removeprefix(_OTHER): value for key, value in fields.items() if key.startswith(_OTHER)}
    return msgspec.convert(fields | {"others": others}, Sample)


def _topic_of(message: Message) -> str:
    return TOPICS[type(message)].name(message.robot, message.to if isinstance(message, Unicast) else "")
