"""Copies records to other topics, at least once and in order, with no Python object for each."""

import asyncio
import contextlib
import time
from collections import Counter, deque
from functools import partial
from typing import NamedTuple

import numpy as np
import structlog

from sketchd.arrays import Bytes, Ints
from sketchd.kafka.batch import Partition, RawBatch
from sketchd.kafka.diagnosis import HungUp, KafkaUnavailable, explain_code
from sketchd.kafka.network import PATIENCE, Network, stop
from sketchd.kafka.offsets import why_leaderless
from sketchd.kafka.protocol import _wire
from sketchd.kafka.protocol.codes import Code
from sketchd.kafka.protocol.connection import Connection
from sketchd.kafka.protocol.lookups import Address
from sketchd.kafka.write.packing import in_batches, pack, unpack

_BUFFER_BYTES = 8 << 20
_REQUEST_BYTES = 900_000
"""Under a broker's default limit for a batch, and the 1 MB that some services allow a request."""
_SMALLEST_REQUEST_BYTES = 16 << 10
_PARTITION_OVERHEAD = 8
_REQUESTS_AT_ONCE = 4
_HANG_UPS = 3
"""A broker gives no error for a request that is too large: it closes the connection."""
_ACK_WAIT_MS = 10_000
_RETRY_SECONDS = 0.5
_METADATA_SECONDS = 30
"""How long partitions added to a topic may go unnoticed."""
_UNPLACED = -1
_LOG_EVERY = 1000
_REFUSALS: dict[int, str] = {
    Code.CORRUPT_MESSAGE: "the topic is compacted and the record has no key",
    Code.MESSAGE_TOO_LARGE: "the record is larger than the topic's max.message.bytes",
    Code.RECORD_LIST_TOO_LARGE: "the record is larger than the topic's segment.bytes",
    Code.INVALID_TIMESTAMP: "the topic does not allow the record's timestamp",
    Code.INVALID_RECORD: "the record is invalid, as one with no key is for a compacted topic",
}

log = structlog.get_logger()


class _Chunk(NamedTuple):
    serial: int
    """Which call of ``send`` it came from."""
    packed: Bytes


def _runs(rows: Ints, labels: Ints) -> list[Ints]:
    return np.split(rows, np.flatnonzero(np.diff(labels)) + 1)


def _in_requests(batches: dict[int, Bytes], most_bytes: int) -> list[dict[int, Bytes]]:
    requests: list[dict[int, Bytes]] = []
    room = 0
    for number, batch in batches.items():
        if len(batch) + _PARTITION_OVERHEAD > room:
            requests.append({})
            room = most_bytes
        requests[-1][number] = batch
        room -= len(batch) + _PARTITION_OVERHEAD
    return requests


