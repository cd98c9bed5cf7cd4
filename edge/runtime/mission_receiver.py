"""A robot's end of sending a mission: packets and the time go in, and at last a whole text comes out."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from edge.protocol.messages import MissionPart, MissionVersion
from edge.protocol.mission_transfer import Reassembly
from edge.protocol.topics import TOPICS, Packet, pack, unpack

_PART = "/" + TOPICS[MissionPart].leaf
_TELL_EVERY_S = 2.0


class Arrival(NamedTuple):
    """A mission that has been received whole, and awaits its trial."""

    attempt: int
    may_compile: bool
    text: bytes


class Rejection(NamedTuple):
    """The last transfer whose mission the robot could not start with, and why. Attempt 0 is none."""

    attempt: int = 0
    reason: str = ""


class MissionReceiver:
    """Reports which mission a robot has, and receives a new one while it is at rest.

    `digest` is that of the mission in force, and `refusal` is of the last one that was tried.
    """

    def __init__(self, robot: str, digest: str, refusal: Rejection) -> None:
        self.arrival: Arrival | None = None
        self._robot, self._digest, self._refusal = robot, digest, refusal
        self._reassembly, self._told_s = Reassembly(), -math.inf

    def step(
        self, now_s: float, boot: int, packets: Iterable[Packet], is_under_way: bool
    ) -> tuple[list[Packet], list[Packet]]:
        """Returns the packets that are not about missions, and those to send."""
        others = []
        for packet in packets:
            if not packet.topic.endswith(_PART):
                others.append(packet)
            elif isinstance(part := unpack(packet), MissionPart) and part.boot == boot and not is_under_way:
                self._take(part)
        if now_s - self._told_s < _TELL_EVERY_S:
            return others, []
        self._told_s = now_s
        version = MissionVersion(
            robot=self._robot,
            boot=boot,
            digest=self._digest,
            is_under_way=is_under_way,
            attempt=self._reassembly.attempt,
            parts=len(self._reassembly.parts),
            is_trying=self.arrival is not None,
            refused=self._refusal.attempt,
            reason=self._refusal.reason[:200],
        )
        return others, [pack(version)]

    def _take(self, part: MissionPart) -> None:
        if self.arrival is None and part.attempt != self._refusal.attempt and part.digest != self._digest:
            self._told_s = -math.inf
            if (text := self._reassembly.add(part)) is not None:
                self.arrival = Arrival(part.attempt, part.may_compile, text)
