"""Motors with no speed control."""

from collections.abc import Iterable

from hil.world.vehicle import Vehicle

_WEAKEST = 0.85  # of their speed on a full battery, when it is nearly flat
_DEAD = 0.02  # of full duty, under which friction wins


def power(vehicle: Vehicle, duties: Iterable[float], top_speed_m_s: float) -> None:
    """`duties` are left and right, from -1 to 1."""
    top_m_s = top_speed_m_s * (_WEAKEST + (1.0 - _WEAKEST) * vehicle.charge)
    vehicle.wanted_m_s = [duty * top_m_s if abs(duty) >= _DEAD else 0.0 for duty in duties]
