"""Drives a Reader as the engine does, and holds every batch to the Reader's contract."""

import asyncio
import time
from collections import defaultdict
from typing import NamedTuple

from aiokafka.record.util import decode_varint
from confluent_kafka import Consumer, KafkaError, TopicPartition

from sketchd.kafka.batch import ABSENT, Partition


class Record(NamedTuple):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list


def _headers(wire):
    if not wire:
        return []
    count, at = decode_varint(bytearray(wire), 0)
    parts = []
    for _ in range(2 * count):
        size, at = decode_varint(bytearray(wire), at)
        parts.append(None if size < 0 else wire[at : at + size])
        at += max(size, 0)
    return list(zip(parts[::2], parts[1::2], strict=True))


def records_of(batch):
    data = batch.data.tobytes()

    def stretches(starts, ends):
        pairs = zip(starts.tolist(), ends.tolist(), strict=True)
        return [None if start == ABSENT else data[start:end] for start, end in pairs]

    return list(
        map(
            Record,
            batch.offsets.tolist(),
            batch.timestamps.tolist(),
            stretches(batch.key_starts, batch.key_ends),
            stretches(batch.value_starts, batch.value_ends),
            map(_headers, stretches(batch.header_starts, batch.header_ends)),
        )
    )


def stock_read(servers, topic, positions):
    """What librdkafka's consumer reads from these offsets to the end, by partition number."""
    settings = {"group.id": "stock", "enable.partition.eof": True, "enable.auto.commit": False}
    consumer = Consumer({"bootstrap.servers": servers, "fetch.wait.max.ms": 10, **settings})
    consumer.assign([TopicPartition(topic, *each) for each in positions.items()])
    records, reading = {number: [] for number in positions}, set(positions)
    while reading:
        message = consumer.poll(90)
        if message.error():
            assert message.error().code() == KafkaError._PARTITION_EOF, message.error()
            reading.discard(message.partition())
        else:
            headers = [(key.encode(), value) for key, value in message.headers() or ()]
            fields = message.timestamp()[1], message.key(), message.value(), headers
            records[message.partition()].append(Record(message.offset(), *fields))
    consumer.close()
    return records


async def eventually(condition, timeout=90):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {condition}"
        await asyncio.sleep(0.05)
    return value


class Reading:
    """``records`` and ``lost`` are by partition number, of one topic."""

    def __init__(self, cluster, topic, **options):
        self.cluster, self.topic = cluster, topic
        self.reader = cluster.reader(**options)
        self.records = defaultdict(list)
        self.lost = defaultdict(list)
        self.shapes = []
        self.positions = {}
        self.lineages = {}

    async def seek(self, positions=None, lineages=None):
        """Assign these offsets, by default the first of every partition."""
        topics = await self.cluster.describe([self.topic])
        self.positions = dict(positions or dict.fromkeys(range(topics[self.topic].partitions), 0))
        self.reader.assign(
            {Partition(self.topic, n): at for n, at in self.positions.items()}, topics, lineages
        )
        return self

    async def read(self):
        for batch in await self.reader.read():
            records = records_of(batch)
            assert [row for span in batch.spans for row in span.rows] == list(range(len(batch)))
            assert len({span.partition for span in batch.spans}) == len(batch.spans)
            self.shapes.append(([span.partition.number for span in batch.spans], len(batch.data)))
            for span in batch.spans:
                number = span.partition.number
                assert self.positions[number] == span.start < span.end
                assert all(span.start <= records[row].offset < span.end for row in span.rows)
                self.positions[number] = span.end
                self.lineages[span.partition] = span.lineage
                self.records[number] += [records[row] for row in span.rows]
                if span.lost:
                    self.lost[number] += [(at, span.lost) for at in range(span.start, span.end)]
        assert {each.number: at for each, at in self.reader.positions.items()} == self.positions

    async def until(self, condition, timeout=90):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, (self.positions, self.cluster.problem)
            await self.read()
        return self

    async def to(self, ends):
        return await self.until(lambda: self.positions == ends)

    def values(self, number=0):
        return [record.value for record in self.records[number]]

    def divergences(self):
        return {each.number: found.offset for each, found in self.reader.diverged.items()}
