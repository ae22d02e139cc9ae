"""Metadata, ListOffsets and OffsetForLeaderEpoch, with the epochs and ids that aiokafka omits."""

import struct
from collections.abc import Mapping
from typing import NamedTuple, Protocol, TypeVar

from sketchd.kafka.batch import Partition
from sketchd.kafka.lineage import NO_EPOCH
from sketchd.kafka.protocol.encoding import INT16, INT32, TOPIC_ID_BYTES, Decoder, Encoder

_CONSUMER = -1
_NO_ID = bytes(TOPIC_ID_BYTES)

_Answer = TypeVar("_Answer", covariant=True)


class Lookup(Protocol[_Answer]):
    """A request, whose response starts with the time for which the client is throttled."""

    name: str
    api: int
    versions: range
    flexible_from: int

    def encode(self, version: int, out: Encoder) -> bytes: ...

    def decode(self, version: int, read: Decoder) -> _Answer:
        """Reads what follows the throttle time."""


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class PartitionMetadata(NamedTuple):
    leader: Address | None
    epoch: int
    in_sync: dict[int, Address]
    """By broker id."""


class TopicMetadata(NamedTuple):
    error: int
    id: bytes | None
    partitions: dict[int, PartitionMetadata]
    """Empty if the topic does not exist."""
    internal: bool = False


class Metadata(NamedTuple):
    brokers: list[Address]
    topics: dict[str, TopicMetadata]
    nodes: frozenset[int] = frozenset()
    """The ids of the brokers that are up, or that hold a replica of one of the topics."""


class MetadataLookup:
    """Of some topics, or of all. Version 4 is the first that can ask without creating a topic."""

    name, api, versions, flexible_from = "Metadata", 3, range(4, 13), 9
    _OFFLINE_REPLICAS, _LEADER_EPOCHS, _OPERATIONS, _TOPIC_IDS = 5, 7, 8, 10
    _PARTITION = struct.Struct(">2xii")

    def __init__(self, topics: list[str] | None) -> None:
        self._topics = topics

    def encode(self, version: int, out: Encoder) -> bytes:
        no_id = _NO_ID if version >= self._TOPIC_IDS else b""
        names = None if self._topics is None else [no_id + out.text(each) for each in self._topics]
        # All false: create the topics, list the cluster's operations, list the topics' operations.
        flags = 1 + (self._OPERATIONS <= version <= self._TOPIC_IDS) + (version >= self._OPERATIONS)
        return out.array(names) + bytes(flags) + out.tags

    def decode(self, version: int, read: Decoder) -> Metadata:
        brokers, topics, nodes = {}, {}, set[int]()
        for _ in read.structures():
            (node,) = read.unpack(INT32)
            brokers[node] = Address(read.text(), *read.unpack(INT32))
            read.text()  # its rack
        read.text()  # the cluster's id
        read.skip(INT32.size)  # the controller
        for _ in read.structures():
            (error,), name = read.unpack(INT16), read.text()
            topic_id = read.take(TOPIC_ID_BYTES) if version >= self._TOPIC_IDS else _NO_ID
            internal = any(read.take(1))
            partitions = dict(
                self._partition(version, read, brokers, nodes) for _ in read.structures()
            )
            read.skip(INT32.size if version >= self._OPERATIONS else 0)
            known_id = None if topic_id == _NO_ID else topic_id
            topics[name] = TopicMetadata(error, known_id, partitions, internal)
        addresses = [address for _, address in sorted(brokers.items())]
        return Metadata(addresses, topics, frozenset(nodes.union(brokers)))

    def _partition(
        self, version: int, read: Decoder, brokers: Mapping[int, Address], nodes: set[int]
    ) -> tuple[int, PartitionMetadata]:
        number, leader = read.unpack(self._PARTITION)
        (epoch,) = read.unpack(INT32) if version >= self._LEADER_EPOCHS else (NO_EPOCH,)
        nodes.update(read.integers())
        in_sync = {node: brokers[node] for node in read.integers() if node in brokers}
        if version >= self._OFFLINE_REPLICAS:
            read.integers()
        return number, PartitionMetadata(brokers.get(leader), epoch, in_sync)


class Found(NamedTuple):
    error: int
    offset: int
    """-1 if there is none."""
    epoch: int = NO_EPOCH


Questions = Mapping[Partition, tuple[int, int]]
"""For each partition, its leader's epoch as we know it (KIP-320), and what is asked."""


def _by_topic(out: Encoder, rows: Mapping[Partition, bytes]) -> bytes:
    topics: dict[str, list[bytes]] = {}
    for (topic, number), row in rows.items():
        topics.setdefault(topic, []).append(INT32.pack(number) + row)
    return out.array([out.text(topic) + out.array(each) for topic, each in topics.items()])


class OffsetLookup:
    """The first offset at or after a time, or one of the log's ends."""

    name, api, versions, flexible_from = "ListOffsets", 2, range(2, 6), 6
    _LEADER_EPOCHS = 4
    _ANSWER = struct.Struct(">ih8xq")

    def __init__(self, times: Questions, committed: bool) -> None:
        self._times = times
        self._committed = committed

    def encode(self, version: int, out: Encoder) -> bytes:
        rows = {
            partition: (INT32.pack(epoch) if version >= self._LEADER_EPOCHS else b"")
            + struct.pack(">q", time)
            for partition, (epoch, time) in self._times.items()
        }
        return struct.pack(">ib", _CONSUMER, self._committed) + _by_topic(out, rows)

    def decode(self, version: int, read: Decoder) -> dict[Partition, Found]:
        found = {}
        for _ in read.structures():
            topic = read.text()
            for _ in read.structures():
                number, error, offset = read.unpack(self._ANSWER)
                read.skip(INT32.size if version >= self._LEADER_EPOCHS else 0)
                found[Partition(topic, number)] = Found(error, offset)
        return found


class EpochEndLookup:
    """The latest epoch of the leader's log that is not after a given one, and where it ends.

    Version 3 is the first that needs no permission on the cluster.
    """

    name, api, versions, flexible_from = "OffsetForLeaderEpoch", 23, range(3, 4), 4
    _ANSWER = struct.Struct(">hiiq")

    def __init__(self, epochs: Questions) -> None:
        self._epochs = epochs

    def encode(self, version: int, out: Encoder) -> bytes:
        rows = {partition: struct.pack(">ii", *pair) for partition, pair in self._epochs.items()}
        return INT32.pack(_CONSUMER) + _by_topic(out, rows)

    def decode(self, version: int, read: Decoder) -> dict[Partition, Found]:
        found = {}
        for _ in read.structures():
            topic = read.text()
            for _ in read.structures():
                error, number, epoch, end = read.unpack(self._ANSWER)
                found[Partition(topic, number)] = Found(error, end, epoch)
        return found
