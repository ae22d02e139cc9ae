"""The requests that aiokafka encodes for us: those of groups, transactions and topics."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from aiokafka.protocol import admin, group, transaction
from aiokafka.protocol.commit import OffsetCommitRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from sketchd.arrays import Bytes
from sketchd.kafka.batch import Partition
from sketchd.kafka.protocol.codes import Code
from sketchd.kafka.protocol.connection import Connection
from sketchd.kafka.protocol.lookups import Address

CoordinatorKind = Literal["group", "transactional id"]
Record = tuple[bytes, bytes | None]
"""A key and a value."""

_COORDINATOR_KINDS = ("group", "transactional id")
_TOPIC_RESOURCE = 2
_DEFAULT_RETENTION = -1

_T = TypeVar("_T")


class Reply(NamedTuple, Generic[_T]):
    error: int
    value: _T


class Member(NamedTuple):
    generation: int = -1
    id: str = ""


class ProducerId(NamedTuple):
    id: int = -1
    epoch: int = -1


def _first_error(topics: Iterable[tuple[str, Any]], but: Code) -> int:
    errors = (row[1] for _, rows in topics for row in rows)
    return next((error for error in errors if error not in (Code.NONE, but)), Code.NONE)


async def find_coordinator(broker: Connection, kind: CoordinatorKind, key: str) -> Reply[Address]:
    found = await broker.send(FindCoordinatorRequest(key, _COORDINATOR_KINDS.index(kind)))
    return Reply(found.error_code, Address(found.host, found.port))


async def commit_offsets(
    broker: Connection, group_id: str, member: Member, offsets: Mapping[Partition, int]
) -> Reply[None]:
    """The offsets of a topic that has been deleted are of no use, and its refusal is no error."""
    topics: dict[str, list[tuple[int, int, str]]] = {}
    for (topic, number), offset in offsets.items():
        topics.setdefault(topic, []).append((number, offset, ""))
    request = OffsetCommitRequest(group_id, *member, _DEFAULT_RETENTION, [*topics.items()])
    response = await broker.send(request)
    return Reply(_first_error(response.topics, but=Code.UNKNOWN_TOPIC_OR_PARTITION), None)


class Joined(NamedTuple):
    member: Member
    user_data: dict[str, bytes]
    """Of every member's subscription. Only the group's leader is told of any."""


async def join_group(
    broker: Connection,
    group_id: str,
    member_id: str,
    timeouts_ms: tuple[int, int],
    assignor: str,
    topic: str,
    user_data: bytes,
) -> Reply[Joined]:
    """The timeouts are those of the session and of a rebalance."""
    subscription = group.ProtocolMetadata(0, [topic], user_data)
    protocols = [(assignor, subscription.encode())]
    request = group.JoinGroupRequest(group_id, *timeouts_ms, member_id, None, "consumer", protocols)
    joined = await broker.send(request)
    members = {
        member: group.ProtocolMetadata.decode(metadata).user_data
        for member, *_, metadata in joined.members
    }
    return Reply(joined.error_code, Joined(Member(joined.generation_id, joined.member_id), members))


async def sync_group(
    broker: Connection,
    group_id: str,
    member: Member,
    assignments: Mapping[str, tuple[str, list[int]]],
) -> Reply[list[int]]:
    """Give each member a topic's partitions, if this is the leader. Returns this member's."""
    encoded = {name: group.MemberAssignment(0, [each], b"") for name, each in assignments.items()}
    listed = [(name, each.encode()) for name, each in encoded.items()]
    synced = await broker.send(group.SyncGroupRequest(group_id, *member, None, listed))
    if synced.error_code or not synced.member_assignment:
        return Reply(synced.error_code, [])
    given = group.MemberAssignment.decode(synced.member_assignment).assignment
    return Reply(Code.NONE, [number for _, numbers in given for number in numbers])


async def heartbeat(broker: Connection, group_id: str, member: Member) -> Reply[None]:
    return Reply((await broker.send(group.HeartbeatRequest(group_id, *member))).error_code, None)


async def leave_group(broker: Connection, group_id: str, member_id: str) -> Reply[None]:
    return Reply((await broker.send(group.LeaveGroupRequest(group_id, member_id))).error_code, None)


async def init_producer_id(broker: Connection, identity: str, timeout_ms: int) -> Reply[ProducerId]:
    response = await broker.send(transaction.InitProducerIdRequest(identity, timeout_ms))
    return Reply(response.error_code, ProducerId(response.producer_id, response.producer_epoch))


async def add_partitions(
    broker: Connection, identity: str, producer: ProducerId, topic: str, numbers: list[int]
) -> Reply[None]:
    request = transaction.AddPartitionsToTxnRequest(identity, *producer, [(topic, numbers)])
    response = await broker.send(request)
    # When one partition is refused, the others say only that they were not tried.
    return Reply(_first_error(response.errors, but=Code.OPERATION_NOT_ATTEMPTED), None)


async def commit_transaction(
    broker: Connection, identity: str, producer: ProducerId
) -> Reply[None]:
    response = await broker.send(transaction.EndTxnRequest(identity, *producer, True))
    return Reply(response.error_code, None)


def transactional_batch(producer: ProducerId, sequence: int, records: Sequence[Record]) -> Bytes:
    builder = DefaultRecordBatchBuilder(2, 0, True, *producer, sequence, 2**31 - 1)
    for place, (key, value) in enumerate(records):
        builder.append(place, None, key, value, [])
    return np.frombuffer(builder.build(), np.uint8)


async def produce_in_transaction(
    broker: Connection, identity: str, partition: Partition, batch: Bytes, wait_ms: int
) -> Reply[int]:
    """Returns the batch's first offset."""
    answers = await broker.produce(partition.topic, {partition.number: batch}, wait_ms, identity)
    return Reply(*answers.get(partition.number, (Code.UNKNOWN_TOPIC_OR_PARTITION, -1)))


async def create_topic(
    broker: Connection,
    topic: str,
    partitions: int,
    replicas: int,
    settings: Mapping[str, str],
    wait_ms: int,
) -> Reply[str]:
    """Returns the broker's own words on a refusal, which alone say what a policy wants."""
    wanted: Any = (topic, partitions, replicas, [], [*settings.items()])
    response = await broker.send(admin.CreateTopicsRequest([wanted], wait_ms, False))
    _, error, *message = response.topic_errors[0]
    return Reply(error, "".join(filter(None, message)))


async def describe_settings(
    broker: Connection, topic: str, keys: Iterable[str]
) -> Reply[dict[str, str]]:
    """A hosted service may leave any of them out."""
    response = await broker.send(admin.DescribeConfigsRequest([(_TOPIC_RESOURCE, topic, [*keys])]))
    if not response.resources:
        return Reply(Code.NONE, {})
    error, *_, entries = response.resources[0]
    return Reply(error, {key: value for key, value, *_ in entries if value is not None})
