"""Speaking to systemd, as sd_notify(3) describes."""

import math
import socket
from collections.abc import Mapping

AT_REST, UNDER_WAY = "at rest", "under way"
_FEED_EVERY_S = 1.0


class Watchdog:
    """Does nothing where the `environment` names no socket. It never waits."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        name = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + name[1:] if name.startswith("@") else name
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) if name else None
        if self._socket is not None:
            self._socket.setblocking(False)
        self._every_s = min(_FEED_EVERY_S, 0.5e-6 * float(environment.get("WATCHDOG_USEC", math.inf)))
        self._fed_s, self._status = -math.inf, ""

    def feed(self, now_s: float, is_under_way: bool) -> None:
        """The first feed also ends the start. An installer reads the status, and leaves a survey alone."""
        status = UNDER_WAY if is_under_way else AT_REST
        if self._socket is None or (now_s - self._fed_s < self._every_s and status == self._status):
            return
        try:
            self._socket.sendto(f"READY=1\nWATCHDOG=1\nSTATUS={status}".encode(), self._address)
        except OSError:  # systemd is busy, and the next pass tries again
            return
        self._fed_s, self._status = now_s, status

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
