"""Records are copied unchanged, in order, and wait for a topic that is not there yet."""

import asyncio

import numpy as np
from structlog.testing import capture_logs

from sketchd.kafka.batch import Partition, RawBatch
from tests.support.reading import Reading, eventually


async def test_copies_keep_their_content_order_and_the_java_producers_partition(kafka, cluster):
    source, target, twin = (kafka.create_topic(partitions=count) for count in (1, 3, 3))
    written = [
        {"key": b"key %d" % (n % 50), "value": b"%0900d" % n if n % 7 else None}
        | {"timestamp": 10**12 - n, "headers": [("n", b"%d" % n)] * (n % 3)}
        for n in range(20_000)
    ]
    kafka.produce(source, written)
    placed = [each | {"partition": -1} for each in written[::2]]
    kafka.produce(twin, placed, config={"partitioner": "murmur2"})
    reader, producer = cluster.reader(), cluster.producer()
    reader.assign({Partition(source, 0): 0}, await cluster.describe([source]))

    while reader.positions[Partition(source, 0)] < len(written):
        for batch in await reader.read():
            await producer.send(target, batch, np.flatnonzero(batch.offsets % 2 == 0))
    await producer.flush()

    ends = kafka.ends(twin)
    assert kafka.ends(target) == ends
    copied, expected = [await (await Reading(cluster, t).seek()).to(ends) for t in (target, twin)]
    assert copied.records == expected.records


async def test_a_missing_topic_holds_the_sender_back_until_it_is_created(kafka, cluster):
    producer = cluster.producer()
    values = [bytes([n]) * 100_000 for n in range(100)]
    batch = RawBatch.of_values(Partition("source", 0), 0, values, 1000)
    await producer.send("created-late", batch, np.arange(100))
    held = asyncio.create_task(producer.send("created-late", batch, np.arange(1)))
    flushed = asyncio.create_task(producer.flush())

    await eventually(lambda: cluster.problem == "cannot write to created-late: it does not exist")
    assert not held.done() and not flushed.done()
    kafka.create_topic("created-late")
    await asyncio.gather(held, flushed)
    await producer.flush()

    reading = await (await Reading(cluster, "created-late").seek()).to({0: 101})
    assert reading.values() == [*values, values[0]]
    assert cluster.up


async def test_only_the_record_that_a_topic_can_never_take_is_dropped_and_counted(kafka, cluster):
    topic = kafka.create_topic(config={"max.message.bytes": 1000})
    values = [b"%0300d" % n for n in range(20)]
    batch = RawBatch.of_values(Partition("source", 0), 0, [*values, bytes(2000), *values], 1000)
    producer = cluster.producer()

    with capture_logs() as logs:
        await producer.send(topic, batch, np.arange(len(batch)))
        await producer.flush()

    assert (await (await Reading(cluster, topic).seek()).to({0: 40})).values() == values * 2
    assert producer.refused == {topic: 1}
    assert "max.message.bytes" in logs[0]["cause"]
