"""What an emulator is, and what it is given of the world."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random

from edge.geo.frame import LocalFrame
from edge.mission.schema import Role
from hil.emulators.wire import Wire
from hil.faults.script import Fault
from hil.world.vehicle import Vehicle


@dataclass(frozen=True)
class World:
    vehicle: Vehicle
    frame: LocalFrame
    random: Random
    measure: Callable[[str, float], float]  # a quantity at a time, as its probe shows it: late and noisy
    roles: tuple[Role, ...] = ()  # of the sections that name this port
    period_s: float = 0.25  # between readings, for a sensor whose protocol leaves that open
    has_compass: bool = True
    position_error_m: float = 0.0


class Emulator(ABC):
    """Unplugging, silence and corrupt bytes are the rig's doing, and the same for every device."""

    def __init__(self, baud: int, random: Random) -> None:
        self.inbound, self.outbound = Wire(baud, random), Wire(baud, random)

    @abstractmethod
    def exchange(self, received: bytes, now_s: float) -> bytes:
        """Put `received` on the inbound wire, act on what has arrived, and return what reaches the robot."""

    def suffer(self, faults: Sequence[Fault]) -> None:
        """Be as those of these faults have it that are this device's own, and sound in all else."""

    def lose_power(self) -> None:
        """For a moment."""
