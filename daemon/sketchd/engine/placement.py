"""Where in Kafka each track stands: choosing its start, and following changes to its topics."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import structlog

from sketchd.engine.pipeline import Pipeline
from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import Cluster, TopicInfo
from sketchd.monitors.progress import FOREVER, NEVER, Cursor, Track
from sketchd.monitors.shard import Reading, Shard
from sketchd.settings import MINUTE

log = structlog.get_logger()

Topics = Mapping[str, TopicInfo]
Offsets = Mapping[Partition, int]

_USUAL_REACH = 5 * MINUTE
"""For a stream none of whose monitors has a window."""


class Start(NamedTuple):
    """A track's need of a first offset in one topic."""

    shard: Shard
    track: Track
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
    for shard, reading in pipeline.readings():
        track, wanted = reading.track, pipeline.plan.topics[reading.stream]
        before = track.copy()
        for name in [*track.topic_ids]:
            topic = topics.get(name)
            if name not in wanted:
                _forget(track, name)
                del track.topic_ids[name]
            elif topic is not None:
                if topic.id and track.topic_ids[name] not in (None, topic.id):
                    _begin_again(shard, reading, name)
                track.topic_ids[name] = topic.id or track.topic_ids[name]
                for partition in filter(shard.holds, partitions_of({name: topic})):
                    track.cursors.setdefault(partition, Cursor(0))
        shard.changes += track != before
    return starts


def _starts(pipeline: Pipeline, shard: Shard) -> Iterator[Start]:
    config, now = pipeline.plan.config, pipeline.wall()
    readings = [*shard.readings(pipeline.plan.installed)]
    for stream, track, monitor in readings:
        reaches = [
            each.monitor.settings.reach
            for each in readings
            if each.monitor and each.stream == stream
        ]
        longest = max(filter(None, reaches), default=_USUAL_REACH)
        own = None if monitor is None else monitor.settings.reach
        settings = config.streams[stream]
        for topic in pipeline.plan.topics[stream]:
            if topic in track.topic_ids:
                continue
            # The monitors of a new stream start together, so that their totals agree.
            together = topic not in shard.streams[stream].track.topic_ids
            reach = longest if own is None or (own and together) else own
            if config.kafka.start_from == "earliest":
                since = NEVER
            elif config.kafka.start_from == "latest" or reach == 0:
                since = FOREVER
            else:
                since = NEVER if reach == FOREVER or config.clock == "event" else now - reach
            yield Start(shard, track, topic, since, settings.max_future if settings.time else 0)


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
    """Set the new tracks' cursors."""
    for start in starts:
        track, topic = start.track, topics.get(start.topic)
        track.topic_ids[start.topic] = topic.id if topic else None
        track.goal = None
        start.shard.changes += 1
        if topic is None:
            continue  # all of it will be read when it appears
        track.since = max(track.since, min(start.since, pipeline.wall()))
        for partition in filter(start.shard.holds, partitions_of({start.topic: topic})):
            offset = found.starts[_lookup_time(start)][partition]
            cut = start.since != FOREVER and 0 < offset <= found.firsts[partition]
            track.cursors[partition] = Cursor(offset, found.ends[partition], cut=cut)


def aim(pipeline: Pipeline, ends: Offsets) -> None:
    """Set what each track that has just started must reach before it is served."""
    for shard, (_, track, _) in pipeline.readings():
        if track.goal is None:
            shard.changes += 1
            track.goal = {each: ends[each] for each in track.cursors if each in ends}


def rewind(pipeline: Pipeline, topics: Topics, ends: Offsets) -> None:
    """Bring back the cursors that are past the given ends of their partitions."""
    for shard, reading in pipeline.readings():
        track = reading.track
        for partition, end in ends.items():
            cursor = track.cursors.get(partition)
            if cursor is None or cursor.offset <= end:
                continue
            shard.changes += 1
            if topics[partition.topic].id is None:
                # With no id to tell by, a re-created topic is the likelier cause.
                _begin_again(shard, reading, partition.topic)
                continue
            track.cursors[partition] = Cursor(end, end, cursor.newest, cursor.drained)
            if track.goal is not None:
                track.goal = {**track.goal, partition: end}
            if reading.monitor is None:
                log.warning(
                    "Kafka has dropped records that were already counted; going on from its end",
                    topic=partition.topic,
                    partition=partition.number,
                    position=cursor.offset,
                    end=end,
                )


def _begin_again(shard: Shard, reading: Reading, topic: str) -> None:
    unread = _forget(reading.track, topic)
    if reading.monitor is None:
        shard.streams[reading.stream].lost[topic] += unread
        log.warning("the topic was re-created; reading it from its start", topic=topic, lost=unread)


def _forget(track: Track, topic: str) -> int:
    """Drop a topic's cursors. Returns how many offsets were known to be unread."""
    gone = [track.cursors.pop(each) for each in [*track.cursors] if each.topic == topic]
    if track.goal is not None:
        track.goal = {each: end for each, end in track.goal.items() if each.topic != topic}
    return sum(max(cursor.end - cursor.offset, 0) for cursor in gone)


def fronts(pipeline: Pipeline, stream: str, topics: Topics) -> tuple[Offsets, Offsets]:
    """The furthest offset in each partition, and the least where some track lies behind that."""
    first: dict[Partition, int] = {}
    last: dict[Partition, int] = {}
    for _, reading in pipeline.readings():
        if reading.stream == stream:
            for partition, cursor in reading.track.cursors.items():
                if partition.topic in topics:
                    first[partition] = max(first.get(partition, 0), cursor.offset)
                    last[partition] = min(last.get(partition, FOREVER), cursor.offset)
    return first, {each: offset for each, offset in last.items() if offset < first[each]}
