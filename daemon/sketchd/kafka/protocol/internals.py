"""All that sketchd takes from below aiokafka's public interface. pyproject.toml pins the range.

aiokafka connects, negotiates versions, logs in, and encodes the small requests. sketchd works on
its connections and not on its client, which hides why a connection failed, asks brokers to create
topics, connects to one broker at a time and never bootstraps again.
"""

from __future__ import annotations

import asyncio
import socket
import struct
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import aiokafka
import numpy as np
from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator
from aiokafka.errors import KafkaConnectionError, SaslAuthenticationFailed
from aiokafka.protocol import admin, group, transaction
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.commit import OffsetCommitRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from sketchd.arrays import Bytes
from sketchd.kafka.batch import Partition
from sketchd.kafka.protocol.buffers import BufferPool
from sketchd.kafka.protocol.fetch_messages import BY_ID, BY_NAME

KNOWN_VERSION = aiokafka.__version__.startswith("0.14.")

# What replicas ask, through ``Connection.send``.
CreateTopics, DescribeConfigs = admin.CreateTopicsRequest, admin.DescribeConfigsRequest
JoinGroup, SyncGroup = group.JoinGroupRequest, group.SyncGroupRequest
Heartbeat, LeaveGroup = group.HeartbeatRequest, group.LeaveGroupRequest
Subscription, MemberAssignment = group.ProtocolMetadata, group.MemberAssignment
InitProducerId, EndTxn = transaction.InitProducerIdRequest, transaction.EndTxnRequest
AddPartitionsToTxn, Produce = transaction.AddPartitionsToTxnRequest, ProduceRequest
FindCoordinator, BatchBuilder = FindCoordinatorRequest, DefaultRecordBatchBuilder

_FETCH, _METADATA = 1, 3
_READ_COMMITTED, _ALL_REPLICAS, _GROUP, _NONE = 1, -1, 0, -1
_LARGEST_RESPONSE = 256 << 20
_LOW_WATER_BYTES = 1 << 20

_T = TypeVar("_T")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class TopicMetadata(NamedTuple):
    error: int
    id: bytes | None
    leaders: dict[int, Address | None]


class Metadata(NamedTuple):
    brokers: list[Address]
    topics: dict[str, TopicMetadata]


_TEXT, _NUMBERS, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_ID = Schema(("high", Int64), ("low", Int64))


class _MetadataWithIds(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = _METADATA, 12
    _PARTITIONS = CompactArray(
        *(("error", Int16), ("number", Int32), ("leader", Int32), ("epoch", Int32)),
        *(("replicas", _NUMBERS), ("in_sync", _NUMBERS), ("offline", _NUMBERS), _TAGS),
    )
    _TOPICS = CompactArray(
        *(("error", Int16), ("name", _TEXT), ("id", _ID), ("internal", Boolean)),
        *(("partitions", _PARTITIONS), ("operations", Int32), _TAGS),
    )
    _BROKERS = CompactArray(("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
    SCHEMA = Schema(
        *(("throttle", Int32), ("brokers", _BROKERS), ("cluster", _TEXT), ("controller", Int32)),
        *(("topics", _TOPICS), _TAGS),
    )


class _AskWithIds(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = _METADATA, 12, True, _MetadataWithIds
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _ID), ("name", _TEXT), _TAGS)),
        *(("create", Boolean), ("with_operations", Boolean), _TAGS),
    )


class _MetadataWithIdsRequest(Request[_AskWithIds]):  # type: ignore[misc]
    API_KEY = _METADATA

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, layout: type[_AskWithIds]) -> _AskWithIds:
        return layout([((0, 0), topic, {}) for topic in self._topics], False, False, {})


class _CheckedOAuth(OAuthAuthenticator):  # type: ignore[misc]
    """A broker refuses a token with a challenge, which aiokafka takes for success."""

    async def step(self, payload: bytes | None) -> Any:
        if payload:
            raise SaslAuthenticationFailed
        return await super().step(payload)


class _Socket(AIOKafkaConnection):  # type: ignore[misc]
    def authenticator_oauth(self) -> _CheckedOAuth:
        return _CheckedOAuth(sasl_oauth_token_provider=self._sasl_oauth_token_provider)


def _by_topic(values: Mapping[Partition, _T], *more: object) -> list[tuple[str, list[Any]]]:
    topics: dict[str, list[Any]] = {}
    for (topic, number), value in values.items():
        topics.setdefault(topic, []).append((number, value, *more))
    return list(topics.items())


def _by_partition(response: Any) -> dict[Partition, Any]:
    return {Partition(topic, row[0]): row for topic, rows in response.topics for row in rows}


def _errors(response: Any) -> dict[Partition, int]:
    return {partition: row[1] for partition, row in _by_partition(response).items()}


