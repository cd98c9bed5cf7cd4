"""Enter at the station's terminal."""

import os
import signal
import sys

import pytest

from station.commands.keyboard import call_in_on_enter
from station.fleet.dock_commands import DockAction, DockCommand
from tests.support import wait_for


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_enter_frees_the_dock_and_calls_the_next_boat_in(monkeypatch):
    given, before = [], signal.getsignal(signal.SIGTTIN)
    assert not call_in_on_enter(given.append)  # pytest's input is no terminal
    keys, terminal = os.openpty()
    with os.fdopen(terminal) as stdin, os.fdopen(keys, "wb", buffering=0) as keyboard:
        monkeypatch.setattr(sys, "stdin", stdin)
        assert call_in_on_enter(given.append)
        signal.signal(signal.SIGTTIN, before)
        keyboard.write(b"\n")
        wait_for(lambda: len(given) == 2)
    assert given == [DockCommand(DockAction.LIFTED_OUT), DockCommand(DockAction.CALL_IN)]
