"""The running state, and the path of a batch through it. One thread at a time may use it."""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import structlog

from sketchd.kafka.batch import Partition, RawBatch
from sketchd.monitors.base import Monitor
from sketchd.monitors.feed import BatchContext, Feed, Parcel, select
from sketchd.monitors.offsets import FOREVER, NEVER, OffsetTracker, TimeRange, Uncounted
from sketchd.monitors.shard import Shard, StreamState, Subscription
from sketchd.monitors.state import MonitorState
from sketchd.pipeline.edits import conform, forget_expired, present
from sketchd.pipeline.plan import Plan
from sketchd.pipeline.rejections import RejectionLog, Throttle
from sketchd.records.records import Records
from sketchd.records.rejections import REASONS
from sketchd.settings import SECOND

log = structlog.get_logger()

_TIDY_INTERVAL = 5 * SECOND


def wall_time() -> int:
    return time.time_ns() // 1_000_000


class Pipeline:
    def __init__(self, plan: Plan, wall: Callable[[], int] = wall_time) -> None:
        self.plan = plan
        self.wall = wall
        self.shards: dict[int, Shard] = {}
        self.outbox: deque[Parcel] = deque()
        self.rejections = RejectionLog()
        self.faults = Throttle()
        self._tidied_at = NEVER

    def count(self, stream: str, batch: RawBatch, ends: Mapping[Partition, int]) -> None:
        """Give each monitor of a stream the part of a batch that it has not had."""
        wall = self.wall()
        for records in self.plan.decoders[stream].pieces(batch, wall):
            self.count_decoded(stream, records, ends, wall)

    def count_decoded(
        self, stream: str, records: Records, ends: Mapping[Partition, int], wall: int
    ) -> None:
        batch = records.batch  # with `each`, its rows are events and its offsets repeat
        shard = self.shards[batch.spans[0].partition.number % self.plan.config.checkpoint.shards]
        time_ranges = _time_ranges(records)

        totals = shard.streams[stream]
        front, whole = (
            dict(totals.tracker.cursors),
            totals.tracker.uncounted(batch, time_ranges, ends),
        )
        self._tally(stream, totals, records, whole, wall)
        totals.tracker.advance(whole)

        newest = max((time_range.newest for time_range in time_ranges.values()), default=NEVER)
        for name, monitor in self.plan.monitors.items():
            state, now = shard.monitors[name], self.now(monitor, [shard], wall, newest)
            for side, source in enumerate(monitor.inputs):
                if source.stream != stream:
                    continue
                tracker = state.trackers[side]
                for each in (*(refill[side] for refill in state.refills), tracker):
                    if each.quiet_until:
                        old = each.uncounted(batch, time_ranges, ends, each.quiet_until)
                        self._offer(state, records, side, each, old, now, is_new=False)
                at_front = tracker.cursors == front
                new = whole if at_front else tracker.uncounted(batch, time_ranges, ends)
                self._offer(state, records, side, tracker, new, now, is_new=True)
            state.finish_refills()
        shard.changes += 1

    def _offer(
        self,
        state: MonitorState,
        records: Records,
        side: int,
        tracker: OffsetTracker,
        uncounted: Uncounted,
        now: int,
        is_new: bool,
    ) -> None:
        skipped = state.skipped if is_new else Counter()
        if uncounted.size:
            clock = state.clock(now, uncounted.size)
            context = BatchContext(records, side, clock, tracker, uncounted, skipped, [])
            try:
                state.add(self._feed(state.monitor, context, is_new), is_new)
                self.outbox.extend(context.outbox)
            except Exception:
                # A fault in one monitor must not stop the others, nor come back at every restart.
                state.skipped["internal_error"] += uncounted.size
                if self.faults.admit(state.monitor.name, self.wall()):
                    log.exception("a monitor failed on a batch", monitor=state.monitor.name)
        for span in uncounted.spans:
            if span.lost and tracker.refill is None:
                state.skipped[span.lost] += span.end - span.start
        tracker.advance(uncounted)

    def _feed(self, monitor: Monitor[Any], context: BatchContext, is_new: bool) -> Feed:
        by = [*monitor.settings.group_labels.values()]
        feed = select(context, monitor.inputs[context.side], by, self.plan.filters)
        if refill := context.tracker.refill:
            return feed.skip((feed.times < refill.start) | (feed.times >= refill.end), None)
        # On the event clock, what is too old depends on the order of reading.
        if is_new and len(feed) and self.plan.config.clock == "wall":
            horizon = monitor.horizon(context.clock.now)
            if horizon > NEVER and feed.time_range.oldest < horizon:
                feed.skip(feed.times < horizon, "too_old")  # only to count them
        return feed

    def _tally(
        self, stream: str, totals: StreamState, records: Records, uncounted: Uncounted, wall: int
    ) -> None:
        for span in uncounted.spans:
            if span.lost:
                totals.lost[span.partition.topic] += span.end - span.start
                if self.faults.admit(span.partition, wall):
                    topic, number = span.partition
                    place = {"topic": topic, "partition": number, "offsets": [span.start, span.end]}
                    log.warning("records were lost before they were read", **place, cause=span.lost)
        if records.rejections is not None:
            reasons = (
                records.rejections
                if uncounted.rows is None
                else records.rejections * uncounted.rows
            )
            for code, count in enumerate(np.bincount(reasons).tolist()):
                if code and count:
                    totals.rejected[REASONS[code]] += count
                    row = int(np.argmax(reasons == code))
                    self.rejections.note(stream, records, row, REASONS[code], count, wall)

    def now(
        self, monitor: Monitor[Any], shards: Iterable[Shard], wall: int, arriving: int = NEVER
    ) -> int:
        """Where a monitor's windows end."""
        return present(self.plan, monitor, shards, wall, arriving)

    def subscriptions(self) -> Iterator[tuple[Shard, Subscription]]:
        for shard in self.shards.values():
            for subscription in shard.subscriptions(self.plan.installed):
                yield shard, subscription

    def adopt(self, shard: Shard) -> None:
        """Take charge of a new or restored shard, which must catch up before it is served."""
        conform(shard, self.plan, self.wall())
        self.shards[shard.number] = shard
        for subscription in shard.subscriptions(self.plan.installed):
            subscription.tracker.goal = None

    def replan(self, plan: Plan) -> None:
        self.plan = plan
        for shard in self.shards.values():
            conform(shard, plan, self.wall())

    def observe(self, ends: Mapping[Partition, int], time: int) -> None:
        """Note where the partitions ended at a wall time."""
        for _, subscription in self.subscriptions():
            subscription.tracker.observe(ends, time)
        if not 0 <= self.wall() - self._tidied_at < _TIDY_INTERVAL:
            self.tidy()

    def tidy(self) -> None:
        """Let the state age, whether or not records come."""
        self._tidied_at = wall = self.wall()
        for shard in self.shards.values():
            forget_expired(shard, wall)
            for name, state in shard.monitors.items():
                shard.changes += state.finish_refills()
                try:
                    state.tidy(self.now(state.monitor, [shard], wall), wall)
                except Exception:
                    if self.faults.admit(name, wall):
                        log.exception("a monitor failed to tidy its state", monitor=name)


def _time_ranges(records: Records) -> dict[Partition, TimeRange]:
    spans = [span for span in records.batch.spans if span.rows]
    if not spans:
        return {}
    starts = [span.rows.start for span in spans]
    early = late = records.times
    if records.rejections is not None:
        early, late = (np.where(records.rejections, end, records.times) for end in (FOREVER, NEVER))
    oldest, newest = np.minimum.reduceat(early, starts), np.maximum.reduceat(late, starts)
    return {
        span.partition: TimeRange(*times)
        for span, *times in zip(spans, oldest.tolist(), newest.tolist(), strict=True)
        if times[1] > NEVER
    }
