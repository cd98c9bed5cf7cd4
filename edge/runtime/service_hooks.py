"""The service's part in each pass of the motor loop."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from edge.protocol.mission_transfer import digest_of
from edge.protocol.topics import Packet
from edge.runtime.mission_activation import keep_arrival, try_arrival
from edge.runtime.mission_receiver import Reception
from edge.runtime.systemd import Watchdog


class Attendant:
    def __init__(self, watchdog: Watchdog, reception: Reception, leave: threading.Event) -> None:
        self._watchdog, self._reception, self._leave = watchdog, reception, leave

    def attend(
        self,
        now_s: float,
        boot: int,
        is_under_way: bool,
        packets: Iterable[Packet],
        send: Callable[[Packet], None],
    ) -> list[Packet]:
        """Returns the packets that are for the robot's logic. It touches no card, and never waits."""
        self._watchdog.feed(now_s, is_under_way)
        others, replies = self._reception.step(now_s, boot, packets, is_under_way)
        for reply in replies:
            send(reply)
        if self._reception.arrival is None:
            return others
        self._leave.set()
        return []  # a start that comes in the same breath must not set it off


@contextmanager
def attending(mission_path: Path, name: str, leave: threading.Event) -> Iterator[Attendant]:
    """Read the mission only within this. When a new one has come, `leave` is set, and systemd restarts us."""
    refusal = try_arrival(mission_path, name)
    text = mission_path.read_bytes() if mission_path.is_file() else b""  # loading will say what is wrong
    reception = Reception(name, digest_of(text), refusal)
    with closing(Watchdog(os.environ)) as watchdog:
        yield Attendant(watchdog, reception, leave)
    if reception.arrival is not None:
        keep_arrival(mission_path, reception.arrival)
