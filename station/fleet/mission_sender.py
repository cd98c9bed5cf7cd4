"""The laptop's end of sending a mission: packets and the time go in, parts of the mission come out."""

import logging
from collections.abc import Iterable

from edge.mission.schema import Mission
from edge.protocol.messages import MissionPart, MissionVersion
from edge.protocol.mission_transfer import cut, digest_of, standalone
from edge.protocol.topics import TOPICS, Packet, pack, unpack
from edge.util.errors import BadInputError

log = logging.getLogger(__name__)

_EDITION = "/" + TOPICS[MissionVersion].leaf


class MissionSender:
    """Answers each robot that tells of another mission with the next part of this one.

    `attempt` is drawn by lot, and a robot tries each only once. One that has had this mission is not sent it
    again: it has been given a newer one since, and the two senders would take turns for ever.
    """

    def __init__(self, mission: Mission, attempt: int, may_compile: bool = False) -> None:
        self.hindrances: dict[str, str] = {}  # for each robot that was last heard with another mission
        self.briefed, self.refusers, self.sent_to = set[str](), set[str](), set[str]()
        self._attempt, self._may_compile = attempt, may_compile
        text = standalone(mission)
        self._digest = digest_of(text)
        try:
            self._parts, self._unsendable = cut(text), ""
        except BadInputError as error:
            self._parts, self._unsendable = [], str(error)

    def problem(self) -> str:
        return " ".join(f"{name} has another mission: {why}" for name, why in [*self.hindrances.items()][:3])

    def step(self, packets: Iterable[Packet], is_under_way: bool) -> tuple[list[Packet], list[Packet]]:
        """Returns the packets that are not about missions, and those to send."""
        others, due = [], []
        for packet in packets:
            if not packet.topic.endswith(_EDITION):
                others.append(packet)
            elif isinstance(edition := unpack(packet), MissionVersion) and (
                part := self._hear(edition, is_under_way)
            ):
                due.append(pack(part))
        return others, due

    def _hear(self, edition: MissionVersion, is_under_way: bool) -> MissionPart | None:
        name = edition.robot
        if edition.digest == self._digest:
            if self.hindrances.pop(name, None):
                log.info("%s has this mission now.", name)
            self.briefed.add(name)
            return None
        if edition.refused == self._attempt:
            self.refusers.add(name)
            self._hinder(name, f"it refused this one, as {edition.reason}")
        elif name in self.refusers:
            pass
        elif name in self.briefed:
            self._hinder(name, "it was given one since. Restart the station, so that both have the same.")
        elif self._unsendable:
            self._hinder(name, self._unsendable)
        elif is_under_way or edition.is_under_way:
            self._hinder(name, "it takes this one only at rest. Pause or stop the fleet.")
        else:
            self._hinder(name, "it is taking this one, and will restart.")
            self.sent_to.add(name)
            return None if edition.is_trying else self._next_part(edition)
        return None

    def _hinder(self, name: str, why: str) -> None:
        if self.hindrances.get(name) != why:
            log.info("%s has another mission: %s", name, why)
        self.hindrances[name] = why

    def _next_part(self, edition: MissionVersion) -> MissionPart:
        number = edition.parts % len(self._parts) if edition.attempt == self._attempt else 0
        return MissionPart(
            robot=edition.robot,
            boot=edition.boot,
            attempt=self._attempt,
            digest=self._digest,
            part=number,
            parts=len(self._parts),
            may_compile=self._may_compile,
            data=self._parts[number],
        )
