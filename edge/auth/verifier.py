"""Authentication of incoming packets: signed packets and the time go in, plain ones come out.

The checks run from the cheapest to the dearest: topic, size, version, tag, repeat, rate, signature. The tag
comes before the rate, so that messages forged in a sender's name cannot use up that sender's rate limit.
In a large fleet a few beacons may come without one: see `edge.auth.recipients`.
"""

import logging
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import msgspec
from msgspec.structs import replace

from edge.auth.command_proof import ProofSigner, ProofVerifier
from edge.auth.envelope import Envelope
from edge.auth.keys import Keyring, RevocationList
from edge.auth.recipients import MacRecipients, UntaggedBudget
from edge.auth.sessions import RECENT_S, Session, Sessions
from edge.mission.schema import STATION
from edge.protocol.fleet_command import CommandVersion
from edge.protocol.messages import Beacon, Count, FleetCommand, Halt, Phase
from edge.protocol.topics import (
    BURST_S,
    DOWN,
    FORMAT,
    HELLO,
    LISTEN,
    MAX_SEAL_BYTES,
    PEER,
    ROSTER,
    TO,
    TOPICS,
    UP,
    Packet,
    Topic,
    pack,
    unpack,
)
from edge.util.token_bucket import TokenBucket

log = logging.getLogger(__name__)

_VERSION = re.compile(rb'\s*\{\s*"v"\s*:\s*(\d{1,9})')
_COMMAND = msgspec.json.Decoder(FleetCommand)
_TEACH_EVERY_S = 2.0


class Refusal(StrEnum):
    """Why a packet was dropped."""

    STRANGE = "strange"
    LARGE = "large"
    NEWER = "newer"
    REVOKED = "revoked"
    FORGED = "forged"
    UNTAGGED = "untagged"
    REPEATED = "repeated"
    UNPROVEN = "unproven"
    FREQUENT = "frequent"


_COMPLAINTS = {
    Refusal.LARGE: "are too large",
    Refusal.NEWER: f"have a format newer than {FORMAT}, which is all that this fieldfleet reads. Update it",
    Refusal.REVOKED: "come under a key that is revoked, or that this secrets file lacks",
    Refusal.FORGED: "are not signed with its key. They are forged, or some secrets or mission are old",
    Refusal.FREQUENT: "come too fast",
}


class Hello(msgspec.Struct, frozen=True, kw_only=True):
    """The challenge and response of the session handshake.

    Proves its sender live to the session whose stamp it echoes.
    """

    v: int = FORMAT
    echo_session: Count
    echo_us: Count
    asks: bool  # for the same in return


class _Channel:
    """One sender's topic, with the token bucket that limits its rate."""

    def __init__(self, sender: str, topic: Topic) -> None:
        self.sender, self.topic = sender, topic
        self.allowance = TokenBucket(topic.most_per_s, topic.most_per_s * BURST_S)


@dataclass
class Opened:
    """The outcome of checking one packet: its contents if accepted, and any replies."""

    packet: Packet | None = None  # for the logic
    replies: list[Packet] = field(default_factory=list)  # to be signed and sent


