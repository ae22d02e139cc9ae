"""The fallback read path, through aiokafka's public ``getmany``: an object for each record."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import (
    CorruptRecordException,
    KafkaError,
    OffsetOutOfRangeError,
    UnsupportedCodecError,
)

from sketchd.kafka.batch import ABSENT, RawBatch, Span
from sketchd.kafka.diagnosis import KafkaUnavailable, explain
from sketchd.kafka.network import PATIENCE, stop
from sketchd.kafka.offsets import END, list_offsets
from sketchd.kafka.protocol.fetch_messages import varint
from sketchd.kafka.read.assignment import (
    IDLE_SECONDS,
    LINGER_SECONDS,
    AssignedPartition,
    Assignment,
)
from sketchd.kafka.security import client_options

_ROWS = 5000
_UNREADABLE = (CorruptRecordException, UnsupportedCodecError)
_STALL_SECONDS = 3 * PATIENCE


class Poller:
    """A task polls one partition at a time, so that an error tells which one it is about."""

    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment
        self._network = assignment.network
        self._task: asyncio.Task[None] | None = None
        self._polled: asyncio.Queue[tuple[AssignedPartition, list[Any], int, str | None]] = (
            asyncio.Queue(1)
        )
        for feed in assignment.feeds.values():
            feed.fetched = assignment.positions[feed.partition]

    def reassign(self) -> None:
        """The task finds out by itself, at its next round."""

    async def read(self) -> list[RawBatch]:
        if self._task is None:
            self._task = asyncio.create_task(self._run())
        elif self._task.done() and not self._task.cancelled():
            self._task.result()
        try:
            async with asyncio.timeout(IDLE_SECONDS):
                feed, records, end, lost = await self._polled.get()
        except TimeoutError:
            return []
        if not self._assignment.holds(feed):
            return []
        if lost:
            return [self._assignment.lose(feed, end, lost)]
        return [_to_batch(self._assignment.advance(feed, end, range(len(records))), records)]

    async def close(self) -> None:
        await stop(filter(None, [self._task]))

    def _feeds(self) -> list[AssignedPartition]:
        feeds = self._assignment.feeds.values()
        return [feed for feed in feeds if not feed.overrun and not self._assignment.is_orphan(feed)]

    async def _run(self) -> None:
        """aiokafka does not recover from every failure, so each one gets a new consumer."""
        while True:
            try:
                await self._network.refresh(each.topic for each in self._assignment.feeds)
                if feeds := self._feeds():
                    await self._consume(feeds)
            except (KafkaError, KafkaUnavailable, OSError) as error:
                brokers = ",".join(self._network.settings.bootstrap_servers)
                self._network.report(
                    self._assignment, explain(error, brokers, self._network.settings)
                )
                await asyncio.sleep(IDLE_SECONDS)
            else:
                self._network.report(self._assignment, None)
                if not self._feeds():
                    await asyncio.sleep(IDLE_SECONDS)

    async def _consume(self, feeds: list[AssignedPartition]) -> None:
        consumer = AIOKafkaConsumer(
            bootstrap_servers=list(self._network.settings.bootstrap_servers),
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_bytes=4 << 20,
            **client_options(self._network.settings),
        )
        try:
            async with asyncio.timeout(_STALL_SECONDS):
                await consumer.start()
            consumer.assign([TopicPartition(*feed.partition) for feed in feeds])
            for feed in feeds:
                consumer.seek(TopicPartition(*feed.partition), feed.fetched)
            await self._poll_rounds(consumer, feeds)
        finally:
            # A task of its own, because stop() can hang, fail or raise CancelledError.
            stopping = asyncio.create_task(consumer.stop())
            await asyncio.wait([stopping], timeout=IDLE_SECONDS)
            await stop([stopping])

    async def _poll_rounds(self, consumer: Any, feeds: list[AssignedPartition]) -> None:
        """Poll until the assignment changes, or a partition stands still short of its end."""
        moved_at = dict.fromkeys(feeds, time.monotonic())
        while feeds == self._feeds():
            ends = await list_offsets(self._network, [feed.partition for feed in feeds], END)
            self._network.report(self._assignment, None)
            moved = False
            for feed in filter(self._assignment.holds, feeds):
                self._assignment.ends[feed.partition] = ends[feed.partition]
                now = time.monotonic()
                if await self._poll(consumer, feed):
                    moved, moved_at[feed] = True, time.monotonic()
                elif feed.fetched >= ends[feed.partition]:
                    moved_at[feed] = now
                elif now - moved_at[feed] > _STALL_SECONDS:
                    return
            if not moved:
                await asyncio.sleep(LINGER_SECONDS)

    async def _poll(self, consumer: Any, feed: AssignedPartition) -> bool:
        """Hand on what has arrived for one partition; returns whether there was anything."""
        partition = TopicPartition(*feed.partition)
        records: list[Any] = []
        end, lost = feed.fetched, None
        # An exception drops the records taken before it, so after one they are taken singly.
        step = 1 if feed.doubted == feed.fetched else _ROWS
        try:
            for _ in range(_ROWS // step):
                if not (taken := await consumer.getmany(partition, max_records=step)):
                    break
                records += taken[partition]
                end = records[-1].offset + 1
            end = await consumer.position(partition)
        except OffsetOutOfRangeError:
            if not records and (behind := await self._assignment.locate([feed])):
                end, lost = behind[feed], "retention"
            consumer.seek(partition, end)
        except Exception as error:
            if isinstance(error, KafkaError) and not isinstance(error, _UNREADABLE):
                raise
            if step == 1 and not records:
                end, lost = end + 1, "corrupt"
            feed.doubted = end
            consumer.seek(partition, end)
        if end == feed.fetched:
            return False
        # getmany asks by name, so only a look afterwards shows whose records these are.
        await self._network.refresh([feed.partition.topic])
        if self._assignment.is_orphan(feed):
            return False
        feed.fetched = end
        await self._polled.put((feed, records, end, lost))
        return True


def _sized(data: bytes | None) -> bytes:
    return varint(1) if data is None else varint(2 * len(data)) + data


def _wire_headers(headers: Sequence[tuple[str, bytes | None]]) -> bytes:
    pairs = b"".join(_sized(key.encode()) + _sized(value) for key, value in headers)
    return varint(2 * len(headers)) + pairs if headers else b""


def _to_batch(span: Span, records: list[Any]) -> RawBatch:
    parts = [
        *(record.value for record in records),
        *(record.key for record in records),
        *(_wire_headers(record.headers) for record in records),
    ]
    null = np.array([part is None for part in parts], np.bool_)
    lengths = np.array([len(part or b"") for part in parts], np.int64)
    stops = np.cumsum(lengths)
    starts = np.where(null, ABSENT, stops - lengths).reshape(3, -1)
    ends = np.where(null, ABSENT, stops).reshape(3, -1)
    return RawBatch(
        span.partition.topic,
        [span],
        np.frombuffer(b"".join(filter(None, parts)), np.uint8),
        np.array([record.offset for record in records], np.int64),
        np.array([-1 if each.timestamp is None else each.timestamp for each in records], np.int64),
        *(column for pair in zip(starts, ends, strict=True) for column in pair),
    )
