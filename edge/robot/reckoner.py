"""Travel by the account of the commands, for a drive that has no encoders."""

import math

from edge.drivers.base import Travel
from edge.robot.follower import LAG_S

_LONGEST_S = 0.5  # for which a command holds


class Reckoner:
    """It is only ever trusted from one fix to the next, so a hull half as fast as it thinks does no harm."""

    def __init__(self) -> None:
        self._wanted = self._motion = (0.0, 0.0)  # speed and turn rate
        self._last_s = 0.0

    def advance(self, wanted: tuple[float, float], now_s: float) -> Travel:
        """What the last command has done by now, as this one takes its place."""
        duration_s = min(now_s - self._last_s, _LONGEST_S)
        share = -math.expm1(-duration_s / LAG_S)
        (speed_m_s, turn_rad_s), (to_m_s, to_rad_s) = self._motion, self._wanted
        self._motion = speed_m_s + share * (to_m_s - speed_m_s), turn_rad_s + share * (to_rad_s - turn_rad_s)
        self._wanted, self._last_s = wanted, now_s
        return Travel(self._motion[0] * duration_s, self._motion[1] * duration_s, duration_s)
