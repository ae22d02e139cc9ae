"""Which partitions a reader reads, and how far it has come. Both read paths work on this."""

from __future__ import annotations

import base64
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from sketchd.kafka.batch import Partition, RawBatch, Span
from sketchd.kafka.network import PATIENCE, Network
from sketchd.kafka.offsets import END, START, list_offsets, name
from sketchd.kafka.protocol.internals import TopicMetadata

IDLE_SECONDS = 1.0
"""How long a read waits for records."""
LINGER_SECONDS = 0.15
"""The pause at the log's end, which makes one batch of a trickle of records."""


class TopicInfo(NamedTuple):
    id: str | None
    """As Kafka's own tools print it. Brokers before 3.1 give none."""
    partitions: int

    @classmethod
    def of(cls, topic: TopicMetadata) -> TopicInfo:
        text = base64.urlsafe_b64encode(topic.id).decode().rstrip("=") if topic.id else None
        return cls(text, len(topic.leaders))


@dataclass(eq=False, slots=True)
class AssignedPartition:
    """One partition since one seek. A seek makes a new feed, and so disowns what is in flight."""

    partition: Partition
    topic_id: bytes | None
    shard: int
    fetched: int
    """The next offset to ask the broker for."""
    overrun: bool = False
    doubted: int | None = None
    """The offset at which the log last seemed damaged."""
    unanswered_since: float | None = None
    trouble: str | None = None

    def await_answer(self, now: float) -> None:
        self.unanswered_since = self.unanswered_since or now

    def answered(self) -> None:
        self.unanswered_since = self.trouble = None

    def fail(self, trouble: str) -> None:
        self.trouble = trouble
        self.await_answer(time.monotonic())


class Assignment:
    def __init__(self, network: Network, shard_of: Callable[[Partition], int]) -> None:
        self.network = network
        self.feeds: dict[Partition, AssignedPartition] = {}
        self.positions: dict[Partition, int] = {}
        self.ends: dict[Partition, int] = {}
        self._shard_of = shard_of

    def assign(self, positions: Mapping[Partition, int], topics: Mapping[str, TopicInfo]) -> None:
        """Partitions that stay where they are keep their feed, and what was fetched for it."""
        feeds, ends = {}, {}
        for partition, position in positions.items():
            text = topics[partition.topic].id
            topic_id = base64.urlsafe_b64decode(text + "==") if text else None
            feed = AssignedPartition(partition, topic_id, self._shard_of(partition), position)
            if (old := self.feeds.get(partition)) and old.topic_id == topic_id:
                if partition in self.ends:
                    ends[partition] = self.ends[partition]
                unmoved = (self.positions[partition], old.shard) == (position, feed.shard)
                feed = old if unmoved and not old.overrun else feed
            feeds[partition] = feed
        self.feeds, self.positions, self.ends = feeds, dict(positions), ends

    def holds(self, feed: AssignedPartition) -> bool:
        return self.feeds.get(feed.partition) is feed

    def is_orphan(self, feed: AssignedPartition) -> bool:
        """Whether the topic was gone, or another one of the same name, when last looked up."""
        topic = self.network.topics.get(feed.partition.topic)
        return topic is not None and (not topic.leaders or feed.topic_id not in (None, topic.id))

    def advance(
        self, feed: AssignedPartition, end: int, rows: range, lost: str | None = None
    ) -> Span:
        """Move a partition's position, and return the span that it moved over."""
        span = Span(feed.partition, self.positions[feed.partition], end, rows, lost)
        self.positions[feed.partition] = end
        return span

    def lose(self, feed: AssignedPartition, end: int, reason: str) -> RawBatch:
        span = self.advance(feed, end, range(0), reason)
        return replace(RawBatch.of_values(feed.partition, end, [], 0), spans=[span])

    async def locate(self, feeds: list[AssignedPartition]) -> dict[AssignedPartition, int]:
        """For feeds out of range: flag those past the end; return the start for those before it."""
        partitions = [feed.partition for feed in feeds]
        starts = await list_offsets(self.network, partitions, START)
        ends = await list_offsets(self.network, partitions, END)
        # Offsets are looked up by name, so they may be those of a successor.
        await self.network.refresh(partition.topic for partition in partitions)
        behind = {}
        for feed in feeds:
            if self.holds(feed) and not self.is_orphan(feed):
                feed.answered()
                self.ends[feed.partition] = ends[feed.partition]
                feed.overrun = feed.fetched > ends[feed.partition]
                if feed.fetched < starts[feed.partition]:
                    behind[feed] = starts[feed.partition]
        return behind

    def report_trouble(self) -> bool:
        """Tell the cluster of a partition that has been out of reach for too long, if any."""
        long_ago = time.monotonic() - PATIENCE
        for feed in self.feeds.values():
            if feed.unanswered_since and feed.unanswered_since < long_ago:
                silence = f"broker {self.network.leader(feed.partition)} does not answer"
                self.network.report(self, f"{name(feed.partition)}: {feed.trouble or silence}")
                return True
        self.network.report(self, None)
        return False
