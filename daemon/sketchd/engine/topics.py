"""Which topics the streams read: those that they name, and those that match their patterns."""

from collections.abc import Mapping

from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import Cluster, TopicInfo
from sketchd.pipeline.plan import Plan

Topics = Mapping[str, TopicInfo]


def partitions_of(topics: Topics) -> list[Partition]:
    return [Partition(name, n) for name, topic in topics.items() for n in range(topic.partitions)]


def topics_of(plan: Plan, stream: str, topics: Topics) -> list[str]:
    """Those that a stream names, even if they do not exist, or those of ``topics`` that match."""
    return [*plan.topics[stream]] or [name for name in topics if plan.config.reads(stream, name)]


async def describe(cluster: Cluster, plan: Plan) -> Topics:
    """The streams' topics that exist."""
    wanted = {topic for topics in plan.topics.values() for topic in topics}
    if patterned := [stream for stream, topics in plan.topics.items() if not topics]:
        # One broker's list may be out of date, so a topic that was seen before is asked for again.
        known = [name for name, topic in cluster.network.topics.items() if topic.partitions]
        for name in {*await cluster.topic_names(), *known}:
            if any(plan.config.reads(stream, name) for stream in patterned):
                wanted.add(name)
    return await cluster.describe(wanted)


def missing(plan: Plan, topics: Topics) -> set[str]:
    """The names of the topics that do not exist, and the patterns that match none."""
    absent = set()
    for stream, settings in plan.config.streams.items():
        names = topics_of(plan, stream, topics) or [f"matching {settings.topic_pattern}"]
        absent |= {*names} - topics.keys()
    return absent
