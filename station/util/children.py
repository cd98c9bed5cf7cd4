"""Child processes that cannot outlive us."""

import contextlib
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from station.util import exit_with_parent

CAN_FREEZE = hasattr(signal, "SIGSTOP")
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # on Windows, SIGTERM cannot be caught either


def python_module(module: str, *arguments: str) -> list[str]:
    """A command for this same Python. -P keeps a user's folder named `edge` from standing in for ours."""
    return [sys.executable, "-P", "-m", module, *arguments]


class Child:
    """A child process that ends with its parent.

    Ctrl-C in the terminal does not reach it, so the parent can first stop the robots in good order.
    """

    def __init__(self, command: Sequence[str], log_path: Path) -> None:
        self._log_path = log_path
        with log_path.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", exit_with_parent.__file__, *command],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def last_words(self) -> str:
        return "\n".join(self._log_path.read_text(errors="replace").splitlines()[-8:])

    def kill(self) -> None:
        """As `kill -9` does. It has gone when this returns."""
        self._signal(_KILL)
        self.close()

    def freeze(self) -> None:
        """Only where `CAN_FREEZE`."""
        self._signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)

    def dismiss(self) -> None:
        """Ask it to end, without waiting."""
        if self._process.stdin is not None:
            self._process.stdin.close()

    def close(self) -> None:
        self.dismiss()
        self._process.wait(exit_with_parent.GRACE_S + 5.0)

    def _signal(self, number: int) -> None:
        if (pipe := self._process.stdin) is not None and not pipe.closed:
            with contextlib.suppress(OSError):  # it has ended
                pipe.write(b"%d\n" % number)