class Verifier:
    """Checks each incoming packet's sender, freshness and rate.

    `robots` are the mission's, in its order. A robot that `joins` may be started by another.
    """

    def __init__(self, keyring: Keyring, robots: Sequence[str], session: int, joins: bool = False) -> None:
        self.dropped = Counter[Refusal]()
        self.rosters: dict[str, int] = {}  # the serial that each sender last showed
        self._keyring, self._name, self._session = keyring, keyring.name, session
        self.recipients = MacRecipients(self._name, robots)
        self._index = (everybody := self.recipients.places)[self._name]
        self._untagged = {} if self.recipients.is_everybody else {name: UntaggedBudget() for name in robots}
        self._sessions = {name: Sessions() for name in everybody}
        self._sessions[self._name].live[session] = Session(0, 0.0)  # a peer listens for its own beacons
        self._channels = {name: channel for sender in everybody for name, channel in self._from(sender)}
        self._hello_for_us = b'{"v":%d,"echo_session":%d,' % (FORMAT, session)
        self._taught_s: dict[str, float] = {}
        self._complaints: dict[tuple[str, Refusal], float] = {}
        self.proofs = (
            ProofSigner(keyring, robots, lambda name, now_s: self._sessions[name].latest(now_s))
            if self._name == STATION
            else ProofVerifier(keyring, self._index - 1, session, joins)
        )

    def problem(self, now_s: float) -> str:
        """What has been refused of late, in a user's words."""
        recent = [about for about, when_s in self._complaints.items() if now_s - when_s < RECENT_S]
        recent.sort(key=lambda about: about[1] is not Refusal.NEWER)
        return " ".join(_complaint(*about) for about in recent[:3])

    def proof_for(self, packet: Packet, now_s: float) -> str | None:
        """For a fleet command or a beacon that is about to be signed. None if it must not be sent."""
        return self.proofs.proof_for(CommandVersion.of(_COMMAND.decode(packet.payload)), now_s)

    def learn(self, roster: RevocationList) -> None:
        for name in self._keyring.learn(roster):
            log.warning("The key of %s is %s.", name, "renewed" if self._keyring.knows(name) else "revoked")
            if name != self._name and name in self._sessions:
                self._sessions[name] = Sessions()

    def open(self, packet: Packet, now_s: float) -> Opened:
        if (channel := self._channels.get(packet.topic)) is None:
            return self._refuse("", Refusal.STRANGE, now_s)
        if isinstance(envelope := self._screen(packet, channel), Refusal):
            return self._refuse(channel.sender, envelope, now_s)
        tag = envelope.tag_for(self._index) if channel.topic.direction == PEER else envelope.tags
        if tag is None:
            return self._open_untagged(channel, envelope, now_s)
        if not envelope.is_tagged_by(channel.sender, self._keyring, tag):
            return self._refuse(channel.sender, Refusal.FORGED, now_s)
        return self._open_screened(channel, envelope, now_s)

    def _open_untagged(self, channel: _Channel, envelope: Envelope, now_s: float) -> Opened:
        sender = channel.sender
        if self._name in (STATION, sender) or (budget := self._untagged.get(sender)) is None:
            return self._refuse(sender, Refusal.FORGED, now_s)
        if budget.checks.take(now_s):
            opened = self._open_screened(channel, envelope, now_s)
        else:
            opened = self._refuse(sender, Refusal.UNTAGGED, now_s)
        if budget.should_ask(now_s):
            opened.replies.append(Packet(LISTEN.name(self._name, sender), b'{"v":%d}' % FORMAT))
        return opened

    def _open_screened(self, channel: _Channel, envelope: Envelope, now_s: float) -> Opened:
        sender, is_hello = channel.sender, channel.topic is HELLO
        if is_hello and not envelope.packet.payload.startswith(self._hello_for_us):
            return Opened()  # for another session with our key
        session = self._sessions[sender].live.get(envelope.session)
        if session is not None and session.has_seen(envelope.sent_us):
            return self._refuse(sender, Refusal.REPEATED, now_s)
        if is_hello:
            return self._greet(channel, envelope, now_s)
        if session is None or not session.is_recent(envelope.sent_us, now_s):
            return self._challenge(sender, envelope, now_s)
        if refusal := self._verify(channel, envelope, now_s):
            return self._refuse(sender, refusal, now_s)
        session.note(envelope.sent_us, now_s, is_proof=False)
        return Opened(self._read(channel, envelope, now_s), self._teach(sender, envelope, now_s))

    def _screen(self, packet: Packet, channel: _Channel) -> Envelope | Refusal:
        if (version := _VERSION.match(packet.payload, 0, 32)) and int(version[1]) > FORMAT:
            return Refusal.NEWER
        if len(packet.payload) > channel.topic.most_bytes + MAX_SEAL_BYTES:
            return Refusal.LARGE
        if not self._keyring.knows(channel.sender):
            return Refusal.REVOKED
        if (envelope := Envelope.on(packet)) is None:
            return Refusal.FORGED
        return envelope if envelope.ends[0] < channel.topic.most_bytes else Refusal.LARGE

    def _verify(self, channel: _Channel, envelope: Envelope, now_s: float) -> Refusal | None:
        if not channel.allowance.take(now_s):
            return Refusal.FREQUENT
        return None if envelope.is_signed_by(channel.sender, self._keyring) else Refusal.FORGED

    def _challenge(self, sender: str, envelope: Envelope, now_s: float) -> Opened:
        """The message is lost, like any other may be. If its sender is live, the next gets through."""
        sessions, opened = self._sessions[sender], self._refuse(sender, Refusal.UNPROVEN, now_s)
        may_ask = sender != self._name and sessions.may_ask(envelope.session, envelope.sent_us, now_s)
        if may_ask:
            is_signed = envelope.is_signed_by(sender, self._keyring)
            sessions.note_asked(envelope.session, envelope.sent_us if is_signed else 0, now_s)
            opened.replies += [self._hello(sender, envelope, asks=True)] if is_signed else []
        return opened

    def _greet(self, channel: _Channel, envelope: Envelope, now_s: float) -> Opened:
        sender, sessions = channel.sender, self._sessions[channel.sender]
        try:
            hello = msgspec.json.decode(envelope.contents().payload, type=Hello)
        except (ValueError, RecursionError):
            return self._refuse(sender, Refusal.STRANGE, now_s)
        if hello.echo_session != self._session or not -1.0 < now_s - 1e-6 * hello.echo_us < RECENT_S:
            return self._refuse(sender, Refusal.UNPROVEN, now_s)
        if refusal := self._verify(channel, envelope, now_s):
            return self._refuse(sender, refusal, now_s)
        if session := sessions.live.get(envelope.session):
            session.note(envelope.sent_us, now_s, is_proof=True)
        elif not sessions.admit(envelope.session, envelope.sent_us, now_s):
            return self._refuse(sender, Refusal.FREQUENT, now_s)
        return Opened(None, [self._hello(sender, envelope, asks=False)] if hello.asks else [])

    def _read(self, channel: _Channel, envelope: Envelope, now_s: float) -> Packet | None:
        """What cannot be parsed goes on to the logic, which counts it as garbage."""
        packet, topic, proofs = envelope.contents(), channel.topic, self.proofs
        try:
            if topic is ROSTER:
                self.learn(msgspec.json.decode(packet.payload, type=RevocationList))
                return None
            if topic is LISTEN:
                self.recipients.admit(channel.sender, now_s)
                return None
            if topic is TOPICS[Beacon] and channel.sender != self._name:
                version = CommandVersion.of(_COMMAND.decode(packet.payload))
                evidence = version, envelope.warrant, channel.sender, envelope.session, now_s
                if version.number and not proofs.believes(*evidence):
                    beacon = unpack(packet)
                    return pack(replace(beacon, decree=0, phase=Phase.READY)) if beacon else None
            elif topic is TOPICS[FleetCommand] and isinstance(proofs, ProofVerifier):
                proofs.hear_station(CommandVersion.of(_COMMAND.decode(packet.payload)), envelope.warrant)
            elif topic is TOPICS[Halt] and isinstance(proofs, ProofVerifier):
                proofs.hear_station()
        except (ValueError, RecursionError):
            return packet._replace(payload=b"")
        return packet

    def _teach(self, sender: str, envelope: Envelope, now_s: float) -> list[Packet]:
        """Send our revocation list to one that is behind.

        Robots let the station go first, or all would at once.
        """
        self.rosters[sender], roster = envelope.roster, self._keyring.roster
        if envelope.roster >= roster.serial:
            self._taught_s.pop(sender, None)
            return []
        first_s = -math.inf if self._name == STATION else now_s
        if now_s - self._taught_s.setdefault(sender, first_s) < _TEACH_EVERY_S:
            return []
        self._taught_s[sender] = now_s
        payload = msgspec.json.encode({"v": FORMAT} | msgspec.structs.asdict(roster))
        return [Packet(_between(self._name, sender, ROSTER), payload)]

    def _hello(self, other: str, envelope: Envelope, asks: bool) -> Packet:
        hello = Hello(echo_session=envelope.session, echo_us=min(envelope.sent_us, 2**53), asks=asks)
        return Packet(_between(self._name, other, HELLO), msgspec.json.encode(hello))

    def _refuse(self, sender: str, refusal: Refusal, now_s: float) -> Opened:
        self.dropped[refusal] += 1
        if refusal in _COMPLAINTS:
            if (sender, refusal) not in self._complaints:
                log.warning("%s", _complaint(sender, refusal))
            self._complaints[sender, refusal] = now_s
        return Opened()

    def _from(self, sender: str) -> list[tuple[str, _Channel]]:
        """The topics on which this party listens to `sender`."""
        name = self._name
        if sender == name:
            directions = [] if name == STATION else [PEER]
        else:
            directions = [DOWN] if sender == STATION else [UP, PEER] if name == STATION else [TO, PEER]
        topics = [
            (topic.name(name if sender == STATION else sender, name), topic)
            for topic in (*TOPICS.values(), LISTEN)
            if topic.direction in directions
        ]
        topics += [(_between(sender, name, topic), topic) for topic in (HELLO, ROSTER) if sender != name]
        return [(text, _Channel(sender, topic)) for text, topic in topics]


def needs_warrant(packet: Packet) -> bool:
    return packet.topic.rpartition("/")[2] in (TOPICS[Beacon].leaf, TOPICS[FleetCommand].leaf)


def _between(sender: str, reader: str, topic: Topic) -> str:
    if sender == STATION:
        return topic._replace(direction=DOWN).name(reader)
    return topic._replace(direction=UP if reader == STATION else TO).name(sender, reader)


def _complaint(sender: str, refusal: Refusal) -> str:
    who = "the station" if sender == STATION else sender
    return f"Messages in the name of {who} are refused: they {_COMPLAINTS[refusal]}."
