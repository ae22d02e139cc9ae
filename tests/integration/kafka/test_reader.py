"""The Reader's contract, and the traps that aiokafka's own consumer falls into."""

import asyncio
import contextlib
import random
import time
from types import SimpleNamespace

import pytest

from sketchd.kafka.batch import Partition
from sketchd.kafka.cluster import KafkaUnavailable, TopicInfo
from sketchd.kafka.protocol import connection
from sketchd.kafka.protocol.unpacker import ENOUGH_BYTES
from sketchd.kafka.read import source
from tests.support.reading import Reading, eventually
from tests.support.record_batches import batches_in, sealed


def numbered(start, end):
    return [b"record %d" % number for number in range(start, end)]


def segment_of(kafka, topic):
    (segment,) = (kafka.brokers[0].data / f"{topic}-0").glob("*.log")
    return segment


def overwrite(kafka, topic, old, new):
    segment = segment_of(kafka, topic)
    with segment.open("r+b") as file:
        file.seek(segment.read_bytes().index(old))
        file.write(new)


async def test_offsets_are_found_by_time_and_committed_for_lag_tools(kafka, connect):
    cluster = connect(kafka.settings(group_id="lag-tools"))
    topic = kafka.create_topic(partitions=2)
    kafka.produce(topic, [{"value": b"", "timestamp": 1000 * n} for n in range(1, 11)], 0)
    kafka.delete_records(topic, 0, 2)
    full, empty = both = [Partition(topic, 0), Partition(topic, 1)]

    assert await cluster.log_starts(both) == {full: 2, empty: 0}
    assert await cluster.log_ends(iter(both)) == {full: 10, empty: 0}
    for moment, offset in [(-1, 2), (5000, 4), (5001, 5), (10_001, 10)]:
        assert await cluster.offsets_at(both, moment) == {full: offset, empty: 0}
    await cluster.commit({full: 7})
    assert kafka.committed("lag-tools", topic) == {0: 7}


async def test_a_missing_topic_is_neither_created_nor_asked_for_in_a_spin(
    kafka, cluster, monkeypatch
):
    topic = kafka.create_topic()
    reading = await Reading(cluster, topic).seek()
    kafka.delete_topic(topic)
    assert await cluster.describe([topic]) == {}
    asked = []
    metadata = connection.Connection.metadata
    monkeypatch.setattr(
        connection.Connection, "metadata", lambda *args: asked.append(1) or metadata(*args)
    )

    start = time.monotonic()
    await reading.read()
    await reading.read()

    assert len(asked) <= 2 + 2 * (time.monotonic() - start)
    assert cluster.up
    assert topic not in kafka.admin.list_topics(timeout=60).topics


async def test_offsets_of_a_missing_topic_fail_with_the_cause(cluster, monkeypatch):
    monkeypatch.setattr("sketchd.kafka.offsets.PATIENCE", 0.3)

    with pytest.raises(KafkaUnavailable, match="partition 0 of nowhere: it does not exist"):
        await cluster.log_ends([Partition("nowhere", 0)])


async def test_adding_a_partition_moves_no_other(kafka, cluster):
    topic = kafka.create_topic()
    kafka.produce(topic, numbered(0, 10))
    reading = await (await Reading(cluster, topic).seek()).to({0: 10})

    kafka.add_partitions(topic, 2)
    assert (await cluster.describe([topic]))[topic].partitions == 2
    kafka.produce(topic, numbered(10, 20), 0)
    kafka.produce(topic, numbered(0, 5), 1)
    await (await reading.seek({0: 10, 1: 0})).to({0: 20, 1: 5})

    assert (reading.values(0), reading.values(1)) == (numbered(0, 20), numbered(0, 5))


async def test_what_retention_removed_is_a_loss_and_a_position_past_the_end_a_divergence(
    kafka, cluster
):
    topic = kafka.create_topic(partitions=2)
    for number in (0, 1):
        kafka.produce(topic, numbered(0, 100), number)
    kafka.delete_records(topic, 0, 40)

    reading = await (await Reading(cluster, topic).seek({0: 10, 1: 500})).to({0: 100, 1: 500})
    await reading.until(reading.divergences)

    assert reading.lost == {0: [(offset, "retention") for offset in range(10, 40)]}
    assert reading.values() == numbered(40, 100)
    assert reading.divergences() == {1: 100}
    await (await reading.seek({0: 100, 1: 90})).to({0: 100, 1: 100})
    assert (reading.values(1), reading.divergences()) == (numbered(90, 100), {})


