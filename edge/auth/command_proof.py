"""Proofs that a fleet command, relayed in peers' beacons, came from the operator.

A proof (`warrant` on the wire) is the station's signature on the command, and on a hash of the session of
each robot that the station was hearing. So one that a robot has kept from another day is valid for nobody
else. It grows with the fleet, so in a large one a robot sends it less often, unless somebody may need it.
"""

import math
from collections.abc import Callable, Sequence

from edge.auth.keys import SIGNATURE_CHARS, TAG_CHARS, Keyring, short_hash
from edge.mission.schema import STATION
from edge.protocol.fleet_command import CommandVersion
from edge.protocol.messages import Phase
from edge.protocol.topics import HEARTBEAT_S

_KEPT = 16
_MARKS_A_BEACON = 16  # on average, at most
_NEWS_S = 5.0  # in every beacon for this long, after a new command or after hearing an older one


def _signed_bytes(version: CommandVersion) -> bytes:
    return f"{version.number},{version.phase},{version.run},".encode()


def _mark(version: CommandVersion, session: int | None) -> str:
    return "-" * TAG_CHARS if session is None else short_hash(b"%s%d" % (_signed_bytes(version), session))


def _names(proof: str, version: CommandVersion, index: int, session: int) -> bool:
    return proof.startswith(_mark(version, session), SIGNATURE_CHARS + TAG_CHARS * index)


def _is_genuine(proof: str, version: CommandVersion, keyring: Keyring) -> bool:
    signature, marks = proof[:SIGNATURE_CHARS], proof[SIGNATURE_CHARS:]
    return keyring.verify(STATION, b"warrant", _signed_bytes(version) + marks.encode(), signature)


def _is_own_start(version: CommandVersion) -> bool:
    """What `robot --start` commands. Any other command outranks it, so it can release no stop."""
    return (version.number, version.phase) == (1, Phase.SURVEYING)


class ProofVerifier:
    """A robot's check of relayed fleet commands, and its store of their proofs.

    One that `joins` trusts its peers, until it is stopped or the station commands it.
    """

    def __init__(self, keyring: Keyring, index: int, session: int, joins: bool) -> None:
        self._keyring, self._index, self._session, self._joins = keyring, index, session, joins
        self._proofs: dict[CommandVersion, str] = {}
        self._shown: CommandVersion | None = None
        self._shown_s = self._news_s = -math.inf

    def proof_for(self, version: CommandVersion, now_s: float) -> str | None:
        proof = self._proofs.get(version, "")
        if version != self._shown:
            self._shown, self._news_s = version, now_s
        beacons = (len(proof) - SIGNATURE_CHARS) / (TAG_CHARS * _MARKS_A_BEACON)
        if beacons > 1 and now_s - self._news_s > _NEWS_S and now_s - self._shown_s < beacons * HEARTBEAT_S:
            return ""
        self._shown_s = now_s
        return proof

    def hear_station(self, version: CommandVersion | None = None, proof: str = "") -> None:
        self._joins = False
        if version is not None:
            self._keep(version, proof)

    def believes(self, version: CommandVersion, proof: str, robot: str, session: int, now_s: float) -> bool:
        if self._shown is not None and self._shown.outranks(version):
            self._news_s = now_s
        if version in self._proofs or (self._joins and _is_own_start(version)):
            return True
        is_named = _names(proof, version, self._index, self._session)
        if not ((is_named or self._joins) and _is_genuine(proof, version, self._keyring)):
            return False
        self._joins &= version.phase.is_under_way and not is_named
        self._keep(version, proof)
        return True

    def _keep(self, version: CommandVersion, proof: str) -> None:
        self._proofs[version] = proof
        if len(self._proofs) > _KEPT:
            del self._proofs[min(self._proofs)]


class ProofSigner:
    """The station's signer of fleet commands.

    The station's logic repeats the highest command that it hears, even a robot's old one. So this signs only
    what the operator has commanded, or what two robots hold under proofs that name them. `session_of` gives
    the session in which a robot is being heard, if it is.
    """

    def __init__(
        self, keyring: Keyring, robots: Sequence[str], session_of: Callable[[str, float], int | None]
    ) -> None:
        self._commanded: Phase | None = None
        self._is_due = self._insists = False
        self._keyring, self._session_of = keyring, session_of
        self._indices = {name: index for index, name in enumerate(robots)}
        self._own: CommandVersion | None = None
        self._is_confirmed = False  # until a robot shows our own command, the logic outranks any other
        self._holders: dict[str, CommandVersion] = {}
        self._checked: dict[str, tuple[CommandVersion, str]] = {}
        self._issued: tuple[CommandVersion, float, str] | None = None

    def authorise(self, phase: Phase, insists: bool = False) -> None:
        """The operator has commanded this. A logic that `insists` will outrank whatever it is shown."""
        self._commanded, self._insists, self._is_due = phase, insists, True

    def proof_for(self, version: CommandVersion, now_s: float) -> str | None:
        """None for a command that is not to be sent."""
        if self._issued and self._issued[0] == version and now_s - self._issued[1] < 0.2:
            return self._issued[2]  # one serves a whole round of fleet commands
        if version != self._own and self._witnesses(version) < 2:
            if version.phase is not self._commanded or (self._is_confirmed and not self._is_due):
                return None
            self._own, self._is_confirmed, self._is_due = version, False, False
        marks = "".join(_mark(version, self._session_of(name, now_s)) for name in self._indices)
        signature = self._keyring.sign(b"warrant", _signed_bytes(version) + marks.encode())
        self._issued = version, now_s, signature + marks
        return self._issued[2]

    def believes(self, version: CommandVersion, proof: str, robot: str, session: int, now_s: float) -> bool:
        self._holders.pop(robot, None)
        if version == self._own:
            self._is_confirmed = not self._insists
            return True
        checked = self._checked.get(robot)
        if checked and checked[0] == version and not proof:
            proof = checked[1]
        if checked != (version, proof):
            if not _is_genuine(proof, version, self._keyring):
                return _is_own_start(version) and not self._is_confirmed
            self._checked[robot] = version, proof
        if _names(proof, version, self._indices[robot], session):
            self._holders[robot] = version
        if not self._is_confirmed or self._witnesses(version) >= 2:
            return True
        return all(self._session_of(name, now_s) is None for name in self._indices if name != robot)

    def _witnesses(self, version: CommandVersion) -> int:
        return list(self._holders.values()).count(version)
