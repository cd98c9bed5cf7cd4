"""Rate limiting."""

import math


class TokenBucket:
    """A token bucket: `per_s` tokens a second, of which up to `burst` may be used at once."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._booked_until_s = -math.inf

    def used(self, now_s: float) -> float:
        """How much of the burst."""
        return max(self._booked_until_s - now_s, 0.0) * self._per_s

    def take(self, now_s: float) -> bool:
        """Use one, if one is left."""
        if self.used(now_s) + 1.0 > self._burst + 1e-4:
            return False
        self._booked_until_s = max(self._booked_until_s, now_s) + 1.0 / self._per_s
        return True
