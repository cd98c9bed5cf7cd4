import os
import time
from contextlib import closing

import pytest
import serial

from edge.runtime import port as module
from edge.runtime.port import Port
from hil.realtime.virtual_ports import TerminalPort
from tests.support import wait_for

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals")


@pytest.fixture
def line(tmp_path):
    openings = []
    with (
        closing(TerminalPort(tmp_path / "port")) as jack,
        closing(Port(jack.name, 2400, lambda: openings.append(1))) as port,
    ):
        wait_for(lambda: port.read() or openings)
        yield jack, port, openings


def test_a_write_that_was_only_held_up_does_not_cost_the_port(line, monkeypatch, caplog):
    jack, port, _ = line
    with monkeypatch.context() as patch:
        patch.setattr(serial.serialutil.Timeout, "expired", lambda self: True)
        port.write(b"late")
    port.write(b" and on time")
    heard = bytearray()
    wait_for(lambda: heard.extend(jack.read()) or heard == b"late and on time", 10)
    assert caplog.text == ""


def test_a_port_that_takes_no_bytes_for_long_is_opened_again(line, monkeypatch):
    _, port, openings = line
    monkeypatch.setattr(module, "_BLOCKED_S", 0.1)

    def refuse(self, data):
        time.sleep(0.02)
        raise serial.SerialTimeoutException("Write timeout")

    monkeypatch.setattr(serial.Serial, "write", refuse)
    wait_for(lambda: port.write(b"x") or port.read() or len(openings) > 1)
