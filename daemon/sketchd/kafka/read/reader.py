"""Reads assigned partitions from given offsets, through any failure, with no gap or overlap."""

import os
from collections.abc import Callable, Mapping

import structlog

from sketchd.kafka.batch import Partition, RawBatch
from sketchd.kafka.network import Network
from sketchd.kafka.protocol.internals import KNOWN_VERSION
from sketchd.kafka.read.assignment import Assignment, TopicInfo
from sketchd.kafka.read.fetcher import Fetcher, NeedsFallback
from sketchd.kafka.read.poller import Poller

log = structlog.get_logger()


class Reader:
    """Sees only committed records, and only those of the topic whose id it was given."""

    def __init__(self, network: Network, shard_of: Callable[[Partition], int]) -> None:
        self._assignment = Assignment(network, shard_of)
        self._path: Fetcher | Poller = Fetcher(self._assignment)
        if os.environ.get("SKETCHD_READ_PATH") == "getmany":
            self._fall_back("SKETCHD_READ_PATH is set to getmany")
        elif not KNOWN_VERSION:
            self._fall_back("this version of aiokafka is not one that sketchd was built for")

    @property
    def positions(self) -> Mapping[Partition, int]:
        """The next offset that a read will return."""
        return self._assignment.positions

    @property
    def ends(self) -> Mapping[Partition, int]:
        """The last stable offset as last seen. A partition has none until its leader answers."""
        return self._assignment.ends

    @property
    def overrun(self) -> set[Partition]:
        """Partitions whose position is past the log's end. They rest until assigned again."""
        return {
            partition
            for partition, feed in self._assignment.feeds.items()
            if feed.overrun and feed.fetched == self.positions[partition]
        }

    def assign(self, positions: Mapping[Partition, int], topics: Mapping[str, TopicInfo]) -> None:
        """Replace the assignment. Even a read that is under way goes on from these positions."""
        self._assignment.assign(positions, topics)
        self._path.reassign()

    async def read(self) -> list[RawBatch]:
        """The next records, or none after about a second. Cancelling it loses nothing."""
        try:
            return await self._path.read()
        except NeedsFallback as reason:
            await self._path.close()
            self._fall_back(str(reason))
            return []

    async def close(self) -> None:
        await self._path.close()
        self._assignment.network.forget(self._assignment)

    def _fall_back(self, reason: str) -> None:
        log.warning("Reading through getmany, which takes several times the CPU", reason=reason)
        self._path = Poller(self._assignment)
