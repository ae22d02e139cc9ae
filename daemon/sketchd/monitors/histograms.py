"""Sliding windows as exponential histograms: the timeline of a ``count`` monitor's group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from sketchd.arrays import Floats
from sketchd.monitors.feed import Cell
from sketchd.monitors.offsets import FOREVER, NEVER, Clock
from sketchd.monitors.settings import Window
from sketchd.monitors.views import Part
from sketchd.settings import SECOND
from streamsketch import DGIM, Estimate

_BILLION = 10**9
_OVERHEAD = 300
"""Bytes of Python objects around a histogram's buckets."""


@dataclass(slots=True)
class Histograms:
    """One histogram answers every window of time, and another every window of records."""

    by_time: DGIM | None
    by_position: DGIM | None
    lasting: bool
    """Whether there is an ``all`` window, which nothing leaves."""
    billionths: int = 0
    """The total weight. Float sums depend on their order, and a counter must never step back."""

    @classmethod
    def for_windows(cls, windows: Sequence[Window], error: float, lateness: int) -> Histograms:
        counts = [window.length for window in windows if window.in_records]
        spans = [window.length for window in windows if not window.in_records]
        finite = [length for length in spans if length != FOREVER] or [SECOND]
        # Steady traffic puts a quarter of the error into one tick of the shortest window.
        tick = min(max(1, int(min(finite) * error / 4)), SECOND)
        return cls(
            DGIM(max(finite), error, tick=tick, lateness=lateness) if spans else None,
            DGIM(max(counts), error) if counts else None,
            FOREVER in spans,
        )

    @property
    def total(self) -> float:
        return self.billionths / _BILLION

    def add(self, cell: Cell) -> None:
        weights = cell.values[0] if cell.values else None
        if self.by_time is not None:
            self.by_time.update(cell.times, weights, cell.clock.watermark)
        if self.by_position is not None:
            self.by_position.update(cell.positions, weights)
        self.billionths += cell.count * _BILLION if weights is None else _billionths(weights)

    def expire(self, clock: Clock) -> bool:
        # A histogram folds what has left its span into one bucket by itself.
        for histogram, end in ((self.by_time, clock.now), (self.by_position, clock.position)):
            if histogram is None or (newest := histogram.newest) is None:
                continue
            if self.lasting or newest > end - histogram.span:
                return True
        return False

    @property
    def _histograms(self) -> list[DGIM]:
        return [each for each in (self.by_time, self.by_position) if each is not None]

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes + _OVERHEAD for each in self._histograms)

    @property
    def max_nbytes(self) -> int:
        return sum(each.max_nbytes + _OVERHEAD for each in self._histograms)

    def merge(self, other: Histograms) -> None:
        for mine, theirs in zip(self._histograms, other._histograms, strict=True):
            mine.merge(theirs)
        self.billionths += other.billionths

    def copy(self) -> Histograms:
        return replace(
            self,
            by_time=self.by_time and self.by_time.copy(),
            by_position=self.by_position and self.by_position.copy(),
        )

    def to_bytes(self) -> bytes:
        # As text, because the total can outgrow MessagePack's integers.
        stored = str(self.billionths), [each.to_bytes() for each in self._histograms]
        return msgspec.msgpack.encode(stored)

    def load(self, data: bytes) -> Histograms:
        """Fill an empty timeline from what ``to_bytes`` gave."""
        total, stored = msgspec.msgpack.decode(data, type=tuple[str, list[bytes]])
        histograms = [DGIM.from_bytes(each) for each in stored]
        for empty, histogram in zip(self._histograms, histograms, strict=True):
            empty.merge(histogram)  # refuses another monitor's
        if not total.isdecimal():
            raise ValueError("the stored total is not a count")
        return Histograms(
            self.by_time and histograms[0],
            self.by_position and histograms[-1],
            self.lasting,
            int(total),
        )


def weigh(parts: Sequence[Part], window: Window) -> Estimate:
    """A group's weight in a window, over all shards."""
    value = lower = upper = 0.0
    for part in parts:
        estimate = (_in_records if window.in_records else _in_time)(part, window.length)
        value, lower, upper = value + estimate[0], lower + estimate[1], upper + estimate[2]
    return Estimate(value, lower, upper)


def _in_time(part: Part, length: int) -> Estimate:
    histogram: DGIM = part.timeline.by_time
    end = FOREVER if length == FOREVER else part.clock.now
    start = NEVER if length == FOREVER else end - length
    doubt = min(max(start, part.doubtful_until), end)
    if not part.own:
        return Estimate(0, 0, histogram.estimate(doubt, doubt - start).upper)
    estimate = histogram.estimate(end, end - start)
    if doubt == start:
        return estimate
    return estimate._replace(lower=histogram.estimate(end, end - doubt).lower)


def _in_records(part: Part, length: int) -> Estimate:
    """Doubt is known by time and not by position, so any doubt covers the whole window."""
    estimate: Estimate = part.timeline.by_position.estimate(part.clock.position, length)
    if not part.own:
        return Estimate(0, 0, estimate.upper)
    return estimate if part.doubtful_until == NEVER else estimate._replace(lower=0)


def _billionths(weights: Floats) -> int:
    wholes = np.floor(weights)
    whole = wholes.sum()
    exact = int(whole) if whole < 2**53 else sum(map(int, wholes.tolist()))
    return exact * _BILLION + int(np.rint((weights - wholes) * _BILLION).sum(dtype=np.int64))
