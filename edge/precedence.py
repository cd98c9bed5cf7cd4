"""Letting a robot's loops go before its mathematics, even on one core."""

import gc
import os
import sys
from contextlib import suppress

_TURN_S = 0.0005  # with Python's lock; a pass waits for one after each read, and the default is 5 ms


def favour_loops() -> None:
    """Call it once all is loaded: a full collection of numba's objects would take several beats."""
    sys.setswitchinterval(_TURN_S)
    gc.freeze()


def stand_back() -> None:
    """This thread never interrupts another, yet keeps its share of a busy machine. For Linux."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
