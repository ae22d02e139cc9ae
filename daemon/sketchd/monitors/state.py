"""Everything that one monitor remembers of one shard."""

from __future__ import annotations

from collections import Counter
from functools import partial, reduce
from typing import Any

import numpy as np

from sketchd.arrays import Ints, Mask
from sketchd.monitors._keys import sums_by_slot
from sketchd.monitors.base import Monitor
from sketchd.monitors.feed import Feed
from sketchd.monitors.groups import Groups
from sketchd.monitors.memory import groups_bytes, pane_bytes
from sketchd.monitors.offsets import FOREVER, NEVER, Clock, OffsetTracker
from sketchd.monitors.pane_monitor import PaneMonitor
from sketchd.monitors.timeline.layout import Demand
from sketchd.settings import HOUR
from sketchd.sketch_internals import shallow_copy

_IDLE = HOUR
"""How long a group without windows keeps its slot from any newcomer."""


class MonitorState:
    def __init__(self, monitor: Monitor[Any], fingerprint: str) -> None:
        self.fingerprint = fingerprint
        """States mean the same, and may be kept or merged, only if their fingerprints are equal."""
        self.trackers = [OffsetTracker() for _ in monitor.inputs]
        self.refills: list[list[OffsetTracker]] = []
        """For each time that an edit has made it look further back, a tracker for each input."""
        self.skipped: Counter[str] = Counter()
        self.shared: Any = monitor.new_shared()
        self.groups = Groups(len(monitor.settings.group_labels), len(monitor.COUNTERS))
        self.timeline = monitor.new_timeline()
        self.demands = [monitor.demand]
        """That of the monitor, and then those of its earlier versions."""
        self.faded_at = NEVER
        self.summarized_from = 0
        """The position in the stream from which the groups have had summaries."""
        self._floor = NEVER
        self.arrange(monitor, NEVER)

    @property
    def floor(self) -> int:
        """It holds every record that it has read with a time from this one on."""
        return self.timeline.floor if self.timeline else self._floor

    @floor.setter
    def floor(self, floor: int) -> None:
        if self.timeline:
            self.timeline.floor = floor
        self._floor = floor

    def arrange(self, monitor: Monitor[Any], now: int) -> None:
        """Fit the state to its monitor and its demands."""
        self.monitor = monitor
        self.demand = demand = reduce(Demand.joined, self.demands)
        if self.groups.keep_summaries(partial(monitor.new_summary, demand)):
            self.summarized_from = self.trackers[0].position
        self.groups.set_limit(monitor.demand.groups, demand.groups)
        if self.timeline and isinstance(monitor, PaneMonitor):
            self.timeline.arrange(monitor.layouts(demand), pane_bytes(monitor), now)

    def floor_at(self, now: int) -> int:
        """Where the floor would be if the demand had always been what it is."""
        if now == NEVER:
            return NEVER
        if self.timeline:
            return self.timeline.layouts[-1].floor(now)
        return self.monitor.floor(self.demand, now)

    def clock(self, now: int, arriving: int = 0) -> Clock:
        trackers = [*self.trackers, *(each for refill in self.refills for each in refill)]
        watermark = min(tracker.watermark(now) for tracker in trackers)
        return Clock(now, watermark, self.trackers[0].position + arriving)

    def live_from(self, now: int) -> int:
        """A group with no record from this time on is dead."""
        return self.monitor.horizon(now) if self.demand.levels else now - _IDLE

    def add(self, feed: Feed, is_new: bool) -> None:
        """Only records that are new traffic, and not read again after an edit, reach counters."""
        monitor, groups, clock = self.monitor, self.groups, feed.context.clock
        if not len(feed):
            return
        if not monitor.COUNTERS and not self.timeline and self.demand.levels:
            self._floor = max(self._floor, self.floor_at(clock.now))
        if not monitor.COUNTERS and feed.time_range.oldest < self.floor:
            feed = feed.skip(feed.times < self.floor, None)
        if not len(feed) or not len(feed := monitor.prepare(feed, self.shared)):
            return
        weights = monitor.weights(feed)
        if feed.labels:
            self._fade(clock.now)
        members = groups.admit(feed, weights, self.live_from(clock.now))
        slots = None if members is None else members.slots
        if is_new:
            sums = partial(_sums, slots, len(groups), len(feed))
            for column, amounts in enumerate(monitor.counts(feed, sums)):
                groups.totals[:, column] += amounts
        if groups.summaries[0] is not None:
            for slot, part in feed.split(slots):
                groups.summaries[slot].expire(self.floor, clock.position)
                monitor.summarize(groups.summaries[slot], part)
        if self.timeline and isinstance(monitor, PaneMonitor):
            self.timeline.add(feed, members, weights, groups, monitor.write)

    def _fade(self, now: int) -> None:
        """A group's weight halves in half of the longest window."""
        half_life = (self.monitor.settings.reach or _IDLE) / 2
        longest = max((each.length for each in self.monitor.settings.all_windows), default=0)
        if longest < FOREVER and now - self.faded_at > half_life / 64:
            half_life = min(half_life, max(longest / 2, 12 * HOUR))
            self.groups.fade(0.5 ** ((now - self.faded_at) / half_life))
            self.faded_at = now

    def tidy(self, now: int, wall: int) -> None:
        """What ``add`` would do as time passes, for when no records come."""
        if any(each.until <= wall for each in self.demands):
            self.demands = [each for each in self.demands if each.until > wall]
            self.arrange(self.monitor, now)
        if now == NEVER:
            return
        self._fade(now)
        if self.timeline:
            self.timeline.tidy(self.clock(now), self.groups)
            self.timeline.prepare_day(now, self.groups)
        else:
            self._floor = max(self._floor, self.floor_at(now))

    def finish_refills(self) -> bool:
        """Take in the refills that have been read. Returns whether there was one."""
        before = len(self.refills)
        while self.refills and all(each.caught_up for each in self.refills[0]):
            for tracker, refill in zip(self.trackers, self.refills.pop(0), strict=True):
                tracker.take_refill(refill)
        return len(self.refills) < before

    @property
    def nbytes(self) -> int:
        summaries = [self.shared, self.timeline, *self.groups.summaries]
        held = sum(summary.nbytes for summary in summaries if summary is not None)
        return int(held + groups_bytes(self.groups))

    def copy(self) -> MonitorState:
        """Quick: a pane is copied only when it is next written."""
        twin = shallow_copy(self)
        twin.trackers = [tracker.copy() for tracker in self.trackers]
        twin.refills = [[tracker.copy() for tracker in refill] for refill in self.refills]
        twin.skipped = self.skipped.copy()
        twin.shared = None if self.shared is None else self.shared.copy()
        twin.groups = self.groups.copy()
        twin.timeline = self.timeline and self.timeline.copy()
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
        self._floor = max(self._floor, other._floor)
        if self.timeline and other.timeline:
            self.timeline.merge(other.timeline)


def _sums(slots: Ints | None, size: int, updates: int, amounts: Ints | Mask | None) -> Any:
    if slots is None:
        if amounts is None or amounts.dtype == np.bool_:
            return updates if amounts is None else int(np.count_nonzero(amounts))
        return int(amounts.sum())
    return sums_by_slot(slots, amounts, size).astype(object)
