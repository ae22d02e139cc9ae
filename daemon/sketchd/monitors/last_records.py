"""Windows of the last N records, as an exponential histogram over positions in the stream."""

from __future__ import annotations

from collections.abc import Sequence

from sketchd.monitors.feed import Feed
from sketchd.monitors.offsets import NEVER
from sketchd.monitors.views import Part
from streamsketch import DGIM, Estimate

SPAN = 2**60
"""Buckets grow with the logarithm of the count, so one histogram can serve any window."""
_OVERHEAD = 300


class LastRecords:
    def __init__(self, histogram: DGIM, longest: int) -> None:
        self.histogram = histogram
        self._longest = longest

    def add(self, feed: Feed) -> None:
        context = feed.context
        positions = context.tracker.positions(context.uncounted, feed.rows)
        self.histogram.update(positions, feed.values[0] if feed.values else None)

    def expire(self, floor: int, position: int) -> bool:
        newest = self.histogram.newest
        return newest is not None and newest > position - self._longest

    @property
    def nbytes(self) -> int:
        return self.histogram.nbytes + _OVERHEAD

    @property
    def max_nbytes(self) -> int:
        return self.histogram.max_nbytes + _OVERHEAD

    def merge(self, other: LastRecords) -> None:
        self.histogram.merge(other.histogram)

    def copy(self) -> LastRecords:
        return LastRecords(self.histogram.copy(), self._longest)

    def to_bytes(self) -> bytes:
        return self.histogram.to_bytes()


def weigh(parts: Sequence[Part], length: int) -> Estimate:
    """Doubt is known by time and not by position, so any doubt covers the whole window."""
    value = lower = upper = 0.0
    for part in parts:
        estimate = part.summary.histogram.estimate(part.position, length)
        value += estimate.value if part.own else 0
        lower += estimate.lower if part.own and part.doubtful_until == NEVER else 0
        upper += estimate.upper
    return Estimate(value, lower, upper)
