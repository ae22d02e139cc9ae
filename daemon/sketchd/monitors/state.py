"""Everything that one monitor remembers of one shard."""

from __future__ import annotations

from collections import Counter
from typing import Any

from sketchd.monitors.base import Monitor
from sketchd.monitors.groups import LABEL_BYTES, Groups
from sketchd.monitors.offsets import Clock, OffsetTracker

_GROUP_OVERHEAD = 1200
"""Bytes of Python objects and index entries around a group's timeline."""
_LABEL_OVERHEAD = 4 * (LABEL_BYTES + 16) + 80
"""Python may hold four bytes for each character."""


class MonitorState:
    def __init__(self, monitor: Monitor[Any], fingerprint: str) -> None:
        settings = monitor.settings
        self.fingerprint = fingerprint
        """States are alike, and may be kept or merged, only if their fingerprints are equal."""
        self.trackers = [OffsetTracker() for _ in monitor.inputs]
        self.skipped: Counter[str] = Counter()
        self.shared: Any = monitor.new_shared()
        self.groups = Groups(len(settings.group_labels), settings.group_limit, monitor.new_timeline)

    def clock(self, now: int, arriving: int = 0) -> Clock:
        watermark = min(tracker.watermark(now) for tracker in self.trackers)
        return Clock(now, watermark, self.trackers[0].position + arriving)

    @property
    def nbytes(self) -> int:
        groups = self.groups.all
        summaries = [self.shared, *(group.timeline for group in groups)]
        held = sum(summary.nbytes for summary in summaries if summary is not None)
        return int(held + len(groups) * _group_overhead(len(groups[0].labels)))

    def copy(self, monitor: Monitor[Any]) -> MonitorState:
        twin = MonitorState(monitor, self.fingerprint)
        twin.trackers = [tracker.copy() for tracker in self.trackers]
        twin.skipped = self.skipped.copy()
        twin.shared = None if self.shared is None else self.shared.copy()
        twin.groups.restore([group.copy() for group in self.groups.all])
        return twin

    def merge(self, other: MonitorState) -> None:
        """Take over the state of another shard, whose partitions are not this one's."""
        if other.fingerprint != self.fingerprint:
            raise ValueError("the states were built under different settings")
        for mine, theirs in zip(self.trackers, other.trackers, strict=True):
            mine.merge(theirs)
        self.skipped.update(other.skipped)
        if self.shared is not None:
            self.shared.merge(other.shared)
        self.groups.merge(other.groups)


def max_state_bytes(monitor: Monitor[Any]) -> int:
    """The most that ``nbytes`` of one shard's state can reach."""
    settings, shared, timeline = monitor.settings, monitor.new_shared(), monitor.new_timeline()
    group = _group_overhead(len(settings.group_labels))
    group += 0 if timeline is None else timeline.max_nbytes
    return int(settings.group_limit * group + (0 if shared is None else shared.max_nbytes))


def _group_overhead(label_count: int) -> int:
    return _GROUP_OVERHEAD + label_count * _LABEL_OVERHEAD