class Connection:
    """One logged-in connection. Deadlines are the caller's; error codes are returned."""

    def __init__(self, address: Address, options: Mapping[str, Any]) -> None:
        self._socket = _Socket(*address, request_timeout_ms=3_600_000, **options)

    async def open(self) -> None:
        await self._socket.connect()

    @property
    def is_open(self) -> bool:
        return bool(self._socket.connected())

    def close(self) -> None:
        """Close at once: a graceful close would wait for a frozen broker."""
        writer = self._socket._writer
        self._socket.close()
        if writer is not None:
            writer.transport.abort()

    def _speaks(self, api: int, version: int) -> bool:
        oldest, newest = self._socket._versions.get(api, (0, -1))
        return bool(oldest <= version <= newest)

    async def send(self, request: Any) -> Any:
        return await self._socket.send(request)

    async def metadata(self, topics: list[str]) -> Metadata:
        with_ids = self._speaks(_METADATA, _AskWithIds.API_VERSION)
        request = _MetadataWithIdsRequest(topics) if with_ids else MetadataRequest(topics, False)
        response = await self._socket.send(request)
        brokers = {node: Address(host, port) for node, host, port, *_ in response.brokers}
        found = {}
        for error, name, *rest in response.topics:
            topic_id, partitions = (rest[0], rest[2]) if with_ids else ((0, 0), rest[-1])
            found[name] = TopicMetadata(
                error,
                struct.pack(">qq", *topic_id) if any(topic_id) else None,
                {number: brokers.get(leader) for _, number, leader, *_ in partitions},
            )
        return Metadata(list(brokers.values()), found)

    async def offsets(self, times: Mapping[Partition, int]) -> dict[Partition, tuple[int, int]]:
        """The error code and the offset, for each partition."""
        response = await self._socket.send(OffsetRequest(_NONE, _READ_COMMITTED, _by_topic(times)))
        return {partition: (row[1], row[3]) for partition, row in _by_partition(response).items()}

    async def coordinator(self, group: str) -> tuple[int, Address]:
        response = await self._socket.send(FindCoordinatorRequest(group, _GROUP))
        return response.error_code, Address(response.host, response.port)

    async def commit(
        self, group: str, offsets: Mapping[Partition, int], member: tuple[int, str]
    ) -> dict[Partition, int]:
        request = OffsetCommitRequest(group, *member, _NONE, _by_topic(offsets, ""))
        return _errors(await self._socket.send(request))

    async def produce(
        self, topic: str, batches: Mapping[int, Bytes], wait_ms: int
    ) -> dict[Partition, int]:
        """As aiokafka's own send, but without its encoder, which copies each batch nine times."""
        connection = self._socket
        if not self.is_open:
            raise KafkaConnectionError
        request = ProduceRequest(None, _ALL_REPLICAS, wait_ms, [(topic, [])])
        request = request.prepare(connection._versions)
        correlation = connection._next_correlation_id()
        head = request.build_request_header(correlation, "sketchd").encode() + request.encode()
        head = head[:-4] + Int32.encode(len(batches))  # In place of the empty array's length.
        size = len(head) + sum(8 + len(batch) for batch in batches.values())
        response = asyncio.get_running_loop().create_future()
        connection._requests.append((correlation, request, response))
        writer = connection._writer
        writer.write(Int32.encode(size) + head)
        try:
            for number, batch in batches.items():
                writer.write(struct.pack(">ii", number, len(batch)))
                writer.write(batch.data)
                await writer.drain()
            return _errors(await response)
        finally:
            # Nothing will wait for it if a write has failed.
            if not response.cancel() and not response.cancelled():
                response.exception()

    def fetch_version(self, by_id: bool) -> int | None:
        """The version in which to fetch, if this broker speaks one that sketchd does."""
        versions = (BY_ID, BY_NAME) if by_id else (BY_NAME,)
        return next((version for version in versions if self._speaks(_FETCH, version)), None)

    def for_fetching(self, buffers: BufferPool) -> FetchChannel:
        """Take the socket from aiokafka, which copies each response four times."""
        self._socket._read_task.cancel()
        return FetchChannel(self._socket._writer.transport, buffers)


class FetchChannel(asyncio.BufferedProtocol):
    """Sends one Fetch at a time, and has the kernel write the response where it will be parsed."""

    _HEADER = struct.Struct(">ihhih7sx")
    _PREFIX = struct.Struct(">ii")

    def __init__(self, transport: asyncio.Transport, buffers: BufferPool) -> None:
        self._transport = transport
        self._buffers = buffers
        self._prefix = self._target = np.empty(self._PREFIX.size, np.uint8)
        self._filled = self._sent = 0
        self._response: asyncio.Future[Bytes] | None = None
        plain = sys.platform == "linux" and transport.get_extra_info("sslcontext") is None
        self._plain_socket = transport.get_extra_info("socket") if plain else None
        self._low_water = 1
        transport.set_protocol(self)

    async def fetch(self, version: int, body: bytes) -> Bytes:
        """The response, from after its correlation id. If cancelled, the channel is of no use."""
        if self._transport.is_closing():
            raise KafkaConnectionError
        self._sent = (self._sent + 1) % 2**31
        size = self._HEADER.size - 4 + len(body)
        header = self._HEADER.pack(size, _FETCH, version, self._sent, 7, b"sketchd")
        self._response = asyncio.get_running_loop().create_future()
        self._transport.write(header + body)
        try:
            return await self._response
        finally:
            self._response = None

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._target.data[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        self._filled += nbytes
        if self._filled == len(self._target):
            self._complete()
        # Without this, a response wakes the event loop for every few packets.
        awaited = 1 if self._target is self._prefix else len(self._target) - self._filled
        if self._plain_socket and self._low_water != min(awaited, _LOW_WATER_BYTES):
            self._low_water = min(awaited, _LOW_WATER_BYTES)
            self._plain_socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, self._low_water)

    def _complete(self) -> None:
        received, self._target, self._filled = self._target, self._prefix, 0
        if received is not self._prefix:
            if self._response and not self._response.done():
                self._response.set_result(received)
            return
        size, correlation = self._PREFIX.unpack(received.data)
        size -= 4
        if correlation != self._sent or not 0 < size <= _LARGEST_RESPONSE:
            self._transport.abort()
        elif self._buffers.size // 8 <= size <= self._buffers.size:
            self._target = self._buffers.take()[:size]
        else:
            self._target = np.empty(size, np.uint8)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._response and not self._response.done():
            self._response.set_exception(KafkaConnectionError())
