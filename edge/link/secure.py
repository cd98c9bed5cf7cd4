"""The link of robots and station: MQTT, with each packet signed as it leaves and checked as it comes."""

import secrets
import threading
from collections import Counter
from collections.abc import Callable, Collection, Sequence

from edge.auth.command_proof import ProofSigner
from edge.auth.envelope import Signer
from edge.auth.keys import Keyring, RevocationList
from edge.auth.login import Login
from edge.auth.verifier import Refusal, Verifier, needs_warrant
from edge.link.address import Address
from edge.link.mqtt import MqttLink
from edge.protocol.messages import Phase
from edge.protocol.topics import Packet, filters
from edge.util.errors import BadInputError
from edge.util.pacing import stopwatch

_WAITING = 128  # packets of one topic, so that no topic can take another's room


class SecureLink:
    """An MQTT link that signs what it sends and verifies what it receives.

    The checks run on the network's thread, and `receive` and the sending of a status never wait for them.

    `robots` are the mission's, in its order. A robot that `joins` may be started by another.
    `keep_roster` is called on the network's thread with each revocation list that is learned there.
    """

    def __init__(
        self,
        address: Address,
        login: Login,
        robots: Sequence[str],
        capacity: int,
        joins: bool = False,
        keep_roster: Callable[[RevocationList], None] = lambda _: None,
    ) -> None:
        if login.keys is None:
            raise BadInputError(f"the login {login.username} comes with no key to sign messages with.")
        self._keyring, session = Keyring(login.keys), secrets.randbits(53)
        self._clock, self._keep_roster = stopwatch(), keep_roster
        self._verifier = Verifier(self._keyring, robots, session, joins)
        self._signer = Signer(self._keyring, self._verifier.recipients, session)
        self._signing, self._verifying, self._sorting = threading.Lock(), threading.Lock(), threading.Lock()
        self._inbox: list[Packet] = []
        self._waiting, self._overflow = Counter[str](), 0
        name = login.keys.name
        with self._verifying:  # a packet may come before this has returned
            self._mqtt = MqttLink(address, login, name, filters(name)[1], capacity, self._hear)
        self.subscribed = self._mqtt.subscribed

    @property
    def problem(self) -> str:
        """Why there is no connection, in a user's words."""
        return self._mqtt.problem

    @property
    def refused(self) -> int:
        """Messages dropped because a queue was full, or a rate limit reached."""
        dropped = self._verifier.dropped
        return self._mqtt.refused + self._overflow + dropped[Refusal.FREQUENT] + dropped[Refusal.UNTAGGED]

    def complaints(self) -> str:
        """Whose messages have been refused of late, and why."""
        with self._verifying:
            return self._verifier.problem(self._clock())

    def has_taught(self, name: str) -> bool:
        """Whether a robot has shown that it holds our revocation list."""
        return self._verifier.rosters.get(name, -1) >= self._keyring.roster.serial

    def learn(self, roster: RevocationList) -> None:
        with self._verifying:
            self._verifier.learn(roster)

    def authorise(self, phase: Phase, insists: bool = False) -> None:
        """The station signs fleet commands only for what the operator has commanded. See `ProofSigner`."""
        assert isinstance(self._verifier.proofs, ProofSigner)
        with self._verifying:
            self._verifier.proofs.authorise(phase, insists)

    def send(self, packet: Packet) -> None:
        if not self.subscribed.is_set():
            return
        proof: str | None = ""
        if needs_warrant(packet):
            with self._verifying:
                proof = self._verifier.proof_for(packet, self._clock())
        if proof is not None:
            with self._signing:
                self._mqtt.send(self._signer.seal(packet, self._clock(), proof))

    def heed(self, robots: Collection[str] | None) -> None:
        """Fetch only these robots' beacons; with None, everybody's. For one thread, which calls it often."""
        self._mqtt.refilter(filters(self._keyring.name, robots)[1])

    def receive(self) -> list[Packet]:
        with self._sorting:
            packets, self._inbox = self._inbox, []
            self._waiting.clear()
        return packets

    def close(self) -> None:
        self._mqtt.close()

    def _hear(self, packet: Packet) -> None:
        with self._verifying:
            roster = self._keyring.roster
            opened = self._verifier.open(packet, self._clock())
            is_taught = self._keyring.roster is not roster
        if opened.packet is not None:
            with self._sorting:
                self._waiting[packet.topic] += 1
                if self._waiting[packet.topic] <= _WAITING:
                    self._inbox.append(opened.packet)
                else:
                    self._overflow += 1
        for reply in opened.replies:
            self.send(reply)
        if is_taught:
            self._keep_roster(self._keyring.roster)
