"""The ordering of fleet commands, by which peers agree on which one holds."""

from typing import NamedTuple, Self

from edge.protocol.messages import FleetCommand, Phase

_CAUTION = (Phase.SURVEYING, Phase.RETURNING, Phase.FINISHED, Phase.READY, Phase.PAUSED, Phase.STOPPED)


class CommandVersion(NamedTuple):
    """A fleet command's number, phase and run.

    Every beacon repeats the highest that its sender has heard. Number 0 is none: hold.
    """

    number: int
    phase: Phase
    run: int

    @classmethod
    def of(cls, message: FleetCommand) -> Self:
        return cls(message.decree, message.phase, message.run)

    def outranks(self, other: "CommandVersion") -> bool:
        """Of two that were made at once, the more cautious holds."""
        ours, theirs = ((one.number, _CAUTION.index(one.phase), one.run) for one in (self, other))
        return self.number > 0 and ours > theirs
