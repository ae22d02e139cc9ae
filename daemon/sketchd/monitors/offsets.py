"""How far a reader of a stream has got. This is what makes every record count once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from sketchd.arrays import Ints, Mask
from sketchd.kafka.batch import Partition, RawBatch, Span
from sketchd.kafka.lineage import UNKNOWN, Lineage

NEVER = -(2**62)
FOREVER = 2**62
_NEWEST = attrgetter("newest")


class Clock(NamedTuple):
    now: int
    """Where windows end."""
    watermark: int
    """The event time that every partition with unread records has reached; ``now`` if none has."""
    position: int
    """How many of the stream's records the monitor has been offered, matching or not."""


class Cursor(msgspec.Struct, frozen=True):
    offset: int
    """The next offset to count."""
    end: int = 0
    """The log's last stable offset, as last seen: what can be read ends here."""
    newest: int = NEVER
    """The latest event time counted from this partition."""
    drained: int = NEVER
    """All that the partition held at this wall time has been counted. FOREVER when a file ends."""
    cut: bool = False
    """Whether retention has removed what came just before ``offset``."""
    lineage: Lineage = UNKNOWN
    """The leader epochs before ``offset``, by which a truncation of the log is found."""
    high_watermark: int = 0
    """As last seen. It lies past ``end`` while a transaction is open."""
    withheld_from: int = 0
    """The first offset of the oldest open transaction, as last seen."""
    withheld_since: int = NEVER
    """The wall time at which that transaction was first seen; NEVER if none is open."""

    @property
    def withheld(self) -> int:
        """How many offsets cannot be read until an open transaction ends."""
        return max(self.high_watermark - max(self.end, self.offset), 0)

    @property
    def lag(self) -> int:
        return max(self.end, self.high_watermark, self.offset) - self.offset

    def past(self, span: Span, time_range: TimeRange | None, end: int) -> Cursor:
        return Cursor(
            span.end,
            max(end, span.end, self.end),
            max(self.newest, time_range.newest) if time_range else self.newest,
            self.drained,
            span.lost == "retention" or (self.cut and not time_range),
            span.lineage,
            self.high_watermark,
            self.withheld_from,
            self.withheld_since,
        )


class TimeRange(NamedTuple):
    """The event times of a span's accepted records."""

    oldest: int
    newest: int


class Uncounted(NamedTuple):
    """The part of a batch that a tracker has not counted yet. It follows from the cursors alone."""

    spans: list[Span]
    rows: Mask | None
    """None if that is every row."""
    size: int
    cursors: dict[Partition, Cursor]
    """Where the spans' partitions stand once it is counted."""
    resumed: int
    """The latest event time at which a partition goes on after a gap."""


class Refill(NamedTuple):
    """The event times that a monitor lacks because an edit has made it look further back."""

    start: int
    end: int


class Parked(NamedTuple):
    """Where a tracker stood in a topic that an edit has taken away."""

    id: str | None
    cursors: dict[int, Cursor]


