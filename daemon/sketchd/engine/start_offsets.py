"""Where in Kafka each tracker stands: choosing its start, and following changes to its topics."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import structlog
from msgspec.structs import replace

from sketchd.engine.topics import Topics as Topics
from sketchd.engine.topics import partitions_of, topics_of
from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import Cluster
from sketchd.kafka.lineage import Divergence, Lineage
from sketchd.monitors.offsets import FOREVER, NEVER, Cursor, OffsetTracker, Parked
from sketchd.monitors.shard import Shard, Subscription
from sketchd.monitors.state import MonitorState
from sketchd.pipeline.pipeline import Pipeline
from sketchd.settings import MINUTE

log = structlog.get_logger()

Offsets = Mapping[Partition, int]

_USUAL_REACH = 5 * MINUTE
"""For a stream none of whose monitors has a window."""
_DELETED_TOPICS_KEPT = 100
"""Under a pattern. One that was only hidden, by an ACL for instance, goes on where it stood."""


class Start(NamedTuple):
    """A tracker's need of a first offset in one topic."""

    shard: Shard
    tracker: OffsetTracker
    topic: str
    since: int
    """The event time to read from: NEVER for everything, FOREVER for only what is to come."""
    margin: int
    """How far an event's time may be ahead of the Kafka timestamp by which offsets are found."""
    stream: str
    state: MonitorState | None
    quiet: bool
    """Whether counters have been published already, and so must not take the backlog."""


class Survey(NamedTuple):
    firsts: Offsets
    ends: Offsets
    starts: Mapping[int, Offsets]


def follow(pipeline: Pipeline, topics: Topics) -> list[Start]:
    """Bring cursors in line with the topics as they are now. Returns the starts left to choose."""
    for shard, subscription in pipeline.subscriptions():
        before = subscription.tracker.copy()
        _follow_pattern(pipeline, shard, subscription, topics)
        _follow_topics(pipeline, shard, subscription, topics)
        shard.changes += subscription.tracker != before
    shards = pipeline.shards.values()
    return [start for shard in shards for start in _starts(pipeline, shard, topics)]


def _follow_topics(
    pipeline: Pipeline, shard: Shard, subscription: Subscription, topics: Topics
) -> None:
    tracker = subscription.tracker
    for name in [*tracker.topic_ids]:
        topic = topics.get(name)
        if not pipeline.plan.config.reads(subscription.stream, name):
            if subscription.monitor is not None and tracker.refill is None:
                _park(tracker, name)
            _forget(tracker, name)
            del tracker.topic_ids[name]
        elif topic is not None:
            if topic.id and tracker.topic_ids[name] not in (None, topic.id):
                _begin_again(shard, subscription, name)
            tracker.topic_ids[name] = topic.id or tracker.topic_ids[name]
            for partition in filter(shard.holds, partitions_of({name: topic})):
                cursor = tracker.cursors.setdefault(partition, Cursor(0))
                if cursor.drained == FOREVER:
                    tracker.cursors[partition] = replace(cursor, drained=NEVER)
            # With no id to tell by, only a re-created topic has fewer partitions.
            for partition in [each for each in tracker.cursors if each.topic == name]:
                if partition.number >= topic.partitions and topic.id is None:
                    del tracker.cursors[partition]


def _park(tracker: OffsetTracker, topic: str) -> None:
    cursors = {each.number: at for each, at in tracker.cursors.items() if each.topic == topic}
    tracker.parked[topic] = Parked(tracker.topic_ids[topic], cursors)
    tracker.parked = dict([*tracker.parked.items()][-_DELETED_TOPICS_KEPT:])


def _follow_pattern(
    pipeline: Pipeline, shard: Shard, subscription: Subscription, topics: Topics
) -> None:
    """A topic that appears is new traffic. One that is deleted is not waited for."""
    stream, tracker, monitor = subscription
    pattern = pipeline.plan.config.streams[stream].topic_pattern
    matching = topics_of(pipeline.plan, stream, topics)
    if pattern is None or tracker.pattern == pattern or {*matching} <= tracker.topic_ids.keys():
        tracker.pattern = pattern
    if tracker.pattern is None or tracker.pattern != pattern:
        return
    for name in matching:
        tracker.topic_ids.setdefault(name, None)
    deleted = [name for name in tracker.topic_ids if name not in topics]
    for partition, cursor in tracker.cursors.items():
        if partition.topic not in topics and cursor.drained != FOREVER:
            if monitor is None:
                shard.streams[stream].lost[partition.topic] += cursor.lag
            tracker.cursors[partition] = replace(
                cursor, end=cursor.offset, high_watermark=0, drained=FOREVER
            )
    if tracker.goal and deleted:
        tracker.goal = {each: end for each, end in tracker.goal.items() if each.topic in topics}
    for name in deleted[:-_DELETED_TOPICS_KEPT]:
        _forget(tracker, name)
        del tracker.topic_ids[name]


