"""Which part of the past a monitor has read, and what it cannot read yet."""

import math
from typing import Any

from sketchd.config.model import Config
from sketchd.monitors.base import Monitor
from sketchd.monitors.offsets import NEVER, Cursor
from sketchd.monitors.windows import Span
from sketchd.pipeline.served_state import ServedState
from sketchd.settings import SECOND

_FRESH = 10 * SECOND
"""A partition that was read to its end this recently is taken to be so still."""


def span_read(monitor: Monitor[Any], now: int, served: ServedState) -> Span:
    """The times of which every record is in the state, as far as is known."""
    shards = [(shard.monitors.get(monitor.name), time) for shard, time in served.shards]
    states = [(state, time) for state, time in shards if state]
    trackers = [(tracker, time) for state, time in states for tracker in state.trackers]
    unplaced = any(tracker.goal is None and not tracker.cursors for tracker, _ in trackers)
    if unplaced or len(states) < monitor.context.shards:
        return Span(NEVER, NEVER)
    since = max(*(each.since for each, _ in trackers), *(state.floor for state, _ in states))
    reached = (
        _read_through(cursor, now, served.time, time)
        for tracker, time in trackers
        for cursor in tracker.cursors.values()
    )
    return Span(since, min([now, *reached]) + 1)


def _read_through(cursor: Cursor, now: int, wall: int, current_at: int) -> int:
    """Of a peer's shard, nothing is known after the time of its checkpoint."""
    if cursor.offset >= cursor.end and cursor.drained > current_at - _FRESH:
        return current_at if now == wall else now
    return min(max(cursor.newest, cursor.drained), current_at) if now == wall else cursor.newest


def coverage(span: Span, read: Span) -> float:
    """How much of a span has been read, from 0 to 1."""
    shared = min(span.end, read.end) - max(span.start, read.start)
    return max(shared, 0) / max(span.end - span.start, 1)


def unseen_updates(config: Config, monitor: Monitor[Any], served: ServedState) -> float:
    """The most that wait behind transactions which have been open for long."""
    by, total = monitor.settings.group_labels.values(), 0.0
    for shard, time in served.shards:
        state = shard.monitors.get(monitor.name)
        for source, tracker in zip(monitor.inputs, state.trackers if state else (), strict=False):
            cursors = tracker.cursors.values()
            if stuck := sum(each.withheld for each in cursors if each.drained <= time - _FRESH):
                stream = config.streams[source.stream]
                several = stream.each or any(map(stream.is_repeated, {*source.paths, *by}))
                total += math.inf if several else stuck
    return total