class OffsetTracker(msgspec.Struct):
    """One reader's place in a stream, stored with the state that it has built.

    A tracker takes only what continues exactly where it stands, so batches may be offered twice,
    or by two readers at once, without a gap or an overlap.
    """

    cursors: dict[Partition, Cursor] = {}
    topic_ids: dict[str, str | None] = {}
    """The topics whose start has been chosen. A partition that appears later is read whole."""
    position: int = 0
    since: int = NEVER
    """The time before which the stream was not read."""
    goal: dict[Partition, int] | None = None
    """The log's end when the tracker was last started, once that is known."""
    pattern: str | None = None
    """The ``topic_pattern`` whose starts have been chosen. A later match is read whole."""
    truncated: dict[str, int] = {}
    """By topic, the offsets that were counted and that Kafka then dropped."""
    quiet_until: dict[Partition, int] = {}
    """Records before these offsets are not new traffic: they fill windows, but no counter."""
    succeeds: bool = False
    """Whether its counters go on from those of another monitor, which had its name."""
    refill: Refill | None = None
    """If set, it takes only records of these times, and stops at ``quiet_until``."""
    parked: dict[str, Parked] = {}
    """By topic. One that is put back goes on from here, and so is not counted twice."""

    def uncounted(
        self,
        batch: RawBatch,
        time_ranges: Mapping[Partition, TimeRange],
        ends: Mapping[Partition, int],
        until: Mapping[Partition, int] | None = None,
    ) -> Uncounted:
        spans, cursors, resumed = [], {}, NEVER
        for span in batch.spans:
            cursor, time_range = self.cursors.get(span.partition), time_ranges.get(span.partition)
            if cursor is None or not span.start <= cursor.offset < span.end:
                continue
            if until is not None and (end := until.get(span.partition, 0)) < span.end:
                if end <= cursor.offset:
                    continue
                wanted = int(np.searchsorted(batch.offsets[span.rows.start : span.rows.stop], end))
                span = span._replace(end=end, rows=span.rows[:wanted], lineage=UNKNOWN)
            if cursor.offset > span.start:
                offsets = batch.offsets[span.rows.start : span.rows.stop]
                counted = int(np.searchsorted(offsets, cursor.offset))
                span = span._replace(start=cursor.offset, rows=span.rows[counted:])
            if cursor.cut and time_range:
                resumed = max(resumed, time_range.oldest)
            spans.append(span)
            cursors[span.partition] = cursor.past(span, time_range, ends.get(span.partition, 0))
        size, rows = sum(len(span.rows) for span in spans), None
        if size < len(batch):
            rows = np.zeros(len(batch), np.bool_)
            for span in spans:
                rows[span.rows.start : span.rows.stop] = True
        return Uncounted(spans, rows, size, cursors, resumed)

    def advance(self, uncounted: Uncounted) -> None:
        self.cursors |= uncounted.cursors
        self.since = max(self.since, uncounted.resumed)
        self.position += uncounted.size
        if self.quiet_until and self.refill is None and self.topic_ids:
            self.quiet_until = {
                each: at for each, at in self.quiet_until.items() if self._is_before(each, at)
            }

    def _is_before(self, partition: Partition, offset: int) -> bool:
        return partition not in self.cursors or self.cursors[partition].offset < offset

    def unread(self) -> Iterator[tuple[Partition, Cursor]]:
        """The cursors that may have further to go."""
        for partition, cursor in self.cursors.items():
            if self.refill is None or cursor.offset < self.quiet_until.get(partition, 0):
                yield partition, cursor

    def take_refill(self, finished: OffsetTracker) -> None:
        """Note how far back the stream has now been read without a gap."""
        assert finished.refill is not None
        cursors = finished.cursors.items()
        emptied = any(at.cut and finished.quiet_until.get(each) for each, at in cursors)
        if self.since <= finished.refill.end and finished.topic_ids and not emptied:
            self.since = min(max(finished.since, finished.refill.start), finished.refill.end)

    def observe(self, ends: Mapping[Partition, int], time: int) -> None:
        """Note the partitions' last stable offsets at a wall time."""
        for partition, cursor in self.cursors.items():
            if (end := ends.get(partition)) is not None:
                whole = cursor.offset >= max(end, cursor.high_watermark)
                drained = max(time, cursor.drained) if whole else cursor.drained
                self.cursors[partition] = replace(cursor, end=max(end, cursor.end), drained=drained)

    def observe_withheld(
        self, high_watermarks: Mapping[Partition, int], ends: Mapping[Partition, int], time: int
    ) -> None:
        """Note the high watermarks, which were asked for just before the last stable offsets."""
        for partition, cursor in self.cursors.items():
            if partition in high_watermarks and partition in ends:
                high, end = high_watermarks[partition], max(ends[partition], cursor.end)
                still = cursor.withheld_since > NEVER and ends[partition] == cursor.withheld_from
                since = NEVER if high <= end else cursor.withheld_since if still else time
                self.cursors[partition] = replace(
                    cursor,
                    end=end,
                    high_watermark=high,
                    withheld_from=ends[partition],
                    withheld_since=since,
                )

    def positions(self, uncounted: Uncounted, rows: Ints) -> Ints:
        """The place of each of ``rows`` among all records, from 1. Call before ``advance``."""
        ranks = rows + 1 if uncounted.rows is None else np.cumsum(uncounted.rows)[rows]
        return ranks + self.position

    @property
    def newest(self) -> int:
        """The latest event time counted."""
        return max(map(_NEWEST, self.cursors.values()), default=NEVER)

    def watermark(self, now: int) -> int:
        """A partition that has been read to its end holds nothing back."""
        cursors = self.cursors if self.refill is None else dict(self.unread())
        behind = (cursor.newest for cursor in sorted(cursors.values(), key=_NEWEST) if cursor.lag)
        return min(now, next(behind, now))

    def reached(self, offsets: Mapping[Partition, int]) -> bool:
        cursors = self.cursors.items()
        return all(cursor.offset >= offsets.get(partition, 0) for partition, cursor in cursors)

    @property
    def caught_up(self) -> bool:
        return self.goal is not None and self.reached(
            self.quiet_until if self.refill else self.goal
        )

    def copy(self) -> OffsetTracker:
        return replace(
            self,
            cursors=dict(self.cursors),
            topic_ids=dict(self.topic_ids),
            truncated=dict(self.truncated),
            quiet_until=dict(self.quiet_until),
            parked=dict(self.parked),
        )

    def merge(self, other: OffsetTracker) -> None:
        """Take over the partitions of another shard's tracker."""
        self.cursors |= other.cursors
        self.topic_ids |= other.topic_ids
        self.pattern = self.pattern or other.pattern
        self.quiet_until |= other.quiet_until
        for topic, (identity, cursors) in other.parked.items():
            mine = self.parked[topic].cursors if topic in self.parked else {}
            self.parked[topic] = Parked(identity, mine | cursors)
        self.truncated = dict(Counter(self.truncated) + Counter(other.truncated))
        self.position += other.position
        self.since = max(self.since, other.since)
        self.goal = None