def _starts(pipeline: Pipeline, shard: Shard, topics: Topics) -> Iterator[Start]:
    config, now = pipeline.plan.config, pipeline.wall()
    subscriptions = [*shard.subscriptions(pipeline.plan.installed)]
    for stream, tracker, monitor in subscriptions:
        reaches = [
            each.monitor.settings.reach
            for each in subscriptions
            if each.monitor and each.stream == stream
        ]
        longest = max(filter(None, reaches), default=_USUAL_REACH)
        own = None if monitor is None else monitor.settings.reach
        settings, state = config.streams[stream], shard.monitors[monitor.name] if monitor else None
        for topic in topics_of(pipeline.plan, stream, topics):
            if topic in tracker.topic_ids:
                continue
            # The monitors of a new stream start together, so that their totals agree.
            together = topic not in shard.streams[stream].tracker.topic_ids
            reach = longest if own is None or (own and together) else own
            quiet = tracker.refill is None and (tracker.succeeds or bool(tracker.topic_ids))
            if config.kafka.start_from == "latest" or (quiet and not state):
                since = FOREVER
            elif config.kafka.start_from == "earliest" or config.clock == "event":
                since = NEVER
            elif tracker.refill:
                since = tracker.refill.start
            else:
                since = NEVER if reach == FOREVER else now - reach
                if state and state.demand.levels and _has_begun(state):
                    since = min(since, state.floor)
            margin = settings.max_future if settings.time else 0
            yield Start(shard, tracker, topic, since, margin, stream, state, quiet)


def _has_begun(state: MonitorState) -> bool:
    return any(tracker.topic_ids for tracker in state.trackers)


async def survey(cluster: Cluster, topics: Topics, starts: list[Start]) -> Survey:
    partitions = partitions_of(topics)
    ends = await cluster.log_ends(partitions)
    firsts = await cluster.log_starts(partitions) if starts else {}
    found = {NEVER: firsts, FOREVER: ends}
    for time in {_lookup_time(start) for start in starts} - found.keys():
        found[time] = await cluster.offsets_at(partitions, time)
    return Survey(firsts, ends, found)


def _lookup_time(start: Start) -> int:
    return start.since if start.since in (NEVER, FOREVER) else start.since - start.margin


def place(pipeline: Pipeline, topics: Topics, starts: list[Start], found: Survey) -> None:
    """Set the new trackers' cursors."""
    for start in starts:
        if start.state and start.state.demand.levels and not _has_begun(start.state):
            # Of earlier times it would hold only the records that lie near its start offsets.
            start.state.floor = max(
                start.state.floor, start.since if start.since < FOREVER else NEVER
            )
    for start in starts:
        tracker, topic = start.tracker, topics.get(start.topic)
        tracker.topic_ids[start.topic] = topic.id if topic else None
        tracker.goal = None
        start.shard.changes += 1
        if topic is not None:  # or else all of it will be read when it appears
            partitions = filter(start.shard.holds, partitions_of({start.topic: topic}))
            _place_in_topic(start, topic.id, [*partitions], found, pipeline.wall())
    for _, (stream, tracker, _) in pipeline.subscriptions():
        tracker.pattern = pipeline.plan.config.streams[stream].topic_pattern


def _place_in_topic(
    start: Start, topic_id: str | None, partitions: list[Partition], found: Survey, wall: int
) -> None:
    tracker, front = start.tracker, start.shard.streams[start.stream].tracker.cursors
    parked = tracker.parked.pop(start.topic, None)
    parked = parked if parked and parked.id in (None, topic_id) else None
    if parked is None:
        tracker.since = max(tracker.since, min(start.since, wall))
    for partition in partitions:
        end = found.ends[partition]
        if parked is None:
            offset = found.starts[_lookup_time(start)][partition]
            cut = start.since != FOREVER and 0 < offset <= found.firsts[partition]
            tracker.cursors[partition] = Cursor(offset, end, cut=cut)
        else:
            tracker.cursors[partition] = parked.cursors.get(partition.number, Cursor(0, end))
        if start.quiet and start.state:
            # A stream that is as new as the monitor has counted none of its backlog yet.
            begun = partition in front and start.shard.streams[start.stream].tracker.position > 0
            tracker.quiet_until[partition] = front[partition].offset if begun else end


