"""The signed envelope: fields appended to a message's JSON object that say who sent it and when.

They come last and in a fixed form, so they can be checked without parsing the message.
"""

import re
from hashlib import blake2s
from hmac import compare_digest
from typing import NamedTuple, Self

from edge.auth.keys import SIGNATURE_CHARS, TAG_CHARS, Keyring
from edge.auth.recipients import MacRecipients
from edge.mission.schema import MAX_ROBOTS, STATION
from edge.protocol.topics import DOWN, PEER, UP, Packet

_MOST_TAG_CHARS = (2 + TAG_CHARS) * (MAX_ROBOTS + 1)
_ENVELOPE = re.compile(
    rb',"session":(\d{1,16}),"sent_us":(\d{1,16}),"roster":(\d{1,16})(?:,"warrant":"([\w-]+)")?'
    rb'(,"signature":"([\w-]{%d})")(,"tags":"([\w-]{1,%d})"\})' % (SIGNATURE_CHARS, _MOST_TAG_CHARS)
)


def _label(index: int) -> str:
    return f"{index:02x}"


class Envelope(NamedTuple):
    """A received packet's authentication fields, parsed but not yet verified."""

    session: int  # random each time the sender's program starts
    sent_us: int  # on the sender's own clock, and never the same twice
    roster: int  # the serial of the one that the sender holds
    warrant: str
    signature: str
    tags: str  # in a beacon, each after its reader's index in the fleet, as two hexadecimal digits
    packet: Packet
    ends: tuple[int, int, int]  # of the message, of what is signed, and of what is tagged

    @classmethod
    def on(cls, packet: Packet) -> Self | None:
        start = packet.payload.rfind(b',"session":')
        if start < 0 or (found := _ENVELOPE.fullmatch(packet.payload, start)) is None:
            return None
        return cls(
            int(found[1]),
            int(found[2]),
            int(found[3]),
            (found[4] or b"").decode(),
            found[6].decode(),
            found[8].decode(),
            packet,
            (start, found.start(5), found.start(7)),
        )

    def contents(self) -> Packet:
        """The packet as it was before it was signed."""
        return self.packet._replace(payload=self.packet.payload[: self.ends[0]] + b"}")

    def tag_for(self, index: int) -> str | None:
        label = _label(index)
        for start in range(0, len(self.tags), len(label) + TAG_CHARS):
            if self.tags.startswith(label, start):
                return self.tags[start + len(label) :][:TAG_CHARS]
        return None

    def is_tagged_by(self, sender: str, keyring: Keyring, tag: str) -> bool:
        return compare_digest(tag, keyring.tag(sender, blake2s(self._up_to(self.ends[2])).digest()))

    def is_signed_by(self, sender: str, keyring: Keyring) -> bool:
        return keyring.verify(sender, b"message", self._up_to(self.ends[1]), self.signature)

    def _up_to(self, end: int) -> bytes:
        return self.packet.topic.encode() + b"\0" + self.packet.payload[:end]


class Signer:
    """Appends the envelope to outgoing packets: session, timestamp, signature and MAC tags."""

    def __init__(self, keyring: Keyring, recipients: MacRecipients, session: int) -> None:
        self._keyring, self._recipients, self._session = keyring, recipients, session
        self._sent_us = 0

    def seal(self, packet: Packet, now_s: float, warrant: str = "") -> Packet:
        keyring, topic = self._keyring, packet.topic.encode() + b"\0"
        self._sent_us = max(self._sent_us + 1, round(1e6 * now_s))
        numbers = self._session, self._sent_us, keyring.roster.serial
        payload = packet.payload[:-1] + b',"session":%d,"sent_us":%d,"roster":%d' % numbers
        if warrant:
            payload += b',"warrant":"%s"' % warrant.encode()
        payload += b',"signature":"%s"' % keyring.sign(b"message", topic + payload).encode()
        tags = self._tags(packet.topic, blake2s(topic + payload).digest(), now_s)
        return packet._replace(payload=payload + b',"tags":"%s"}' % tags.encode())

    def _tags(self, topic: str, digest: bytes, now_s: float) -> str:
        """Only a beacon's depend on indices, so a robot with an older mission still hears the station."""
        _, robot, direction, other, *_ = topic.split("/")
        if direction != PEER:
            return self._keyring.tag({UP: STATION, DOWN: robot}.get(direction, other), digest)
        places, readers = self._recipients.places, self._recipients.readers(now_s)
        return "".join(_label(places[reader]) + self._keyring.tag(reader, digest) for reader in readers)
