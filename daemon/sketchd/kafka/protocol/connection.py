"""aiokafka's connection, from below its public interface. pyproject.toml pins the range.

aiokafka connects, negotiates versions, logs in, and encodes the small requests. sketchd works on
its connections and not on its client, which hides why a connection failed, asks brokers to create
topics, connects to one broker at a time and never bootstraps again.
"""

from __future__ import annotations

import asyncio
import struct
import time
from collections.abc import Mapping
from io import BytesIO
from typing import Any, TypeVar

from aiokafka.conn import AIOKafkaConnection, OAuthAuthenticator
from aiokafka.errors import (
    IncompatibleBrokerVersion,
    KafkaConnectionError,
    SaslAuthenticationFailed,
)
from aiokafka.protocol.api import RequestStruct
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.types import Int32

from sketchd.arrays import Bytes
from sketchd.kafka.batch import Partition
from sketchd.kafka.protocol import fetch_messages
from sketchd.kafka.protocol.buffers import BufferPool
from sketchd.kafka.protocol.codes import Code
from sketchd.kafka.protocol.encoding import INT32, Decoder, Encoder
from sketchd.kafka.protocol.fetch_channel import FetchChannel
from sketchd.kafka.protocol.lookups import (
    Address,
    EpochEndLookup,
    Found,
    Lookup,
    Metadata,
    MetadataLookup,
    OffsetLookup,
    Questions,
)

_ALL_REPLICAS = -1
_NONE = -1

_T = TypeVar("_T")


class Unsupported(Exception):
    """The broker has no version of a request that sketchd has. The message is its name."""


class _Encoded:
    """A request that sketchd has encoded, in the shape that aiokafka's connection sends."""

    def __init__(self, api: int, version: int, flexible: bool, body: bytes) -> None:
        self.API_KEY, self.API_VERSION, self.FLEXIBLE_VERSION = api, version, flexible
        self.RESPONSE_TYPE = self
        self._body = body

    build_request_header = RequestStruct.build_request_header
    parse_response_header = RequestStruct.parse_response_header

    def prepare(self, versions: object) -> _Encoded:
        return self

    def encode(self) -> bytes:
        return self._body

    def decode(self, response: BytesIO) -> bytes:
        return response.read()


class _CheckedOAuth(OAuthAuthenticator):  # type: ignore[misc]
    """A broker refuses a token with a challenge, which aiokafka takes for success."""

    async def step(self, payload: bytes | None) -> Any:
        if payload:
            raise SaslAuthenticationFailed
        return await super().step(payload)


class _Socket(AIOKafkaConnection):  # type: ignore[misc]
    def authenticator_oauth(self) -> _CheckedOAuth:
        return _CheckedOAuth(sasl_oauth_token_provider=self._sasl_oauth_token_provider)


class Connection:
    """One logged-in connection. Deadlines are the caller's; error codes are returned."""

    def __init__(self, address: Address, options: Mapping[str, Any]) -> None:
        self._socket = _Socket(*address, request_timeout_ms=3_600_000, **options)
        self._throttled_until = 0.0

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

    @property
    def throttled_for(self) -> float:
        """Seconds until the broker reads from this connection again (KIP-219)."""
        return max(self._throttled_until - time.monotonic(), 0)

    def _throttle(self, milliseconds: int) -> None:
        self._throttled_until = time.monotonic() + milliseconds / 1000

    def _version(self, name: str, api: int, ours: range) -> int:
        oldest, newest = self._socket._versions.get(api, (0, -1))
        if max(oldest, ours[0]) > min(newest, ours[-1]):
            raise Unsupported(name)
        return int(min(newest, ours[-1]))

    async def send(self, request: Any) -> Any:
        """One of aiokafka's requests, for requests.py."""
        try:
            answered = self._socket.send(request)
        except (IncompatibleBrokerVersion, NotImplementedError):
            raise Unsupported(type(request).__name__.removesuffix("Request")) from None
        response = await answered
        self._throttle(getattr(response, "throttle_time_ms", 0))
        return response

    async def look_up(self, lookup: Lookup[_T]) -> _T:
        version = self._version(lookup.name, lookup.api, lookup.versions)
        flexible = version >= lookup.flexible_from
        body = lookup.encode(version, Encoder(flexible))
        response = await self._socket.send(_Encoded(lookup.api, version, flexible, body))
        read = Decoder(memoryview(response), flexible)
        self._throttle(*read.unpack(INT32))
        return lookup.decode(version, read)

    async def metadata(self, topics: list[str] | None) -> Metadata:
        return await self.look_up(MetadataLookup(topics))

    async def offsets(self, times: Questions, committed: bool = True) -> dict[Partition, Found]:
        return await self.look_up(OffsetLookup(times, committed))

    async def epoch_ends(self, epochs: Questions) -> dict[Partition, Found]:
        """A broker that cannot say has none for any partition."""
        try:
            return await self.look_up(EpochEndLookup(epochs))
        except Unsupported:
            return dict.fromkeys(epochs, Found(Code.NONE, _NONE))

    async def produce(
        self,
        topic: str,
        batches: Mapping[int, Bytes],
        wait_ms: int,
        transactional_id: str | None = None,
    ) -> dict[int, tuple[int, int]]:
        """Each batch's error code and offset. aiokafka's encoder would copy it nine times."""
        connection = self._socket
        if not self.is_open:
            raise KafkaConnectionError
        request = ProduceRequest(transactional_id, _ALL_REPLICAS, wait_ms, [(topic, [])])
        try:
            request = request.prepare(connection._versions)
        except (IncompatibleBrokerVersion, NotImplementedError):
            raise Unsupported("Produce") from None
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
            answer = await response
            self._throttle(answer.throttle_time_ms)
            return {row[0]: (row[1], row[2]) for _, rows in answer.topics for row in rows}
        finally:
            # Nothing will wait for it if a write has failed.
            if not response.cancel() and not response.cancelled():
                response.exception()

    def fetch_version(self, by_id: bool) -> int:
        newest = fetch_messages.BY_ID if by_id else fetch_messages.BY_NAME
        return self._version("Fetch", fetch_messages.API, range(fetch_messages.OLDEST, newest + 1))

    def for_fetching(self, buffers: BufferPool) -> FetchChannel:
        """Take the socket from aiokafka, which copies each response four times."""
        self._socket._read_task.cancel()
        return FetchChannel(self._socket._writer.transport, buffers)