def aim(pipeline: Pipeline, ends: Offsets) -> None:
    """Set what each tracker that has just started must reach before it is served."""
    for shard, (_, tracker, _) in pipeline.subscriptions():
        if tracker.goal is None:
            shard.changes += 1
            tracker.goal = {each: ends[each] for each in tracker.cursors if each in ends}


def observe(pipeline: Pipeline, high_watermarks: Offsets, ends: Offsets, time: int) -> None:
    """Note where the logs ended at a wall time, with and without their open transactions."""
    for _, subscription in pipeline.subscriptions():
        subscription.tracker.observe_withheld(high_watermarks, ends, time)
    pipeline.observe(ends, time)


def rewind(pipeline: Pipeline, diverged: Mapping[Partition, Divergence]) -> None:
    """Bring back the cursors that are past the point at which their logs have changed.

    What they counted beyond it stays counted, since a sketch cannot take a record back.
    """
    for shard, (_, tracker, monitor) in pipeline.subscriptions():
        for partition, divergence in diverged.items():
            cursor, offset = tracker.cursors.get(partition), divergence.offset
            if cursor is None or not divergence.affects(cursor.offset, cursor.lineage):
                continue
            shard.changes += 1
            tracker.cursors[partition] = Cursor(
                offset, offset, cursor.newest, cursor.drained, lineage=cursor.lineage.before(offset)
            )
            dropped = cursor.offset - offset
            tracker.truncated[partition.topic] = tracker.truncated.get(partition.topic, 0) + dropped
            if monitor is None:
                log.warning(
                    "Kafka has dropped records that were already counted; going back",
                    topic=partition.topic,
                    partition=partition.number,
                    offsets=[offset, cursor.offset],
                )
        for partition in tracker.quiet_until.keys() & diverged.keys():
            tracker.quiet_until[partition] = min(
                tracker.quiet_until[partition], diverged[partition].offset
            )
        # A goal may lie in the part that is gone, even where the cursor does not.
        if tracker.goal:
            tracker.goal = {
                each: min(end, diverged[each].offset) if each in diverged else end
                for each, end in tracker.goal.items()
            }


def _begin_again(shard: Shard, subscription: Subscription, topic: str) -> None:
    unread = _forget(subscription.tracker, topic)
    if subscription.monitor is None:
        shard.streams[subscription.stream].lost[topic] += unread
        log.warning("the topic was re-created; reading it from its start", topic=topic, lost=unread)


def _forget(tracker: OffsetTracker, topic: str) -> int:
    """Drop a topic's cursors. Returns how many offsets were known to be unread."""
    gone = [tracker.cursors.pop(each) for each in [*tracker.cursors] if each.topic == topic]
    tracker.quiet_until = {
        each: at for each, at in tracker.quiet_until.items() if each.topic != topic
    }
    if tracker.goal is not None:
        tracker.goal = {each: end for each, end in tracker.goal.items() if each.topic != topic}
    return sum(cursor.lag for cursor in gone)


def fronts(pipeline: Pipeline, stream: str, topics: Topics) -> tuple[Offsets, Offsets]:
    """The furthest offset in each partition, and the least where some tracker lies behind that."""
    first: dict[Partition, int] = {}
    last: dict[Partition, int] = {}
    for _, subscription in pipeline.subscriptions():
        if subscription.stream == stream:
            for partition, cursor in subscription.tracker.unread():
                if partition.topic in topics:
                    first[partition] = max(first.get(partition, 0), cursor.offset)
                    last[partition] = min(last.get(partition, FOREVER), cursor.offset)
    return first, {each: offset for each, offset in last.items() if offset < first[each]}


def lineages(pipeline: Pipeline, stream: str, positions: Offsets) -> dict[Partition, Lineage]:
    """What the trackers that stand at these positions know of the logs before them."""
    found: dict[Partition, Lineage] = {}
    for _, subscription in pipeline.subscriptions():
        if subscription.stream == stream:
            for partition, cursor in subscription.tracker.cursors.items():
                if cursor.offset == positions.get(partition):
                    known = found.get(partition)
                    # One that has only been placed there knows nothing.
                    if known is None or (not known.epochs and known.timestamp is None):
                        found[partition] = cursor.lineage
    return found
