"""Which partitions a reader reads, and how far it has come in each."""

from __future__ import annotations

import base64
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from sketchd.kafka.batch import Partition, RawBatch, Span
from sketchd.kafka.lineage import UNKNOWN, Divergence, Lineage
from sketchd.kafka.network import PATIENCE, Network
from sketchd.kafka.offsets import name
from sketchd.kafka.protocol.lookups import Address, TopicMetadata

_REPLICA_SECONDS = 300.0
"""How long to stay with a follower before the leader is asked to choose again (KIP-392)."""
_EMPTY_LOG = Lineage(timestamp=-1)


class TopicInfo(NamedTuple):
    id: str | None
    """As Kafka's own tools print it. Brokers before 2.8 give none."""
    partitions: int

    @classmethod
    def of(cls, topic: TopicMetadata) -> TopicInfo:
        text = base64.urlsafe_b64encode(topic.id).decode().rstrip("=") if topic.id else None
        return cls(text, len(topic.partitions))


@dataclass(eq=False, slots=True)
class AssignedPartition:
    """One partition since one seek. A seek makes a new feed, and so disowns what is in flight."""

    partition: Partition
    topic_id: bytes | None
    shard: int
    fetched: int
    """The next offset to ask the broker for."""
    lineage: Lineage
    """Of the log before ``fetched``."""
    validated: int | None = None
    """The leader epoch in which the log was found to hold what has been read of it."""
    out_of_range: bool = False
    divergence: Divergence | None = None
    replica: tuple[int, float] | None = None
    """The follower that the leader has named, and when it did."""
    batch_bytes: int = 0
    """The mean size of the record batches last fetched."""
    doubted: int | None = None
    """The offset at which the log last seemed damaged."""
    unanswered_since: float | None = None
    trouble: str | None = None

    def await_answer(self, now: float) -> None:
        self.unanswered_since = self.unanswered_since or now

    def answered(self) -> None:
        self.unanswered_since = self.trouble = None

    def fail(self, trouble: str) -> None:
        """Any fault may be that of a broker that comes back with a shorter log."""
        self.trouble = trouble
        self.validated = self.replica = None
        self.await_answer(time.monotonic())


class Assignment:
    def __init__(self, network: Network, shard_of: Callable[[Partition], int]) -> None:
        self.network = network
        self.feeds: dict[Partition, AssignedPartition] = {}
        self.positions: dict[Partition, int] = {}
        self.ends: dict[Partition, int] = {}
        self.keeps_lineages = False
        """Whether the caller stores them, so that an unknown one is worth a request."""
        self._shard_of = shard_of

    def assign(
        self,
        positions: Mapping[Partition, int],
        topics: Mapping[str, TopicInfo],
        lineages: Mapping[Partition, Lineage] | None,
    ) -> None:
        """Partitions that stay where they are keep their feed, and what was fetched for it."""
        feeds, ends = {}, {}
        for partition, position in positions.items():
            text = topics[partition.topic].id
            topic_id = base64.urlsafe_b64decode(text + "==") if text else None
            lineage = (lineages or {}).get(partition, UNKNOWN) if position else _EMPTY_LOG
            shard = self._shard_of(partition)
            feed = AssignedPartition(partition, topic_id, shard, position, lineage)
            if (old := self.feeds.get(partition)) and old.topic_id == topic_id:
                if partition in self.ends and not old.divergence:
                    ends[partition] = self.ends[partition]
                unmoved = (self.positions[partition], old.shard) == (position, shard)
                feed = old if unmoved and not old.divergence else feed
            feeds[partition] = feed
        self.feeds, self.positions, self.ends = feeds, dict(positions), ends
        self.keeps_lineages = lineages is not None

    def holds(self, feed: AssignedPartition) -> bool:
        return self.feeds.get(feed.partition) is feed

    def is_orphan(self, feed: AssignedPartition) -> bool:
        """Whether the topic was gone, or another one of the same name, when last looked up."""
        topic = self.network.topics.get(feed.partition.topic)
        if topic is None:
            return False
        return not topic.partitions or (feed.topic_id or topic.id) != (topic.id or feed.topic_id)

    def is_valid(self, feed: AssignedPartition) -> bool:
        """Whether its position is known to lie in the log of the present leader."""
        return feed.validated == self.network.partition(feed.partition).epoch

    def source(self, feed: AssignedPartition) -> Address | None:
        """The broker to ask. A follower that falls out of sync would go quiet, with no error."""
        leader, _, in_sync = self.network.partition(feed.partition)
        if feed.replica:
            node, since = feed.replica
            fresh = time.monotonic() < since + _REPLICA_SECONDS
            if fresh and node in in_sync and self.is_valid(feed):
                return in_sync[node]
            feed.replica = None
        return leader

    def advance(
        self,
        feed: AssignedPartition,
        end: int,
        lineage: Lineage,
        rows: range,
        lost: str | None = None,
    ) -> Span:
        """Move a partition's position, and return the span that it moved over."""
        start, self.positions[feed.partition] = self.positions[feed.partition], end
        return Span(feed.partition, start, end, rows, lost, lineage.before(end))

    def lose(self, feed: AssignedPartition, end: int, lineage: Lineage, reason: str) -> RawBatch:
        span = self.advance(feed, end, lineage, range(0), reason)
        return replace(RawBatch.of_values(feed.partition, end, [], 0), spans=[span])

    def report_trouble(self) -> None:
        """Tell the cluster of a partition that has been out of reach for too long, if any."""
        long_ago = time.monotonic() - PATIENCE
        for feed in self.feeds.values():
            if feed.unanswered_since and feed.unanswered_since < long_ago:
                silence = f"broker {self.source(feed)} does not answer"
                self.network.report(self, f"{name(feed.partition)}: {feed.trouble or silence}")
                return
        self.network.report(self, None)
