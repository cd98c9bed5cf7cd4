"""Filling numba's cache ahead of a start, within a small board's memory, and checking that it is full."""

import os
import sys
from typing import Any, NoReturn

from numba.core import event

from edge.mission.schema import Mission
from edge.runtime.warmup import stages
from edge.util.errors import RunError
from edge.util.memory import heap_bytes

_CROWDED_BYTES, _WORTH_SHEDDING_BYTES = 100e6, 30e6


def compile_for(mission: Mission) -> None:
    """With glibc this program may start again, with the same arguments, and carry on from the cache."""
    with event.install_listener("numba:compile", _LimitCompileMemory()):
        _warm_up(mission)


def require_compiled(mission: Mission) -> None:
    try:
        with event.install_listener("numba:run_pass", _ForbidCompile()):
            _warm_up(mission)
    except _UncompiledError:
        raise RunError(
            "its model or planner is not compiled yet. Bring the robot ashore, and run "
            "`fieldfleet send MISSION --compile` on the laptop."
        ) from None


def _warm_up(mission: Mission) -> None:
    for _, work in stages(mission):
        work()


class _UncompiledError(BaseException):
    """Raised when a step is missing from the cache.

    Not an Exception, which numba would take for a version that does not fit, and try the next.
    """


class _ForbidCompile(event.Listener):  # type: ignore[misc]
    """A numba listener that raises as soon as anything is compiled."""

    def on_start(self, _event: Any) -> NoReturn:
        raise _UncompiledError

    def on_end(self, _event: Any) -> None:
        pass


class _LimitCompileMemory(event.Listener):  # type: ignore[misc]
    """A numba listener that restarts the process when the compiler holds too much memory.

    The compiler keeps all that it has made of each step. Only a new process is rid of that.
    """

    def __init__(self) -> None:
        self._first_bytes, self._has_saved = 0, False

    def on_start(self, happening: Any) -> None:
        if not _is_cached(happening):
            return
        held_bytes = heap_bytes()
        self._first_bytes = self._first_bytes or held_bytes
        if self._has_saved and held_bytes > max(_CROWDED_BYTES, self._first_bytes + _WORTH_SHEDDING_BYTES):
            os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])

    def on_end(self, happening: Any) -> None:
        self._has_saved |= _is_cached(happening) and bool(happening.data["dispatcher"].overloads)


def _is_cached(happening: Any) -> bool:
    return happening.data["dispatcher"].stats.cache_path is not None
