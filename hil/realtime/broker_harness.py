"""The broker of a rehearsal. One that the harness starts can be killed, frozen and started again."""

from collections.abc import Mapping
from contextlib import ExitStack

from edge.auth.login import Login
from edge.link.address import Address
from station.link.broker import LOOPBACK, free_port, running_broker
from station.util.children import Child


class BrokerHarness:
    """A rehearsal's MQTT broker, under the fault script's control."""

    def __init__(self, choice: str | Address, logins: Mapping[str, Login], host: str = LOOPBACK) -> None:
        self._choice, self._logins, self._stack = choice, logins, ExitStack()
        self._wanted = Address(host, free_port())
        self.restart()

    def kill(self) -> None:
        self._child.kill()
        self._stack.close()

    def restart(self) -> None:
        broker = running_broker(self._choice, self._wanted, self._logins, self._adopt)
        self.address = self._stack.enter_context(broker)

    def freeze(self) -> None:
        self._child.freeze()

    def thaw(self) -> None:
        self._child.thaw()

    def close(self) -> None:
        self._stack.close()

    def _adopt(self, child: Child) -> None:
        self._child = child
