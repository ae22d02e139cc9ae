"""The one way in to Kafka. It connects when first asked, and again after any failure."""

import asyncio
import time
import weakref
from collections.abc import Callable, Collection, Iterable, Mapping

from sketchd.kafka.batch import Partition
from sketchd.kafka.coordinator import Coordinator
from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.network import Network
from sketchd.kafka.offsets import END, START, list_offsets
from sketchd.kafka.protocol import requests
from sketchd.kafka.protocol.connection import Connection
from sketchd.kafka.protocol.lookups import Metadata
from sketchd.kafka.protocol.requests import Member
from sketchd.kafka.read.assignment import TopicInfo
from sketchd.kafka.read.reader import Reader
from sketchd.kafka.security import client_options
from sketchd.kafka.settings import KafkaSettings
from sketchd.kafka.write.producer import Producer

__all__ = ["Cluster", "KafkaUnavailable", "Producer", "Reader", "TopicInfo", "client_options"]

_OUTSIDER = Member()
_INTERNAL_PREFIXES = ("__", "_schemas", "_confluent", "_redpanda")
_LISTING_REST = 100
"""Listing a large cluster is costly, so it is repeated only after this many times as long."""
_LONGEST_LISTING_REST = 60.0


async def _list_topics(broker: Connection) -> tuple[Metadata, float]:
    """With the seconds that it took."""
    began = time.monotonic()
    return await broker.metadata(None), time.monotonic() - began


class Cluster:
    """Every request has a deadline, and raises KafkaUnavailable with the likely cause."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self._network = Network(settings)
        self._coordinator = Coordinator(self._network, "group", settings.group_id)
        self._users: weakref.WeakSet[Reader | Producer] = weakref.WeakSet()
        self._names: list[str] = []
        self._list_again = 0.0

    @property
    def up(self) -> bool:
        """Whether a broker answered the last request, and every partition in use can be reached."""
        return self.problem is None

    @property
    def network(self) -> Network:
        return self._network

    @property
    def problem(self) -> str | None:
        return self._network.problem

    async def describe(self, topics: Iterable[str]) -> dict[str, TopicInfo]:
        """The topics that exist. Asking never creates one."""
        found = await self._network.refresh(topics)
        return {name: TopicInfo.of(topic) for name, topic in found.items()}

    async def topic_names(self) -> list[str]:
        """The topics that sketchd's user may see, but for those of Kafka and its services."""
        if time.monotonic() >= self._list_again:
            listed, seconds = await self._network.ask_any(_list_topics)
            self._names = [
                name
                for name, topic in listed.topics.items()
                if not topic.internal and not name.startswith(_INTERNAL_PREFIXES)
            ]
            rest = min(_LISTING_REST * seconds, _LONGEST_LISTING_REST)
            self._list_again = time.monotonic() + rest
        return self._names

    async def log_starts(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return await list_offsets(self._network, partitions, START)

    async def log_ends(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The last stable offsets: what follows them belongs to open transactions."""
        return await list_offsets(self._network, partitions, END)

    async def high_watermarks(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        """The ends with what open transactions hold back."""
        return await list_offsets(self._network, partitions, END, committed=False)

    async def offsets_at(self, partitions: Iterable[Partition], when: int) -> dict[Partition, int]:
        """The first record stamped at or after ``when``, or else the end."""
        # Ends first: asked for afterwards, they would skip what arrived in between.
        ends = await self.log_ends(partitions)
        found = await list_offsets(self._network, ends, max(when, 0))
        return {each: found[each] if found[each] >= 0 else end for each, end in ends.items()}

    async def commit(self, offsets: Mapping[Partition, int], member: Member = _OUTSIDER) -> None:
        """Record offsets under ``group_id`` for lag tools. sketchd never reads them back.

        A group that has members takes offsets only from a ``member``.
        """
        if not offsets:
            return
        group, offsets = self.settings.group_id, dict(offsets)
        error, _ = await self._coordinator.ask(
            lambda broker: requests.commit_offsets(broker, group, member, offsets)
        )
        if error:
            raise KafkaUnavailable(f"cannot commit offsets for {group}: {explain_code(error)}")

    def reader(
        self,
        shard_of: Callable[[Partition], int] = lambda partition: 0,
        peers: Collection[Reader] = (),
    ) -> Reader:
        """``peers`` are the readers whose batches go to the same trackers. They may change."""
        reader = Reader(self._network, shard_of, peers)
        self._users.add(reader)
        return reader

    def producer(self) -> Producer:
        producer = Producer(self._network)
        self._users.add(producer)
        return producer

    async def close(self) -> None:
        """Close the readers, producers and connections, without waiting for any broker."""
        await asyncio.gather(*(user.close() for user in self._users))
        self._network.close()
