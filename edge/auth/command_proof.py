"""Peers pass the operator's ruling on in their beacons. A warrant shows that it is the operator's.

A warrant is the station's signature on the ruling, and on a mark for the session of each robot that the
station was hearing. So one that a robot has kept from another day holds for nobody else.

It grows with the fleet, so in a large one a robot shows it less often, unless somebody may need it.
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
_NEWS_S = 5.0  # in every beacon for this long, after a new ruling or after hearing an older one


def _words(command_version: CommandVersion) -> bytes:
    return f"{command_version.number},{command_version.phase},{command_version.run},".encode()


def _mark(command_version: CommandVersion, session: int | None) -> str:
    return "-" * TAG_CHARS if session is None else short_hash(b"%s%d" % (_words(command_version), session))


def _names(warrant: str, command_version: CommandVersion, place: int, session: int) -> bool:
    return warrant.startswith(_mark(command_version, session), SIGNATURE_CHARS + TAG_CHARS * place)


def _is_genuine(warrant: str, command_version: CommandVersion, keyring: Keyring) -> bool:
    signature, marks = warrant[:SIGNATURE_CHARS], warrant[SIGNATURE_CHARS:]
    return keyring.verify(STATION, b"warrant", _words(command_version) + marks.encode(), signature)


def _is_own_start(command_version: CommandVersion) -> bool:
    """What `robot --start` rules. Any other ruling outranks it, so it can release no stop."""
    return (command_version.number, command_version.phase) == (1, Phase.SURVEYING)


class ProofVerifier:
    """A robot's part. One that `joins` takes its fellows' word, until it is stopped or the station rules."""

    def __init__(self, keyring: Keyring, place: int, session: int, joins: bool) -> None:
        self._keyring, self._place, self._session, self._joins = keyring, place, session, joins
        self._warrants: dict[CommandVersion, str] = {}
        self._shown: CommandVersion | None = None
        self._shown_s = self._news_s = -math.inf

    def warrant_for(self, command_version: CommandVersion, now_s: float) -> str | None:
        warrant = self._warrants.get(command_version, "")
        if command_version != self._shown:
            self._shown, self._news_s = command_version, now_s
        beacons = (len(warrant) - SIGNATURE_CHARS) / (TAG_CHARS * _MARKS_A_BEACON)
        if beacons > 1 and now_s - self._news_s > _NEWS_S and now_s - self._shown_s < beacons * HEARTBEAT_S:
            return ""
        self._shown_s = now_s
        return warrant

    def hear_station(self, command_version: CommandVersion | None = None, warrant: str = "") -> None:
        self._joins = False
        if command_version is not None:
            self._keep(command_version, warrant)

    def believes(
        self, command_version: CommandVersion, warrant: str, robot: str, session: int, now_s: float
    ) -> bool:
        if self._shown is not None and self._shown.outranks(command_version):
            self._news_s = now_s
        if command_version in self._warrants or (self._joins and _is_own_start(command_version)):
            return True
        is_named = _names(warrant, command_version, self._place, self._session)
        if not ((is_named or self._joins) and _is_genuine(warrant, command_version, self._keyring)):
            return False
        self._joins &= command_version.phase.is_under_way and not is_named
        self._keep(command_version, warrant)
        return True

    def _keep(self, command_version: CommandVersion, warrant: str) -> None:
        self._warrants[command_version] = warrant
        if len(self._warrants) > _KEPT:
            del self._warrants[min(self._warrants)]


class ProofSigner:
    """The station's part. Its logic repeats the highest ruling that it hears, even a robot's old one.

    So it signs only what the operator has commanded, or what two robots hold under warrants that name them.
    `session_of` gives the session in which a robot is being heard, if it is.
    """

    def __init__(
        self, keyring: Keyring, robots: Sequence[str], session_of: Callable[[str, float], int | None]
    ) -> None:
        self._commanded: Phase | None = None
        self._is_due = self._insists = False
        self._keyring, self._session_of = keyring, session_of
        self._places = {name: place for place, name in enumerate(robots)}
        self._own: CommandVersion | None = None
        self._is_confirmed = False  # until a robot shows our own ruling, the logic outranks any other
        self._holders: dict[str, CommandVersion] = {}
        self._checked: dict[str, tuple[CommandVersion, str]] = {}
        self._issued: tuple[CommandVersion, float, str] | None = None

    def authorise(self, phase: Phase, insists: bool = False) -> None:
        """The operator has commanded this. A logic that `insists` will outrank whatever it is shown."""
        self._commanded, self._insists, self._is_due = phase, insists, True

    def warrant_for(self, command_version: CommandVersion, now_s: float) -> str | None:
        """None for a ruling that is not to be sent."""
        if self._issued and self._issued[0] == command_version and now_s - self._issued[1] < 0.2:
            return self._issued[2]  # one serves a whole round of decrees
        if command_version != self._own and self._witnesses(command_version) < 2:
            if command_version.phase is not self._commanded or (self._is_confirmed and not self._is_due):
                return None
            self._own, self._is_confirmed, self._is_due = command_version, False, False
        marks = "".join(_mark(command_version, self._session_of(name, now_s)) for name in self._places)
        self._issued = (
            command_version,
            now_s,
            self._keyring.sign(b"warrant", _words(command_version) + marks.encode()) + marks,
        )
        return self._issued[2]

    def believes(
        self, command_version: CommandVersion, warrant: str, robot: str, session: int, now_s: float
    ) -> bool:
        self._holders.pop(robot, None)
        if command_version == self._own:
            self._is_confirmed = not self._insists
            return True
        checked = self._checked.get(robot)
        if checked and checked[0] == command_version and not warrant:
            warrant = checked[1]
        if checked != (command_version, warrant):
            if not _is_genuine(warrant, command_version, self._keyring):
                return _is_own_start(command_version) and not self._is_confirmed
            self._checked[robot] = command_version, warrant
        if _names(warrant, command_version, self._places[robot], session):
            self._holders[robot] = command_version
        if not self._is_confirmed or self._witnesses(command_version) >= 2:
            return True
        return all(self._session_of(name, now_s) is None for name in self._places if name != robot)

    def _witnesses(self, command_version: CommandVersion) -> int:
        return list(self._holders.values()).count(command_version)