async def test_a_recreated_topic_is_never_read_at_the_offsets_of_the_old_one(kafka, cluster):
    topic = kafka.create_topic()
    kafka.produce(topic, [b"old"] * 10)
    reading = await (await Reading(cluster, topic).seek()).to({0: 10})
    before = await cluster.describe([topic])

    kafka.delete_topic(topic)
    kafka.produce(kafka.create_topic(topic), [b"new"] * 50)
    await reading.read()
    await reading.read()

    assert reading.values() == [b"old"] * 10
    assert (await cluster.describe([topic]))[topic].id != before[topic].id
    await (await reading.seek()).to({0: 50})
    assert reading.values() == [b"old"] * 10 + [b"new"] * 50


async def test_a_batch_with_a_bad_checksum_is_a_loss_and_nothing_around_it_is(kafka, cluster):
    topic = kafka.create_topic(partitions=2)
    for start in (0, 4, 8):
        kafka.produce(topic, numbered(start, start + 4), 0, "none", {"linger.ms": 5000})
    kafka.produce(topic, numbered(0, 12), 1)
    overwrite(kafka, topic, b"record 5", b"damage")

    reading = await (await Reading(cluster, topic).seek()).to({0: 12, 1: 12})

    assert reading.lost == {0: [(offset, "corrupt") for offset in range(4, 8)]}
    assert reading.values(0) == numbered(0, 4) + numbered(8, 12)
    assert reading.values(1) == numbered(0, 12)


async def test_a_header_key_that_is_not_utf8_is_read(kafka, cluster):
    topic = kafka.create_topic()
    kafka.produce(topic, [b"before", {"value": b"odd", "headers": [("kk", b"v")]}], 0, "none")
    sound = batches_in(segment_of(kafka, topic).read_bytes())[-1]
    overwrite(kafka, topic, sound, sealed(sound.replace(b"\4kk", b"\4\xff\xfe")))
    kafka.produce(topic, [b"after"])

    reading = await (await Reading(cluster, topic).seek()).to({0: 3})

    assert reading.records[0][1].headers == [(b"\xff\xfe", b"v")]
    assert reading.values() == [b"before", b"odd", b"after"]


async def test_a_batch_in_an_unknown_codec_is_a_loss(kafka, cluster):
    topic = kafka.create_topic()
    for value in (b"before", b"odd", b"after"):
        kafka.produce(topic, [value], 0, "none")
    sound = batches_in(segment_of(kafka, topic).read_bytes())[1]
    overwrite(kafka, topic, sound, sealed(sound[:22] + b"\7" + sound[23:]))

    reading = await (await Reading(cluster, topic).seek()).to({0: 3})

    assert (reading.values(), reading.lost) == ([b"before", b"after"], {0: [(1, "corrupt")]})


async def test_a_topic_with_no_id_is_fetched_by_name(kafka, cluster):
    topic = kafka.create_topic()
    kafka.produce(topic, numbered(0, 10))
    reading = Reading(cluster, topic)
    reading.positions = {0: 0}
    reading.reader.assign({Partition(topic, 0): 0}, {topic: TopicInfo(None, 1)})

    assert (await reading.to({0: 10})).values() == numbered(0, 10)


