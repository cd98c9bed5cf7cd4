"""Motors with no speed control."""

import math
from collections.abc import Iterable

from hil.world.vehicle import Vehicle

_WEAKEST = 0.85  # of their speed on a full battery, when it is nearly flat
_DEAD = 0.02  # of full duty, under which friction wins in any motor


def power(vehicle: Vehicle, duties: Iterable[float], top_speed_m_s: float) -> None:
    """`duties` are left and right, from -1 to 1."""
    band = vehicle.dead_band
    scale = (_WEAKEST + (1.0 - _WEAKEST) * vehicle.charge) / (1.0 - band)
    vehicle.wanted_m_s = [
        (duty - math.copysign(band, duty)) * scale * full_m_s if abs(duty) >= max(band, _DEAD) else 0.0
        for duty, full_m_s in zip(duties, vehicle.full_duty_m_s(top_speed_m_s), strict=True)
    ]
