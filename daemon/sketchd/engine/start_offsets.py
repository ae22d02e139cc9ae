"""Where in Kafka each tracker stands: choosing its start, and following changes to its topics."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import structlog

from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import Cluster, TopicInfo
from sketchd.monitors.offsets import FOREVER, NEVER, Cursor, OffsetTracker
from sketchd.monitors.shard import Shard, Subscription
from sketchd.pipeline.pipeline import Pipeline
from sketchd.settings import MINUTE

log = structlog.get_logger()

Topics = Mapping[str, TopicInfo]
Offsets = Mapping[Partition, int]

_USUAL_REACH = 5 * MINUTE
"""For a stream none of whose monitors has a window."""


class Start(NamedTuple):
    """A tracker's need of a first offset in one topic."""

    shard: Shard
    tracker: OffsetTracker
    topic: str
    since: int
    """The event time to read from: NEVER for everything, FOREVER for only what is to come."""
    margin: int
    """How far an event's time may be ahead of the Kafka timestamp by which offsets are found."""


class Survey(NamedTuple):
    firsts: Offsets
    ends: Offsets
    starts: Mapping[int, Offsets]


def partitions_of(topics: Topics) -> list[Partition]:
    return [Partition(name, n) for name, topic in topics.items() for n in range(topic.partitions)]


def follow(pipeline: Pipeline, topics: Topics) -> list[Start]:
    """Bring cursors in line with the topics as they are now. Returns the starts left to choose."""
    starts = [start for shard in pipeline.shards.values() for start in _starts(pipeline, shard)]
    for shard, subscription in pipeline.subscriptions():
        tracker, wanted = subscription.tracker, pipeline.plan.topics[subscription.stream]
        before = tracker.copy()
        for name in [*tracker.topic_ids]:
            topic = topics.get(name)
            if name not in wanted:
                _forget(tracker, name)
                del tracker.topic_ids[name]
            elif topic is not None:
                if topic.id and tracker.topic_ids[name] not in (None, topic.id):
                    _begin_again(shard, subscription, name)
                tracker.topic_ids[name] = topic.id or tracker.topic_ids[name]
                for partition in filter(shard.holds, partitions_of({name: topic})):
                    tracker.cursors.setdefault(partition, Cursor(0))
        shard.changes += tracker != before
    return starts


def _starts(pipeline: Pipeline, shard: Shard) -> Iterator[Start]:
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
        settings = config.streams[stream]
        for topic in pipeline.plan.topics[stream]:
            if topic in tracker.topic_ids:
                continue
            # The monitors of a new stream start together, so that their totals agree.
            together = topic not in shard.streams[stream].tracker.topic_ids
            reach = longest if own is None or (own and together) else own
            if config.kafka.start_from == "earliest":
                since = NEVER
            elif config.kafka.start_from == "latest" or reach == 0:
                since = FOREVER
            else:
                since = NEVER if reach == FOREVER or config.clock == "event" else now - reach
            yield Start(shard, tracker, topic, since, settings.max_future if settings.time else 0)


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
        tracker, topic = start.tracker, topics.get(start.topic)
        tracker.topic_ids[start.topic] = topic.id if topic else None
        tracker.goal = None
        start.shard.changes += 1
        if topic is None:
            continue  # all of it will be read when it appears
        tracker.since = max(tracker.since, min(start.since, pipeline.wall()))
        for partition in filter(start.shard.holds, partitions_of({start.topic: topic})):
            offset = found.starts[_lookup_time(start)][partition]
            cut = start.since != FOREVER and 0 < offset <= found.firsts[partition]
            tracker.cursors[partition] = Cursor(offset, found.ends[partition], cut=cut)


def aim(pipeline: Pipeline, ends: Offsets) -> None:
    """Set what each tracker that has just started must reach before it is served."""
    for shard, (_, tracker, _) in pipeline.subscriptions():
        if tracker.goal is None:
            shard.changes += 1
            tracker.goal = {each: ends[each] for each in tracker.cursors if each in ends}


def rewind(pipeline: Pipeline, topics: Topics, ends: Offsets) -> None:
    """Bring back the cursors that are past the given ends of their partitions."""
    for shard, subscription in pipeline.subscriptions():
        tracker = subscription.tracker
        for partition, end in ends.items():
            cursor = tracker.cursors.get(partition)
            if cursor is None or cursor.offset <= end:
                continue
            shard.changes += 1
            if topics[partition.topic].id is None:
                # With no id to tell by, a re-created topic is the likelier cause.
                _begin_again(shard, subscription, partition.topic)
                continue
            tracker.cursors[partition] = Cursor(end, end, cursor.newest, cursor.drained)
            if tracker.goal is not None:
                tracker.goal = {**tracker.goal, partition: end}
            if subscription.monitor is None:
                log.warning(
                    "Kafka has dropped records that were already counted; going on from its end",
                    topic=partition.topic,
                    partition=partition.number,
                    position=cursor.offset,
                    end=end,
                )


def _begin_again(shard: Shard, subscription: Subscription, topic: str) -> None:
    unread = _forget(subscription.tracker, topic)
    if subscription.monitor is None:
        shard.streams[subscription.stream].lost[topic] += unread
        log.warning("the topic was re-created; reading it from its start", topic=topic, lost=unread)


def _forget(tracker: OffsetTracker, topic: str) -> int:
    """Drop a topic's cursors. Returns how many offsets were known to be unread."""
    gone = [tracker.cursors.pop(each) for each in [*tracker.cursors] if each.topic == topic]
    if tracker.goal is not None:
        tracker.goal = {each: end for each, end in tracker.goal.items() if each.topic != topic}
    return sum(max(cursor.end - cursor.offset, 0) for cursor in gone)


def fronts(pipeline: Pipeline, stream: str, topics: Topics) -> tuple[Offsets, Offsets]:
    """The furthest offset in each partition, and the least where some tracker lies behind that."""
    first: dict[Partition, int] = {}
    last: dict[Partition, int] = {}
    for _, subscription in pipeline.subscriptions():
        if subscription.stream == stream:
            for partition, cursor in subscription.tracker.cursors.items():
                if partition.topic in topics:
                    first[partition] = max(first.get(partition, 0), cursor.offset)
                    last[partition] = min(last.get(partition, FOREVER), cursor.offset)
    return first, {each: offset for each, offset in last.items() if offset < first[each]}
