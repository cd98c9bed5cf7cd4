"""The run's clock on the station. The wall clock only dates it, and may start in 1970 or jump."""

import logging
import time
from collections.abc import Callable

from msgspec.structs import replace

from edge.util.pacing import stopwatch
from station.storage.store import Store

log = logging.getLogger(__name__)

SAVE_EVERY_S = 5.0  # so after a crash the stored clock is behind by at most this
_EARLIEST_UNIX_S, _LATEST_UNIX_S = 631_152_000.0, 7_258_118_400.0  # 1990 and 2200
_LONGEST_BREAK_S = 30 * 86_400.0


def is_set(unix_s: float) -> bool:
    return _EARLIEST_UNIX_S <= unix_s <= _LATEST_UNIX_S


class RunClock:
    """The seconds since the run began. It never goes back, not even across a restart.

    A run that was begun under an unset wall clock gets its date when that clock is set.
    """

    def __init__(self, store: Store, wall: Callable[[], float] = time.time) -> None:
        self._store, self._wall, self._since_s = store, wall, stopwatch()
        unix_s, started_unix_s, saved_s = wall(), store.run.started_unix_s, store.fact("clock_s")
        reached_s = max(saved_s or 0.0, store.last_sample_s())
        by_wall_s = unix_s - started_unix_s
        if is_set(unix_s) == is_set(started_unix_s) and 0.0 <= by_wall_s - reached_s <= _LONGEST_BREAK_S:
            self._resumed_s = by_wall_s
        else:
            self._resumed_s = reached_s + (0.0 if saved_s is None else SAVE_EVERY_S)
            if abs(by_wall_s - reached_s) > SAVE_EVERY_S:
                log.warning(
                    "This computer's clock does not fit the run's, so the length of the break is unknown. "
                    "The run's clock goes on from %.0f s.",
                    self._resumed_s,
                )
        # The wall clock as the run has it, which is the real one unless that has jumped.
        self._assumed_unix_s = started_unix_s + self._resumed_s
        self._is_dated = is_set(started_unix_s)
        if not (self._is_dated or is_set(unix_s)):
            log.warning("This computer's clock is not set. The run is dated once it is.")

    def __call__(self) -> float:
        since_s = self._since_s()
        if not self._is_dated and is_set(unix_s := self._wall()):
            self._is_dated, run = True, self._store.run
            if not is_set(run.started_unix_s):  # else peers have dated it
                jump_s = unix_s - (self._assumed_unix_s + since_s)
                self._store.run = replace(run, started_unix_s=run.started_unix_s + jump_s)
        return self._resumed_s + since_s
