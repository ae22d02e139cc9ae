"""Turning the shards' state into a snapshot."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import structlog

from sketchd.kafka.batch import Partition
from sketchd.metrics import health
from sketchd.metrics.series import Sample
from sketchd.metrics.snapshot import MonitorReport, Snapshot
from sketchd.monitors.base import Monitor
from sketchd.monitors.offsets import FOREVER, NEVER
from sketchd.monitors.views import MonitorView
from sketchd.monitors.windows import Span
from sketchd.pipeline.coverage import coverage, span_read, unseen_updates
from sketchd.pipeline.pipeline import Pipeline
from sketchd.pipeline.served_state import ServedState
from sketchd.records.rejections import FILTERED

log = structlog.get_logger()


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
            unseen = unseen_updates(pipeline.plan.config, monitor, served)
            ready = name in served.monitors
            reports.append(_monitor_report(monitor, view, ready, details, unseen))
        except Exception:
            # One monitor's fault must not lose the scrape.
            reports.append(_monitor_report(monitor, view, ready=False, details=False))
            if pipeline.faults.admit(name, wall):
                log.exception("a monitor failed to report", monitor=name)
        samples += _monitor_health(monitor, view, reports[-1].ready)
        samples += _coverage(monitor, view, span_read(monitor, now, served))
    samples += _stream_totals(pipeline, served) if served.serving else ()
    samples += (*_lags(pipeline), *served.health)
    return Snapshot(wall, reports, samples, tuple(pipeline.rejections.latest))


def _monitor_report(
    monitor: Monitor[Any], view: MonitorView, ready: bool, details: bool, unseen: float = 0
) -> MonitorReport:
    settings = monitor.settings
    samples = published(monitor, monitor.samples(view), unseen) if ready else []
    return MonitorReport(
        monitor.name,
        settings.type,
        settings.description,
        [*dict.fromkeys(source.stream for source in monitor.inputs)],
        monitor.guarantee(),
        ready,
        samples,
        monitor.details(view) if ready and details else [],
        _past(monitor, view.now) if details else None,
    )


def _past(monitor: Monitor[Any], now: int) -> dict[str, Any]:
    if why_not := monitor.why_no_ranges():
        return {"why_not": why_not}
    return {
        "now": None if now == NEVER else now,
        "timezone": monitor.context.timezone,
        "levels": [level._asdict() for level in monitor.levels() if level.reach < FOREVER],
    }


def published(monitor: Monitor[Any], samples: Iterable[Sample], unseen: float) -> list[Sample]:
    """Under the monitor's name, with bounds as its settings and ``unseen`` updates require."""
    labels = {"monitor": monitor.name}
    if not getattr(monitor.settings, "bounds", True):
        return [Sample(each.family, {**labels, **each.labels}, each.value) for each in samples]
    if unseen:
        samples = (monitor.allowing_for(each, unseen) if each.bounds else each for each in samples)
    return [each if "monitor" in each.labels else each.under(labels) for each in samples]


def _monitor_health(monitor: Monitor[Any], view: MonitorView, ready: bool) -> Iterator[Sample]:
    name, states = monitor.name, view.states
    yield health.MONITOR_INFO.sample(1, monitor=name, kind=monitor.settings.type)
    yield health.MONITOR_READY.sample(ready, monitor=name)
    keys = {key for state in states for key in state.groups.keys[1:].tolist()}
    yield health.GROUPS.sample(len(keys), monitor=name)
    if monitor.settings.group_labels:
        overflowing = len(keys) > monitor.demand.groups or any(
            state.groups.unlisted_newest >= max(state.live_from(view.now), NEVER + 1)
            for state in states
        )
        yield health.GROUPS_OVERFLOWING.sample(overflowing, monitor=name)
    if ready:
        skipped = sum((state.skipped for state in states), Counter[str]())
        for reason, count in sorted(skipped.items()):
            yield health.SKIPPED.sample(count, monitor=name, reason=reason)


def _coverage(monitor: Monitor[Any], view: MonitorView, read: Span) -> Iterator[Sample]:
    for window in monitor.settings.all_windows:
        if window.in_records and view.states and view.states[0].summarized_from:
            state = view.states[0]
            share = min((state.trackers[0].position - state.summarized_from) / window.length, 1)
        elif window.in_records or window.length == FOREVER:
            continue
        else:
            span = monitor.needs(window.span(view.now, monitor.calendar))
            share = coverage(span, read) if view.can_answer(window.length, span) else 0
        yield health.COVERAGE.sample(share, monitor=monitor.name, window=window.label)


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
