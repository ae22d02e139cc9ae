"""Measuring a process from outside, and printing the figures. Linux only."""

import re
import statistics
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

MEGABYTE = 1_000_000


def cpu_seconds(pid: int) -> float:
    """User and system time of all of a process's threads."""
    # This is the clock that clock_getcpuclockid(3) returns, which Python lacks.
    return time.clock_gettime((~pid << 3) | 2)


def memory(pid: int, field: str = "VmHWM") -> int:
    """Resident bytes: by default the peak, or with ``VmRSS`` the present."""
    found = re.search(rf"{field}:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert found
    return int(found[1]) * 1024


class Run(NamedTuple):
    events: int
    cpu_seconds: float
    wall_seconds: float
    peak_bytes: int
    start_up_seconds: float
    """CPU spent before the measured stretch."""

    @property
    def nanoseconds(self) -> float:
        """CPU per event."""
        return 1e9 * self.cpu_seconds / self.events


class Stopwatch:
    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._cpu, self._wall = cpu_seconds(pid), time.monotonic()

    def read(self, events: int) -> Run:
        cpu, wall = cpu_seconds(self._pid) - self._cpu, time.monotonic() - self._wall
        return Run(events, cpu, wall, memory(self._pid), self._cpu)


def median_cost(runs: Iterable[Run]) -> float:
    return statistics.median(run.nanoseconds for run in runs)


def median_peak(runs: Iterable[Run]) -> float:
    return statistics.median(run.peak_bytes for run in runs)


def spread(values: Sequence[float], style: str = ",.0f") -> str:
    """The median, and the range."""
    return f"{statistics.median(values):{style}} ({min(values):{style}}–{max(values):{style}})"


def cost_and_spread(runs: Sequence[Run]) -> str:
    return spread([run.nanoseconds for run in runs])


def peak_megabytes(runs: Sequence[Run]) -> str:
    return spread([run.peak_bytes / MEGABYTE for run in runs])


def ratio(runs: Sequence[Run], base: Sequence[Run]) -> str:
    """Of CPU per event, taken round by round, because a machine's speed drifts."""
    pairs = zip(runs, base, strict=True)
    return spread([run.nanoseconds / other.nanoseconds for run, other in pairs], ".2f")


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for docs/performance.md."""
    table = [headings, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    table.insert(1, ["-" * width for width in widths])
    for row in table:
        print("|", " | ".join(map(str.ljust, row, widths)), "|")
    print(flush=True)
