"""Who gets a MAC tag in a robot's beacons, so that in a large fleet they grow only with its listeners.

A sender cannot see who subscribes. So a reader checks a few beacons without a tag by their signature alone,
which serves for a glance at a distant robot. If more come, it asks for tags. Forgeries can use up that
budget, but they only make the reader ask, and a tagged beacon needs none of it.
"""

import math
from collections.abc import Sequence

from edge.mission.schema import STATION
from edge.protocol.messages import MAX_RETURN_PATHS
from edge.util.token_bucket import TokenBucket

LEASE_S = 20.0
RATION, RATION_PER_S = 8, 0.5
_GLANCE = 2  # beacons; the rest of the budget lasts until the tags begin


def is_crowd(robots: Sequence[str]) -> bool:
    """Smaller fleets listen to everybody, as their return paths can cross anywhere."""
    return len(robots) > MAX_RETURN_PATHS


class MacRecipients:
    """The listeners for whom one party tags its beacons.

    `robots` are the mission's, in its order. Two threads may share it.
    """

    def __init__(self, name: str, robots: Sequence[str]) -> None:
        self.places = {party: index for index, party in enumerate((STATION, *robots))}
        self.is_everybody = not is_crowd(robots)
        self._until_s = {
            party: math.inf if self.is_everybody or party in (STATION, name) else -math.inf
            for party in self.places
        }

    def readers(self, now_s: float) -> list[str]:
        return [party for party, until_s in self._until_s.items() if now_s < until_s]

    def admit(self, party: str, now_s: float) -> None:
        self._until_s[party] = max(self._until_s[party], now_s + LEASE_S)


class UntaggedBudget:
    """A reader's rate limit on verifying one sender's beacons that have no tag for it."""

    def __init__(self) -> None:
        self.checks, self._requests = TokenBucket(RATION_PER_S, RATION), TokenBucket(1.0, 1)

    def should_ask(self, now_s: float) -> bool:
        return self.checks.used(now_s) > _GLANCE and self._requests.take(now_s)
