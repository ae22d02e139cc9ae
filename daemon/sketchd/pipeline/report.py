"""Turning the shards' state into a snapshot."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import structlog

from sketchd.kafka.batch import Partition
from sketchd.metrics import health
from sketchd.metrics.series import Sample
from sketchd.metrics.snapshot import MonitorReport, Snapshot
from sketchd.monitors.base import Monitor
from sketchd.monitors.offsets import FOREVER, NEVER, Cursor
from sketchd.monitors.views import MonitorView
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.served_state import ServedState
from sketchd.records.rejections import FILTERED
from sketchd.settings import SECOND

log = structlog.get_logger()

_FRESH = 10 * SECOND
"""A partition that was read to its end this recently is taken to be so still."""


def report(
    pipeline: Pipeline, details: bool = False, served: ServedState | None = None
) -> Snapshot:
    served = served or ServedState.of(pipeline)
    shards, wall = [shard for shard, _ in served.shards], served.time
    reports, samples = [], []
    for name, monitor in pipeline.plan.monitors.items():
        states = [shard.monitors[name] for shard in shards if name in shard.monitors]
        held = sum(state.nbytes for state in states)
        held += 0 if monitor.filter is None else monitor.filter.nbytes
        samples.append(health.STATE_BYTES.sample(held, monitor=name))
        if not served.serving:
            continue
        now = pipeline.now(monitor, shards, wall)
        view = MonitorView(states, [*monitor.settings.group_labels], now)
        try:
            reports.append(_monitor_report(monitor, view, name in served.monitors, details))
        except Exception:
            # One monitor's fault must not lose the scrape.
            reports.append(_monitor_report(monitor, view, ready=False, details=False))
            if pipeline.faults.admit(name, wall):
                log.exception("a monitor failed to report", monitor=name)
        samples += _monitor_health(monitor, view, reports[-1].ready)
        samples += _coverage(monitor, now, served)
    samples += _stream_totals(pipeline, served) if served.serving else ()
    samples += (*_lags(pipeline), *served.health)
    return Snapshot(wall, reports, samples, tuple(pipeline.rejections.latest))


def _monitor_report(
    monitor: Monitor[Any], view: MonitorView, ready: bool, details: bool
) -> MonitorReport:
    settings, labels = monitor.settings, {"monitor": monitor.name}
    samples = [sample.under(labels) for sample in monitor.samples(view)] if ready else []
    if not getattr(settings, "bounds", True):
        samples = [Sample(sample.family, sample.labels, sample.value) for sample in samples]
    return MonitorReport(
        monitor.name,
        settings.type,
        settings.description,
        [*dict.fromkeys(source.stream for source in monitor.inputs)],
        monitor.guarantee(),
        ready,
        samples,
        monitor.details(view) if ready and details else [],
    )


def _monitor_health(monitor: Monitor[Any], view: MonitorView, ready: bool) -> Iterator[Sample]:
    name, states = monitor.name, view.states
    yield health.MONITOR_INFO.sample(1, monitor=name, kind=monitor.settings.type)
    yield health.MONITOR_READY.sample(ready, monitor=name)
    keys = {group.key for state in states for group in state.groups.all[1:]}
    yield health.GROUPS.sample(len(keys), monitor=name)
    if monitor.settings.group_labels:
        rests = [(state.groups.rest, state.clock(view.now)) for state in states]
        overflowing = any(rest.newest > NEVER and rest.is_live(clock) for rest, clock in rests)
        yield health.GROUPS_OVERFLOWING.sample(overflowing, monitor=name)
    if ready:
        skipped = sum((state.skipped for state in states), Counter[str]())
        for reason, count in sorted(skipped.items()):
            yield health.SKIPPED.sample(count, monitor=name, reason=reason)


def _coverage(monitor: Monitor[Any], now: int, served: ServedState) -> Iterator[Sample]:
    states = [(shard.monitors.get(monitor.name), time) for shard, time in served.shards]
    trackers = [(tracker, time) for state, time in states if state for tracker in state.trackers]
    since = max((tracker.since for tracker, _ in trackers), default=now)
    reached = [
        _read_through(cursor, now, served.time, time)
        for tracker, time in trackers
        for cursor in tracker.cursors.values()
    ]
    through = min(reached, default=now)
    unplaced = any(tracker.goal is None and not tracker.cursors for tracker, _ in trackers)
    if unplaced or len(trackers) < monitor.context.shards * len(monitor.inputs):
        through = NEVER
    for window in monitor.settings.all_windows:
        if not window.in_records and window.length != FOREVER:
            read = min(through, now) - max(since, now - window.length)
            share = max(read, 0) / window.length
            yield health.COVERAGE.sample(share, monitor=monitor.name, window=window.label)


def _read_through(cursor: Cursor, now: int, wall: int, current_at: int) -> int:
    """Of a peer's shard, nothing is known after the time of its checkpoint."""
    if cursor.offset >= cursor.end and cursor.drained > current_at - _FRESH:
        return current_at if now == wall else now
    return min(max(cursor.newest, cursor.drained), current_at) if now == wall else cursor.newest


def _stream_totals(pipeline: Pipeline, served: ServedState) -> Iterator[Sample]:
    lost: dict[str, int] = {}
    truncated: dict[str, int] = {}
    withheld: set[str] = set()
    for name, named in pipeline.plan.topics.items():
        trackers = [shard.streams[name].tracker for shard, _ in served.shards]
        topics = named or {topic for tracker in trackers for topic in tracker.topic_ids}
        if name not in served.streams:
            withheld.update(topics)
            continue
        states = [shard.streams[name] for shard, _ in served.shards]
        yield health.RECORDS.sample(sum(state.tracker.position for state in states), stream=name)
        rejected = sum((state.rejected for state in states), Counter[str]())
        if filtered := rejected.pop(FILTERED, 0):
            yield health.FILTERED.sample(filtered, stream=name)
        for reason, count in sorted(rejected.items()):
            yield health.REJECTED.sample(count, stream=name, reason=reason)
        for topic in topics:
            # Streams that share a topic miss the same offsets.
            lost[topic] = max(lost.get(topic, 0), sum(state.lost[topic] for state in states))
            dropped = sum(tracker.truncated.get(topic, 0) for tracker in trackers)
            truncated[topic] = max(truncated.get(topic, 0), dropped)
    for topic in sorted(lost.keys() - withheld):
        yield health.OFFSETS_LOST.sample(lost[topic], topic=topic)
        yield health.OFFSETS_TRUNCATED.sample(truncated[topic], topic=topic)


def _lags(pipeline: Pipeline) -> Iterator[Sample]:
    """Of the partitions that this process reads."""
    lags: dict[Partition, int] = {}
    for _, (_, tracker, monitor) in pipeline.subscriptions():
        for partition, cursor in () if monitor else tracker.cursors.items():
            lags[partition] = max(lags.get(partition, 0), cursor.lag)
    for (topic, number), lag in sorted(lags.items()):
        yield health.LAG.sample(lag, topic=topic, partition=str(number))
