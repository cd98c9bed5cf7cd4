"""The laptop's end of sending a mission: packets and the time go in, parts of the mission come out."""

import logging
from collections.abc import Iterable

from edge.mission.schema import Mission
from edge.protocol.messages import MissionPart, MissionVersion
from edge.protocol.mission_transfer import cut, digest_of, standalone
from edge.protocol.topics import TOPICS, Packet, pack, unpack
from edge.util.errors import BadInputError

log = logging.getLogger(__name__)

_VERSION_TOPIC = "/" + TOPICS[MissionVersion].leaf


class MissionSender:
    """Answers each robot that tells of another mission with the next part of this one.

    `attempt` is random, and a robot tries each only once. One that has had this mission is not sent it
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
            if not packet.topic.endswith(_VERSION_TOPIC):
                others.append(packet)
            elif isinstance(version := unpack(packet), MissionVersion):
                part = self._hear(version, is_under_way)
                due += [pack(part)] if part else []
        return others, due

    def _hear(self, version: MissionVersion, is_under_way: bool) -> MissionPart | None:
        name = version.robot
        if version.digest == self._digest:
            if self.hindrances.pop(name, None):
                log.info("%s has this mission now.", name)
            self.briefed.add(name)
            return None
        if version.refused == self._attempt:
            self.refusers.add(name)
            self._hinder(name, f"it refused this one, as {version.reason}")
        elif name in self.refusers:
            pass
        elif name in self.briefed:
            self._hinder(name, "it was given one since. Restart the station, so that both have the same.")
        elif self._unsendable:
            self._hinder(name, self._unsendable)
        elif is_under_way or version.is_under_way:
            self._hinder(name, "it takes this one only at rest. Pause or stop the fleet.")
        else:
            self._hinder(name, "it is taking this one, and will restart.")
            self.sent_to.add(name)
            return None if version.is_trying else self._next_part(version)
        return None

    def _hinder(self, name: str, why: str) -> None:
        if self.hindrances.get(name) != why:
            log.info("%s has another mission: %s", name, why)
        self.hindrances[name] = why

    def _next_part(self, version: MissionVersion) -> MissionPart:
        number = version.parts % len(self._parts) if version.attempt == self._attempt else 0
        return MissionPart(
            robot=version.robot,
            boot=version.boot,
            attempt=self._attempt,
            digest=self._digest,
            part=number,
            parts=len(self._parts),
            may_compile=self._may_compile,
            data=self._parts[number],
        )