class Producer:
    """A key goes where Kafka's Java producer would put it. Topics are never created."""

    def __init__(self, network: Network) -> None:
        self.refused: Counter[str] = Counter()
        """Records that a topic will never take, by topic. They are logged and dropped."""
        self._network = network
        self._waiting: dict[str, dict[int, deque[_Chunk]]] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._look_again: dict[str, float] = {}
        self._progress = asyncio.Event()
        self._serial = self._queued_bytes = 0
        self._request_bytes = _REQUEST_BYTES
        self._hang_ups: Counter[Partition] = Counter()
        self._answered = False

    async def send(self, topic: str, batch: RawBatch, rows: Ints) -> None:
        """Queue a copy of these rows, once the buffer has room. If cancelled, it queues none."""
        while self._queued_bytes >= _BUFFER_BYTES:
            await self._await_progress()
        if not len(rows):
            return
        self._serial += 1
        self._queue(topic, batch, rows, self._serial)
        if topic not in self._tasks:
            self._tasks[topic] = asyncio.create_task(self._drain(topic))
            self._tasks[topic].add_done_callback(lambda _: self._progress.set())

    async def flush(self) -> None:
        """Wait until all in-sync replicas have everything that was sent before this call."""
        serial = self._serial
        while any(
            chunk.serial <= serial
            for queues in self._waiting.values()
            for queue in queues.values()
            for chunk in queue
        ):
            await self._await_progress()

    async def close(self) -> None:
        """Stop at once. What was not flushed may not have arrived."""
        await stop(self._tasks.values())
        for topic in self._waiting:
            self._network.forget((self, topic))

    async def _await_progress(self) -> None:
        for task in self._tasks.values():
            if task.cancelled():
                raise KafkaUnavailable("the producer was closed with records still to send")
            if task.done():
                task.result()
        self._progress.clear()
        await self._progress.wait()

    def _partitions(self, topic: str) -> int:
        known = self._network.topics.get(topic)
        return len(known.partitions) if known else 0

    def _queue(self, topic: str, batch: RawBatch, rows: Ints, serial: int) -> None:
        queues = self._waiting.setdefault(topic, {})
        if _UNPLACED in queues or not (partitions := self._partitions(topic)):
            numbers = np.full(len(rows), _UNPLACED)
        else:
            hashes = _wire.murmur2(batch.data, batch.key_starts[rows], batch.key_ends[rows])
            numbers = np.where(hashes < 0, serial, hashes) % partitions
        # NumPy sorts 16-bit integers by radix.
        order = np.argsort(
            numbers.astype(np.int16) if numbers.max() < 2**15 else numbers, stable=True
        )
        for run in _runs(order, numbers[order]):
            queue = queues.setdefault(int(numbers[run[0]]), deque())
            parts = in_batches(batch, rows[run], self._request_bytes)
            queue.extend(self._chunk(batch, part, serial) for part in parts)

    def _chunk(self, batch: RawBatch, rows: Ints, serial: int) -> _Chunk:
        chunk = _Chunk(serial, pack(batch, rows))
        self._queued_bytes += len(chunk.packed)
        return chunk

    async def _drain(self, topic: str) -> None:
        while self._waiting[topic]:
            if time.monotonic() >= self._look_again.get(topic, 0):
                self._look_again[topic] = time.monotonic() + _METADATA_SECONDS
                with contextlib.suppress(KafkaUnavailable):
                    await self._network.refresh([topic])
            self._place(topic)
            problem = await self._send_round(topic)
            self._progress.set()
            self._network.report((self, topic), problem and f"cannot write to {topic}: {problem}")
            if problem:
                self._look_again[topic] = 0
                await asyncio.sleep(_RETRY_SECONDS)
        del self._tasks[topic]

    def _place(self, topic: str) -> None:
        """Find partitions for what was sent before the topic was known, or was created anew."""
        queues, partitions = self._waiting[topic], self._partitions(topic)
        homeless = [number for number in queues if partitions and not 0 <= number < partitions]
        for chunk in [chunk for number in homeless for chunk in queues.pop(number)]:
            self._queued_bytes -= len(chunk.packed)
            self._queue(topic, *unpack(topic, chunk.packed), chunk.serial)

    def _fit(self, topic: str, queue: deque[_Chunk]) -> None:
        """Split a first chunk that was packed before the size of requests was lowered."""
        if len(queue[0].packed) > self._request_bytes:
            chunk = queue.popleft()
            self._queued_bytes -= len(chunk.packed)
            batch, rows = unpack(topic, chunk.packed)
            parts = reversed(in_batches(batch, rows, self._request_bytes))
            queue.extendleft(self._chunk(batch, part, chunk.serial) for part in parts)

    async def _send_round(self, topic: str) -> str | None:
        """One chunk of each partition is in flight at a time, so a retry keeps the order."""
        problems = []
        routes: dict[Address, dict[int, Bytes]] = {}
        for number, queue in self._waiting[topic].items():
            self._fit(topic, queue)
            if leader := self._network.leader(Partition(topic, number)):
                routes.setdefault(leader, {})[number] = queue[0].packed
            else:
                problems.append(why_leaderless(self._network, Partition(topic, number)))
        sent = (
            self._produce(address, topic, request)
            for address, batches in routes.items()
            for request in _in_requests(batches, self._request_bytes)[:_REQUESTS_AT_ONCE]
        )
        return next(filter(None, [*problems, *await asyncio.gather(*sent)]), None)

    async def _produce(self, address: Address, topic: str, batches: dict[int, Bytes]) -> str | None:
        """Returns the problem, if a batch has to be sent again."""
        request = partial(Connection.produce, topic=topic, batches=batches, wait_ms=_ACK_WAIT_MS)
        try:
            patience = _ACK_WAIT_MS / 1000 + PATIENCE
            answers = await self._network.ask(address, request, patience, producing=True)
        except HungUp:
            return await self._after_hang_up(address, topic, batches)
        except KafkaUnavailable as failure:
            return str(failure)
        problem, self._answered = None, True
        for number in batches:
            self._hang_ups.pop(Partition(topic, number), None)
            error, _ = answers.get(number, (Code.UNKNOWN_TOPIC_OR_PARTITION, -1))
            if error and error not in _REFUSALS:
                problem = explain_code(error)
            else:
                self._settle(Partition(topic, number), _REFUSALS.get(error))
        return problem

    async def _after_hang_up(
        self, address: Address, topic: str, batches: dict[int, Bytes]
    ) -> str | None:
        """If the broker does that again and again, yet answers other requests, send less."""
        try:
            await self._network.ask(address, lambda broker: broker.metadata([]))
        except KafkaUnavailable as failure:
            return str(failure)
        size, first = sum(map(len, batches.values())), Partition(topic, next(iter(batches)))
        self._hang_ups[first] += 1
        lone = len(batches) == 1 and len(unpack(topic, batches[first.number])[1]) == 1
        # Until some request has been answered, the cause may well be another: drop nothing usual.
        floor = _REQUEST_BYTES if lone and not self._answered else _SMALLEST_REQUEST_BYTES
        if self._hang_ups[first] < _HANG_UPS or size <= floor:
            return f"broker {address} closes the connection on a request of {size >> 10} kB"
        del self._hang_ups[first]
        if lone:
            self._settle(first, "the record is larger than the broker's socket.request.max.bytes")
        else:
            self._request_bytes = min(self._request_bytes, max(size // 2, _SMALLEST_REQUEST_BYTES))
            log.warning("a broker limits the size of requests", now_bytes=self._request_bytes)
        return None

    def _settle(self, partition: Partition, refusal: str | None) -> None:
        """Take a partition's first chunk off its queue, and put it back in halves if refused."""
        topic, queue = partition.topic, self._waiting[partition.topic][partition.number]
        chunk = queue.popleft()
        self._queued_bytes -= len(chunk.packed)
        if refusal:
            batch, rows = unpack(topic, chunk.packed)
            if len(rows) == 1:
                self._drop(topic, refusal)
            else:
                halves = reversed(np.array_split(rows, 2))
                queue.extendleft(self._chunk(batch, half, chunk.serial) for half in halves)
        # A round has room for only some partitions, so one that was served goes last.
        del self._waiting[topic][partition.number]
        if queue:
            self._waiting[topic][partition.number] = queue

    def _drop(self, topic: str, cause: str) -> None:
        self.refused[topic] += 1
        if self.refused[topic] % _LOG_EVERY == 1:
            total = self.refused[topic]
            log.error("Dropping a record that Kafka refuses", topic=topic, cause=cause, total=total)
