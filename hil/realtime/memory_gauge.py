"""The resident memory of a process, as Linux reports it. A megabyte is 10⁶ bytes."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path


class MemoryGauge:
    """A record of one process's resident memory over time."""

    def __init__(self, pid: int) -> None:
        self.readings: list[tuple[float, float]] = []  # seconds of survey, and megabytes
        self.peak_mb = 0.0  # the kernel's own high-water mark, which misses nothing between readings
        self._pid = pid

    def read(self, time_s: float) -> None:
        """A process that has ended gives no reading."""
        sizes = dict(re.findall(r"(VmRSS|VmHWM):\s+(\d+) kB", _text(self._pid, "status")))
        if sizes:
            self.readings.append((time_s, int(sizes["VmRSS"]) * 1024e-6))
            self.peak_mb = max(self.peak_mb, int(sizes["VmHWM"]) * 1024e-6)


def latest_text(gauges: Mapping[str, MemoryGauge]) -> str:
    return ", ".join(f"{who} {mb:.1f} MB" for who, gauge in gauges.items() for _, mb in gauge.readings[-1:])


def descendants(pid: int) -> Iterator[int]:
    parents = {int(path.name): _state_and_parent(int(path.name))[1] for path in Path("/proc").glob("[0-9]*")}
    generation = {pid}
    while generation := {child for child, parent in parents.items() if parent in generation}:
        yield from generation


def arguments_of(pid: int) -> list[str]:
    return _text(pid, "cmdline").split("\0")


def is_frozen(pid: int) -> bool:
    return _state_and_parent(pid)[0] == "T"


def _state_and_parent(pid: int) -> tuple[str, int]:
    state, parent, *_ = _text(pid, "stat").rpartition(")")[2].split() or ("", "0")
    return state, int(parent)


def _text(pid: int, name: str) -> str:
    with suppress(OSError):
        return Path(f"/proc/{pid}/{name}").read_text(errors="replace")
    return ""
