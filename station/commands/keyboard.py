"""Calling boats in to the dock from the station's terminal."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from station.fleet.dock_commands import DockAction, DockCommand


def call_in_on_enter(give: Callable[[DockCommand], object]) -> bool:
    """For the main thread. False where there is no terminal to listen to."""
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    if sys.platform != "win32":  # else a station that is sent to the background would be suspended
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    threading.Thread(target=_listen, args=(sys.stdin.fileno(), give), daemon=True).start()
    return True


def _listen(terminal: int, give: Callable[[DockCommand], object]) -> None:
    with suppress(OSError):
        while os.read(terminal, 1024):  # unbuffered, as a buffer's lock would hold up the exit
            give(DockCommand(DockAction.LIFTED_OUT))
            give(DockCommand(DockAction.CALL_IN))
