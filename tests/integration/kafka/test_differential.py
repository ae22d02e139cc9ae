"""The reader gives what was written, and what librdkafka's consumer gives, in every version."""

import random
import uuid

import pytest
from aiokafka import AIOKafkaProducer
from confluent_kafka import Producer

from sketchd.kafka.batch import Partition
from sketchd.kafka.settings import KafkaSettings
from tests.support.kafka_versions import speaking_at_most
from tests.support.processes import wait_until
from tests.support.reading import Reading, Record, stock_read

CODECS = ["none", "gzip", "snappy", "lz4", "zstd"]


def varied(count, seed):
    chance = random.Random(seed)
    values = [None, b"", b"a" * 70_000, chance.randbytes(3000), *[b'{"user": "u%d"}'] * 60]
    headers = [[], [], [("trace", b"\xff\x00"), ("é", None), ("trace", b"")]]
    for _ in range(count):
        value = chance.choice(values)
        yield {
            "key": chance.choice([None, b"", b"k%d" % chance.randrange(1000)]),
            "value": value % chance.randrange(10**6) if value and value[:3] == b'{"u' else value,
            "headers": chance.choice(headers),
            "timestamp": chance.randrange(1, 2 * 10**12),
        }


def as_records(written):
    return [
        Record(
            offset,
            each["timestamp"],
            each["key"],
            each["value"],
            [(key.encode(), value) for key, value in each["headers"]],
        )
        for offset, each in enumerate(written)
    ]


async def read_both_ways(cluster, topic, ends, positions=None):
    ours = await (await Reading(cluster, topic).seek(positions)).to(ends)
    servers = ",".join(cluster.settings.bootstrap_servers)
    assert ours.records == stock_read(servers, topic, positions or dict.fromkeys(ends, 0))
    assert not ours.lost
    return ours


async def test_every_codec_from_two_clients_reads_the_same(kafka, cluster):
    topic = kafka.create_topic(partitions=len(CODECS))
    written = {number: list(varied(1200, number)) for number in range(len(CODECS))}
    for number, codec in enumerate(CODECS):
        records = written[number]
        kafka.produce(topic, records[:900], number, codec)
        kafka.produce(topic, records[900:950], number, codec, {"batch.num.messages": 1})
        # aiokafka frames snappy as Java does, and librdkafka does not.
        compression = None if codec == "none" else codec
        async with AIOKafkaProducer(
            bootstrap_servers=kafka.bootstrap_servers, compression_type=compression
        ) as producer:
            for each in records[950:]:
                key = each["key"] = each["key"] or b"key"
                stamp, headers = each["timestamp"], each["headers"]
                await producer.send(topic, each["value"], key, number, stamp, headers)

    middles = dict.fromkeys(written, 7)
    reading = await read_both_ways(cluster, topic, kafka.ends(topic), middles)

    assert reading.records == {number: as_records(each)[7:] for number, each in written.items()}


@pytest.mark.parametrize("codec", CODECS[1:])
async def test_batches_that_the_broker_compressed_and_stamped_read_the_same(kafka, cluster, codec):
    config = {"compression.type": codec, "message.timestamp.type": "LogAppendTime"}
    topic = kafka.create_topic(config=config)
    written = [each | {"timestamp": 1000} for each in varied(500, codec)]
    kafka.produce(topic, written, compression="none")

    reading = await read_both_ways(cluster, topic, {0: 500})

    assert reading.values() == [each["value"] for each in written]
    assert min(record.timestamp for record in reading.records[0]) > 10**12


async def test_only_committed_transactions_are_read_and_markers_move_the_position(
    kafka, cluster, connect
):
    topic = kafka.create_topic()
    producers = [
        kafka.producer({"transactional.id": uuid.uuid4().hex, "compression.type": codec})
        for codec in ("lz4", "zstd")
    ]
    for producer in producers:
        producer.list_topics(topic)
        producer.init_transactions(60)
    committed = []
    for turn, outcomes in enumerate([(True, False), (False, False), (True, True), (False, True)]):
        for producer in producers:
            producer.begin_transaction()
        for part in range(2):
            for producer, commits in zip(producers, outcomes, strict=True):
                values = [b"%d %d %d %d" % (turn, part, commits, n) for n in range(20)]
                for value in values:
                    producer.produce(topic, value)
                producer.flush()
                committed += values * commits
        for producer, commits in zip(producers, outcomes, strict=True):
            (producer.commit_transaction if commits else producer.abort_transaction)(60)
    stable = 4 * (80 + 2)
    wait_until(lambda: kafka.ends(topic) == {0: stable})
    producers[0].begin_transaction()
    producers[0].produce(topic, b"still open")
    producers[0].flush()
    kafka.produce(topic, [b"behind the open one"])

    reading = await read_both_ways(cluster, topic, {0: stable})
    inside_an_aborted_one = await read_both_ways(cluster, topic, {0: stable}, {0: 65})

    assert reading.values() == committed
    assert inside_an_aborted_one.values() == committed[40:]
    for version in range(4, 14):
        with speaking_at_most(fetch=version, metadata=version, list_offsets=version - 2):
            older = connect(kafka.settings())
            again = await (await Reading(older, topic).seek({0: 65}, {})).to({0: stable})
        assert again.values() == committed[40:], version
    partition = Partition(topic, 0)
    assert await cluster.high_watermarks([partition]) == {partition: stable + 2}
    assert reading.reader.ends == await cluster.log_ends([partition]) == {partition: stable}
    producers[0].abort_transaction(60)
    await reading.to({0: stable + 3})
    assert reading.values() == [*committed, b"behind the open one"]


async def test_compacted_gaps_and_tombstones_read_the_same_and_are_no_loss(kafka, cluster):
    config = {"cleanup.policy": "compact", "segment.ms": 1, "min.cleanable.dirty.ratio": 0.001}
    topic = kafka.create_topic(config=config)
    chance = random.Random(0)
    written = [
        {"key": b"%d" % chance.randrange(150), "value": chance.choice([None, b"v", b"w"])}
        | {"timestamp": 10**12 + n, "headers": []}
        for n in range(600)
    ]
    for codec, start in zip(CODECS[1:], range(0, 600, 150), strict=True):
        kafka.produce(topic, written[start : start + 150], 0, codec, {"batch.num.messages": 25})
    kafka.produce(topic, [{"key": b"closes the segment", "value": b""}])
    survivors = sorted({record.key: record for record in as_records(written)}.values())
    assert None in [record.value for record in survivors]

    while (await (await Reading(cluster, topic).seek()).to({0: 601})).records[0][:-1] != survivors:
        pass
    reading = await read_both_ways(cluster, topic, {0: 601})

    assert reading.records[0][:-1] == survivors
    assert not reading.lost


async def test_the_broker_inside_librdkafka_can_be_read(connect):
    mock = Producer({"test.mock.num.brokers": 1, "compression.type": "lz4", "log_level": 0})
    (broker,) = mock.list_topics("demo", 30).brokers.values()
    written = list(varied(200, "mock"))
    for each in written:
        mock.produce("demo", partition=0, **each)
    assert mock.flush(30) == 0
    cluster = connect(KafkaSettings(bootstrap_servers=f"{broker.host}:{broker.port}"))

    reading = await read_both_ways(cluster, "demo", {0: 200}, {0: 0})

    assert reading.records[0] == as_records(written)
    partition = Partition("demo", 0)
    assert await cluster.log_starts([partition]) == {partition: 0}
    await cluster.commit({partition: 200})