async def test_a_backlog_is_read_fairly_by_shard_in_bounded_batches(kafka, cluster):
    topic = kafka.create_topic(partitions=4)
    chance = random.Random(0)
    values = (chance.randbytes(10_000) for _ in range(4000))
    # A partition's turn is a number of record batches, whose sizes must not be left to timing.
    alike = {"batch.num.messages": 25, "linger.ms": 60_000}
    kafka.produce(topic, values, compression="none", config=alike)
    reading = await Reading(cluster, topic, shard_of=lambda each: each.number % 2).seek()

    await reading.read()
    await eventually(lambda: not reading.reader._fetcher._backlog.has_room.is_set())
    fetched = sum(feed.fetched for feed in reading.reader._assignment.feeds.values())
    assert (fetched - sum(reading.positions.values())) * 10_000 <= 2 * source.RESPONSE_BYTES
    await reading.until(lambda: 1000 in reading.positions.values())
    assert min(reading.positions.values()) >= 500
    await reading.to(dict.fromkeys(range(4), 1000))

    assert all(len({number % 2 for number in numbers}) == 1 for numbers, _ in reading.shapes)
    assert max(size for _, size in reading.shapes) <= ENOUGH_BYTES + (1 << 20)


async def test_cancelling_reads_and_seeking_under_them_leaves_no_gap_or_overlap(kafka, cluster):
    topic = kafka.create_topic(partitions=2)
    for number in (0, 1):
        kafka.produce(topic, numbered(0, 3000), number, config={"batch.num.messages": 100})
    reading = await Reading(cluster, topic).seek()
    topics = await cluster.describe([topic])
    chance = random.Random(0)

    for _ in range(30):
        read = asyncio.create_task(reading.read())
        await asyncio.wait([read], timeout=chance.choice([0, 0.002, 0.05]))
        reading.positions[0] = restart = chance.randrange(3000)
        reading.records[0].clear()
        reading.reader.assign(
            {Partition(topic, n): at for n, at in reading.positions.items()}, topics
        )
        await asyncio.wait([read], timeout=chance.choice([0, 0.05]))
        read.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await read
    await reading.to({0: 3000, 1: 3000})

    assert (reading.values(0), reading.values(1)) == (numbered(restart, 3000), numbered(0, 3000))


@pytest.mark.parametrize(
    "batch_bytes",
    [
        140_000,
        pytest.param(16_000, marks=pytest.mark.slow),
        pytest.param(900_000, marks=pytest.mark.slow),
    ],
)
async def test_a_backlog_is_fetched_little_more_than_once(kafka, cluster, monkeypatch, batch_bytes):
    """A broker cuts the last batch of each partition's portion short, and sends it again."""
    partitions = 24 if batch_bytes < 500_000 else 4
    topic, value = kafka.create_topic(partitions=partitions), bytes(2000)
    sizes = {"batch.size": batch_bytes, "linger.ms": 5000}
    kafka.produce(topic, [value] * 48_000, compression="none", config=sizes)
    stored = sum(file.stat().st_size for file in kafka.brokers[0].data.glob(f"{topic}-*/*.log"))
    fetched, decode = [], source.decode_response
    monkeypatch.setattr(
        source, "decode_response", lambda *a: fetched.append(len(a[1])) or decode(*a)
    )
    reader, ends = (
        cluster.reader(),
        await cluster.log_ends(Partition(topic, n) for n in range(partitions)),
    )

    reader.assign(dict.fromkeys(ends, 0), await cluster.describe([topic]))
    while reader.positions != ends:
        await reader.read()

    assert stored <= sum(fetched) <= 1.15 * stored
    kafka.delete_topic(topic)


async def test_steady_traffic_is_fetched_about_once_a_second_and_a_backlog_at_once(
    kafka, cluster, monkeypatch
):
    pauses, topic = [], kafka.create_topic()
    sleep, producer = asyncio.sleep, kafka.producer({"linger.ms": 0})

    async def pause(seconds):
        """Takes no time, and a record arrives during each of the first ten."""
        pauses.append(seconds)
        if len(pauses) <= 10:
            producer.produce(topic, b"trickle")
            producer.flush()
        await sleep(0)

    kafka.produce(topic, [bytes(100_000)] * 150, compression="none")
    monkeypatch.setattr(source, "asyncio", SimpleNamespace(sleep=pause, timeout=asyncio.timeout))
    monkeypatch.setattr(source, "time", SimpleNamespace(monotonic=lambda: 0.0))
    await (await Reading(cluster, topic).seek()).to({0: 160})

    assert pauses[:10] == [0.125, 0.25, 0.25, 0.5, *[1] * 6]
