"""Reads assigned partitions from given offsets, through any failure, with no gap or overlap."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

from sketchd.kafka.batch import Partition, RawBatch
from sketchd.kafka.lineage import Divergence, Lineage
from sketchd.kafka.network import Network
from sketchd.kafka.read.assignment import Assignment, TopicInfo
from sketchd.kafka.read.fetcher import Fetcher


class Reader:
    """Sees only committed records, and only those of the topic whose id it was given."""

    def __init__(
        self, network: Network, shard_of: Callable[[Partition], int], peers: Collection[Reader]
    ) -> None:
        self._assignment = Assignment(network, shard_of)
        self._fetcher = Fetcher(self._assignment, self._peers_agree)
        self._peers = peers

    @property
    def positions(self) -> Mapping[Partition, int]:
        """The next offset that a read will return."""
        return self._assignment.positions

    @property
    def ends(self) -> Mapping[Partition, int]:
        """The last stable offset as last seen. A partition has none until a broker answers."""
        return self._assignment.ends

    @property
    def diverged(self) -> dict[Partition, Divergence]:
        """Partitions whose log has lost records that were read. They rest until assigned again."""
        feeds = self._assignment.feeds.items()
        return {partition: feed.divergence for partition, feed in feeds if feed.divergence}

    def assign(
        self,
        positions: Mapping[Partition, int],
        topics: Mapping[str, TopicInfo],
        lineages: Mapping[Partition, Lineage] | None = None,
    ) -> None:
        """Replace the assignment. Even a read that is under way goes on from these positions.

        ``lineages`` are those of the spans that ended at the positions, if the caller keeps them.
        """
        self._assignment.assign(positions, topics, lineages)
        self._fetcher.reassign()

    async def read(self) -> list[RawBatch]:
        """The next records, or none after about a second. Cancelling it loses nothing."""
        return await self._fetcher.read()

    async def close(self) -> None:
        await self._fetcher.close()
        self._assignment.network.forget(self._assignment)

    def _peers_agree(self, partition: Partition) -> bool:
        """Or a new leader's records could carry a peer's trackers past a point of divergence."""
        for peer in self._peers:
            feed = peer._assignment.feeds.get(partition)
            if feed and (feed.divergence or not peer._assignment.is_valid(feed)):
                return False
        return True
