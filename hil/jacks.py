"""The device's end of a mocked serial port: a pseudo-terminal, or a TCP socket where there are none."""

import contextlib
import os
import socket
from typing import Protocol

from station.broker import LOOPBACK

_MOST_BYTES = 4096


class Jack(Protocol):
    """Neither call waits. Bytes that nobody reads are lost, as on a real line."""

    name: str  # what a robot opens

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class TerminalJack:
    def __init__(self) -> None:
        import tty  # POSIX only

        # The far end stays open here too, or reads would fail whenever no robot has it open.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.name = os.ttyname(self._far)

    def read(self) -> bytes:
        with contextlib.suppress(BlockingIOError):
            return os.read(self._near, _MOST_BYTES)
        return b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._near, data)

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class SocketJack:
    def __init__(self) -> None:
        self._listener = socket.create_server((LOOPBACK, 0))
        self._listener.setblocking(False)
        self._peer: socket.socket | None = None
        self.name = f"socket://{LOOPBACK}:{self._listener.getsockname()[1]}"

    def read(self) -> bytes:
        with contextlib.suppress(BlockingIOError):
            newcomer, _ = self._listener.accept()
            newcomer.setblocking(False)
            newcomer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._hang_up()
            self._peer = newcomer
        with contextlib.suppress(OSError):
            return self._peer.recv(_MOST_BYTES) if self._peer else b""
        return b""

    def write(self, data: bytes) -> None:
        if self._peer is not None:
            with contextlib.suppress(OSError):
                self._peer.send(data)

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _hang_up(self) -> None:
        if self._peer is not None:
            self._peer.close()


def open_jack(use_sockets: bool) -> Jack:
    if not use_sockets and hasattr(os, "openpty"):
        with contextlib.suppress(OSError):
            return TerminalJack()
    return SocketJack()
