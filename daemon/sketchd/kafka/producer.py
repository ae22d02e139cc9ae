"""Copies records to other topics, at least once and in order, with no Python object for each."""

import asyncio
import contextlib
import time
from collections import Counter, deque
from functools import partial

import numpy as np
import structlog

from sketchd.kafka import _wire
from sketchd.kafka.batch import Partition, RawBatch
from sketchd.kafka.diagnosis import KafkaUnavailable, explain_code
from sketchd.kafka.internals import Address, Connection
from sketchd.kafka.network import PATIENCE, Network, stop
from sketchd.kafka.offsets import why_leaderless
from sketchd.kafka.unpacker import Unpacker
from streamsketch._arrays import Bytes, Ints

_BUFFER_BYTES = 8 << 20
_BATCH_BYTES = 900_000
"""Under a broker's default limit. A batch that a topic finds too large is halved."""
_RECORD_OVERHEAD = 16
_ACK_WAIT_MS = 10_000
_RETRY_SECONDS = 0.5
_METADATA_SECONDS = 30
"""How long partitions added to a topic may go unnoticed."""
_LOG_EVERY = 1000
_REFUSALS = {
    2: "the topic is compacted and the record has no key",
    10: "the record is larger than the topic's max.message.bytes",
    18: "the record is larger than the topic's segment.bytes",
    32: "the topic does not allow the record's timestamp",
    87: "the record is invalid for the topic, as one with no key is for a compacted one",
}

log = structlog.get_logger()


def _pack(batch: RawBatch, rows: Ints) -> Bytes:
    columns = (
        *(batch.offsets, batch.timestamps, batch.value_starts, batch.value_ends),
        *(batch.key_starts, batch.key_ends, batch.header_starts, batch.header_ends),
    )
    return _wire.pack(batch.data, np.stack([column[rows] for column in columns]))


def _chunks(batch: RawBatch, rows: Ints) -> list[Ints]:
    sizes = _RECORD_OVERHEAD + batch.value_ends[rows] - batch.value_starts[rows]
    sizes += batch.key_ends[rows] - batch.key_starts[rows]
    sizes += batch.header_ends[rows] - batch.header_starts[rows]
    return np.split(rows, np.flatnonzero(np.diff(np.cumsum(sizes) // _BATCH_BYTES)) + 1)


class Producer:
    """A key goes where Kafka's Java producer would put it. Topics are never created."""

    def __init__(self, network: Network) -> None:
        self.refused: Counter[str] = Counter()
        """Records that a topic will never take, by topic. They are logged and dropped."""
        self._network = network
        self._waiting: dict[str, deque[Bytes]] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._queued_bytes = 0
        self._progress = asyncio.Event()
        self._turn = 0
        self._look_again: dict[str, float] = {}

    async def send(self, topic: str, batch: RawBatch, rows: Ints) -> None:
        """Queue a copy of these rows, once the buffer has room. If cancelled, it queues none."""
        while self._queued_bytes >= _BUFFER_BYTES:
            await self._await_progress()
        if not len(rows):
            return
        for chunk in _chunks(batch, rows):
            packed = _pack(batch, chunk)
            self._waiting.setdefault(topic, deque()).append(packed)
            self._queued_bytes += len(packed)
        if topic not in self._tasks:
            self._tasks[topic] = asyncio.create_task(self._drain(topic))
            self._tasks[topic].add_done_callback(lambda _: self._progress.set())

    async def flush(self) -> None:
        """Wait until all in-sync replicas have everything that was sent before this call."""
        last = [(queue, queue[-1]) for queue in self._waiting.values() if queue]
        while any(each is packed for queue, packed in last for each in queue):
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

    async def _drain(self, topic: str) -> None:
        queue = self._waiting[topic]
        while queue:
            unpacker, count = Unpacker(), 0
            while count < len(queue) and not unpacker.full and unpacker.add(queue[count], 0)[0]:
                count += 1
            await self._deliver(unpacker.cut(topic, []))
            self._queued_bytes -= sum(len(queue.popleft()) for _ in range(count))
            self._progress.set()
        del self._tasks[topic]

    async def _deliver(self, batch: RawBatch) -> None:
        """One chunk of each partition is in flight at a time, so a retry keeps the order."""
        topic = batch.topic
        if time.monotonic() >= self._look_again.get(topic, 0):
            self._look_again[topic] = time.monotonic() + _METADATA_SECONDS
            await self._recover(topic, None)
        while not (known := self._network.topics.get(topic)) or not known.leaders:
            await self._recover(topic, known and explain_code(known.error))
        self._turn += 1
        hashes = _wire.murmur2(batch.data, batch.key_starts, batch.key_ends)
        numbers = np.where(hashes < 0, self._turn, hashes) % len(known.leaders)
        waiting = {
            Partition(topic, number): deque(_chunks(batch, np.flatnonzero(numbers == number)))
            for number in np.flatnonzero(np.bincount(numbers)).tolist()
        }
        while waiting:
            problems = []
            routes: dict[Address, dict[Partition, deque[Ints]]] = {}
            for partition, chunks in waiting.items():
                if leader := self._network.leader(partition):
                    routes.setdefault(leader, {})[partition] = chunks
                else:
                    problems.append(why_leaderless(self._network, partition))
            sent = (self._produce(address, batch, routes[address]) for address in routes)
            problems += filter(None, await asyncio.gather(*sent))
            waiting = {partition: chunks for partition, chunks in waiting.items() if chunks}
            if problems:
                await self._recover(topic, problems[0])
                if self._has_shrunk(topic, len(known.leaders)):
                    return await self._deliver(batch)
        self._network.report((self, topic), None)
        return None

    def _has_shrunk(self, topic: str, partitions: int) -> bool:
        """Whether the topic was created anew with fewer partitions."""
        return 0 < len(self._network.topics[topic].leaders) < partitions

    async def _produce(
        self, address: Address, batch: RawBatch, waiting: dict[Partition, deque[Ints]]
    ) -> str | None:
        """Send each partition's first chunk. Returns the problem, if one has to be sent again."""
        packed = {each: _pack(batch, chunks[0]).tobytes() for each, chunks in waiting.items()}
        request = partial(Connection.produce, batches=packed, wait_ms=_ACK_WAIT_MS)
        try:
            errors = await self._network.ask(address, request, _ACK_WAIT_MS / 1000 + PATIENCE)
        except KafkaUnavailable as failure:
            return str(failure)
        problem = None
        for partition, error in errors.items():
            if error and error not in _REFUSALS:
                problem = explain_code(error)
                continue
            rows = waiting[partition].popleft()
            if error and len(rows) > 1:
                waiting[partition].extendleft(reversed(np.array_split(rows, 2)))
            elif error:
                self._drop(batch.topic, _REFUSALS[error])
        return problem

    def _drop(self, topic: str, cause: str) -> None:
        self.refused[topic] += 1
        if self.refused[topic] % _LOG_EVERY == 1:
            total = self.refused[topic]
            log.error("Dropping a record that Kafka refuses", topic=topic, cause=cause, total=total)

    async def _recover(self, topic: str, problem: str | None) -> None:
        if problem:
            self._network.report((self, topic), f"cannot write to {topic}: {problem}")
        if problem or self._network.problem:
            await asyncio.sleep(_RETRY_SECONDS)
        with contextlib.suppress(KafkaUnavailable):
            await self._network.refresh([topic])
