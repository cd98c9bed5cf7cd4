"""Keeping a peer's resident memory small and flat. Off Linux, only garbage is collected."""

import ctypes
import gc
import mmap
import re
import sys
from pathlib import Path

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8  # glibc's options
_OWN_PAGES_BYTES = 1 << 20
_COMPILER_MAPPING = re.compile(
    rb"^(\w+)-(\w+) r-[-x]p [^\n]*/libllvmlite\.so\n.*?^Anonymous: +(\d+) kB\n.*?^Swap: +(\d+) kB",
    re.M | re.S,
)


def shed() -> None:
    """Hand back to the system what compiling and warming up have left behind."""
    gc.collect()
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        _trim_heap(libc)
        _release_compiler(libc)


def _trim_heap(libc: ctypes.CDLL) -> None:
    """Left to itself, glibc comes to keep freed arrays of up to 32 MB, in a heap for each thread."""
    if hasattr(libc, "malloc_trim"):
        libc.mallopt(_M_MMAP_THRESHOLD, _OWN_PAGES_BYTES)
        libc.mallopt(_M_ARENA_MAX, 1)
        libc.malloc_trim(0)


def _release_compiler(libc: ctypes.CDLL) -> None:
    """LLVM's code is some 70 MB, and idle from now on. A page that is needed again is read from its file.

    Only mappings that are read-only and hold no page of our own making are the same as the file.
    """
    try:
        mappings = Path("/proc/self/smaps").read_bytes()
    except OSError:
        return
    for start, end, *changed_kb in _COMPILER_MAPPING.findall(mappings):
        if not any(map(int, changed_kb)):
            address, size = int(start, 16), int(end, 16) - int(start, 16)
            libc.madvise(ctypes.c_void_p(address), ctypes.c_size_t(size), mmap.MADV_DONTNEED)
