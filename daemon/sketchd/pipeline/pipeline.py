"""The running state, and the path of a batch through it. One thread at a time may use it."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import structlog

from sketchd.kafka.batch import Partition, RawBatch
from sketchd.monitors.base import Monitor
from sketchd.monitors.feed import BatchContext, Parcel, select
from sketchd.monitors.offsets import FOREVER, NEVER, TimeRange, Uncounted
from sketchd.monitors.shard import Shard, StreamState, Subscription
from sketchd.monitors.state import MonitorState
from sketchd.pipeline.plan import Plan
from sketchd.pipeline.rejections import RejectionLog, Throttle
from sketchd.records.records import Records
from sketchd.records.rejections import REASONS
from sketchd.settings import MINUTE

log = structlog.get_logger()

_UNDO_TIME = 10 * MINUTE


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
        self._retired: dict[tuple[int, str], tuple[MonitorState, int]] = {}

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
            state = shard.monitors[name]
            for side, (source, tracker) in enumerate(
                zip(monitor.inputs, state.trackers, strict=True)
            ):
                if source.stream != stream:
                    continue
                uncounted = (
                    whole
                    if tracker.cursors == front
                    else tracker.uncounted(batch, time_ranges, ends)
                )
                if uncounted.size:
                    clock = state.clock(self.now(monitor, [shard], wall, newest), uncounted.size)
                    context = BatchContext(
                        records, side, clock, tracker, uncounted, state.skipped, []
                    )
                    self._offer(monitor, state, context)
                for span in uncounted.spans:
                    if span.lost:
                        state.skipped[span.lost] += span.end - span.start
                tracker.advance(uncounted)
        shard.changes += 1

    def _offer(self, monitor: Monitor[Any], state: MonitorState, context: BatchContext) -> None:
        now, by = context.clock.now, [*monitor.settings.group_labels.values()]
        try:
            feed = select(context, monitor.inputs[context.side], by, self.plan.filters)
            if (horizon := monitor.horizon(now)) is not None:
                # On the event clock, what is too old depends on the order of reading.
                reason = "too_old" if self.plan.config.clock == "wall" else None
                feed = feed.skip(feed.times <= horizon, reason)
            if len(feed) and len(feed := monitor.prepare(feed, state.shared)):
                for group, cell in state.groups.split(feed, monitor.edges):
                    monitor.update(group, cell)
            self.outbox.extend(context.outbox)
        except Exception:
            # A fault in one monitor must not stop the others, nor come back at every restart.
            state.skipped["internal_error"] += context.uncounted.size
            if self.faults.admit(monitor.name, self.wall()):
                log.exception("a monitor failed on a batch", monitor=monitor.name)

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
        if self.plan.config.clock == "wall":
            return wall
        streams = {source.stream for source in monitor.inputs}
        trackers = [shard.streams[stream].tracker for shard in shards for stream in streams]
        return max([arriving, *(tracker.newest for tracker in trackers)])

    def subscriptions(self) -> Iterator[tuple[Shard, Subscription]]:
        for shard in self.shards.values():
            for subscription in shard.subscriptions(self.plan.installed):
                yield shard, subscription

    def adopt(self, shard: Shard) -> None:
        """Take charge of a new or restored shard, which must catch up before it is served."""
        self.shards[shard.number] = shard
        self._conform(shard)
        for subscription in shard.subscriptions(self.plan.installed):
            subscription.tracker.goal = None

    def replan(self, plan: Plan) -> None:
        self.plan = plan
        for shard in self.shards.values():
            self._conform(shard)

    def _conform(self, shard: Shard) -> None:
        """Keep the state of monitors that store what they did, and start the others afresh.

        What an edit removes is held for a while, so that undoing the edit loses nothing.
        """
        before, retired = shard.monitors, self._retired
        shard.streams = {
            name: shard.streams.get(name) or StreamState() for name in self.plan.topics
        }
        shard.monitors = {}
        for name, (monitor, fingerprint) in self.plan.installed.items():
            key = shard.number, name
            if name in before and before[name].fingerprint == fingerprint:
                state = before.pop(name)
            elif key in retired and retired[key][0].fingerprint == fingerprint:
                state, _ = retired.pop(key)
                for tracker in state.trackers:
                    tracker.goal = None
            else:
                state = MonitorState(monitor, fingerprint)
            shard.monitors[name] = state
        for name, state in before.items():
            # The earliest is kept: a file that is written slowly passes through several versions.
            retired.setdefault((shard.number, name), (state, self.wall() + _UNDO_TIME))
        shard.changes += 1

    def observe(self, ends: Mapping[Partition, int], time: int) -> None:
        """Note where the partitions ended at a wall time."""
        for _, subscription in self.subscriptions():
            subscription.tracker.observe(ends, time)
        self._retired = {key: each for key, each in self._retired.items() if each[1] > time}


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
