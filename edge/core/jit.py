"""The one way in which this package compiles a function."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_FINGERPRINT = hashlib.sha256(_SOURCES).hexdigest()[:8]


def _compile(function: Function, fastmath: set[str]) -> Function:
    # numba checks only a function's own file, so a cached caller would keep an edited callee's old
    # code. Cache files are named after the function: with this suffix, any edit here renews them all.
    function.__qualname__ += f"_{_FINGERPRINT}"
    decorate = njit(
        cache=True,
        nogil=True,
        fastmath=fastmath,
        error_model="numpy",
        no_cfunc_wrapper=True,
        # Each caller holds its own copy of a callee, and the copies round differently. A call would go
        # to whichever was loaded first, so the run that compiles would differ from those that follow.
        forceinline=True,
        _nrt=False,  # without numba's runtime, code that would allocate does not compile
    )
    return cast(Function, decorate(function))


def compiled(function: Function) -> Function:
    """A compiled step. Sums may be reordered, which lets them use vector instructions."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})


def inlined(function: Function) -> Function:
    """A scalar helper, whose arithmetic is kept in order within its caller's loop."""
    return _compile(function, fastmath={"contract"})
