from contextlib import closing

import pytest
import serial

from hil.realtime.virtual_ports import open_virtual_port
from tests.support import wait_for


@pytest.mark.parametrize("use_sockets", [False, True])
def test_an_unplugged_port_breaks_vanishes_and_comes_back_under_its_name(use_sockets, tmp_path):
    with closing(open_virtual_port(tmp_path / "port", use_sockets)) as jack:
        name = jack.name
        for _ in range(2):
            with serial.serial_for_url(name, timeout=30) as port:
                port.write(b"?")
                assert wait_for(jack.read) == b"?"
                jack.write(b"!")
                assert port.read(1) == b"!"
                jack.unplug()
                with pytest.raises(serial.SerialException):
                    port.read(1)
            jack.write(b"into the void")
            assert jack.read() == b""
            with pytest.raises(serial.SerialException):
                serial.serial_for_url(name)
            jack.plug_in()
