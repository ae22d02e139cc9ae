import json
import uuid
from contextlib import suppress
from pathlib import Path

import pytest
from confluent_kafka import Consumer, KafkaException, TopicPartition

from sketchd.checkpoints.format import encode
from sketchd.engine.store import Emptied, Superseded
from sketchd.errors import SketchdError
from sketchd.kafka.cluster import KafkaUnavailable
from sketchd.replicas.lease import ShardLease
from sketchd.replicas.manifest import CHUNK_BYTES
from sketchd.replicas.state_topic import UnusableShard
from tests.support.daemon import sketchd
from tests.support.offline import NOW, Run, plan_of
from tests.support.processes import wait_until
from tests.support.replicas import (
    LARGE,
    Fleet,
    ask,
    bytes_on_disk,
    drop_records,
    state_topic,
    stop_in_mid_write,
)
from tests.support.traffic import CORE_MONITORS, Traffic, shop

COUNT = "monitors: {all: {type: count}}"
STORED = Path(__file__).parents[2] / "sketchd" / "checkpoints" / "stored_topics"
COMPACT = {"cleanup.policy": "compact"}


def fresh_name():
    return f"state-{uuid.uuid4().hex[:12]}"


def always_ours(number):
    return True


def position(shard):
    return shard.streams["events"].tracker.position


async def save(lease, run):
    shard = run.pipeline.shards[0]
    await lease.save(shard, NOW, [*encode(shard, NOW)])


def compacted(kafka, topic):
    """What compaction will leave, as another client reads it."""
    settings = {"group.id": "reader", "enable.partition.eof": True}
    consumer, newest = Consumer({"bootstrap.servers": kafka.bootstrap_servers, **settings}), {}
    consumer.assign([TopicPartition(topic, 0, 0)])
    while not (record := consumer.poll(60)).error():
        newest[record.key().decode()] = record.value()
    consumer.close()
    return {key: value for key, value in newest.items() if value is not None}


@pytest.mark.slow
def test_fifty_megabytes_survive_a_kill_in_mid_write_and_compaction(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    traffic = Traffic(kafka, topic, rate=200)
    with Fleet(tmp_path, kafka, shop(topic, CORE_MONITORS + LARGE), shards=1) as fleet:
        traffic.send(1000)
        replica = fleet.add()
        with traffic:
            replica.wait_until(replica.ready)
            stop_in_mid_write(kafka, fleet.topic, replica.process)
            replica.kill()
            replica.start()
            replica.wait_until(lambda: kafka.ends(fleet.topic)[0] > 900)
        replica.wait_for_records(traffic.sent)
        replica.stop()

        size = ask(kafka, fleet.topic, lambda it: it.manifest(0)).copies[0].chunks * CHUNK_BYTES
        assert size > 50e6
        assert kafka.ends(fleet.topic)[0] * CHUNK_BYTES > 8 * size
        wait_until(lambda: bytes_on_disk(kafka, fleet.topic) < 3.3 * size, 180)

        drop_records(kafka, topic)
        fleet.settle(replica.start())
        found = replica.wait_for_records(traffic.sent)
    traffic.check(found)
    users = len({event["user"] for event in traffic.events})
    assert found.value("sketchd_first_seen_total", result="new") == users
    assert found.total("sketchd_offsets_lost_total") == 0
    assert [len(each["kept"]) for each in replica.events("took up a shard")] == [0, 5, 5]


async def test_restoring_reads_as_little_after_many_checkpoints_as_after_one(kafka, monkeypatch):
    run, name = Run(COUNT), kafka.create_topic(config=COMPACT)  # whose one segment is never cleaned
    async with state_topic(kafka, name) as topic:
        writer, read, ranges = ShardLease(topic, 0, always_ours), topic._read, []
        monkeypatch.setattr(topic, "_read", lambda *a: ranges.append(a[2] - a[1]) or read(*a))
        assert await writer.begin(run.pipeline.plan.installed) is None
        offsets_read = []
        for count in (1, 50):
            for _ in range(count):
                await save(writer, run.feed([{}]))
            ranges.clear()
            writer = ShardLease(topic, 0, always_ours)
            restored = await writer.begin(run.pipeline.plan.installed)
            offsets_read.append((position(restored), sum(ranges)))
    assert offsets_read == [(1, 3), (51, 3)]


async def test_a_former_owner_can_write_nothing_and_a_smaller_checkpoint_leaves_no_chunks(kafka):
    run, ours = Run(COUNT).feed([{}]), {0}
    shard, installed = run.pipeline.shards[0], run.pipeline.plan.installed
    async with state_topic(kafka, fresh_name()) as topic:
        former, owner = ShardLease(topic, 0, ours.__contains__), ShardLease(topic, 0, always_ours)
        await former.begin(installed)
        await former.save(shard, NOW, [bytes(3 * CHUNK_BYTES)])
        await save(former, run)

        def failing():
            yield bytes(5 * CHUNK_BYTES)
            raise KafkaUnavailable

        with pytest.raises(KafkaUnavailable):
            await former.save(shard, NOW, failing())
        assert position(await owner.begin(installed)) == 1
        await save(owner, run.feed([{}]))

        ours.clear()
        with pytest.raises(SketchdError, match="has not confirmed"):
            await save(former, Run(COUNT))
        await save(owner, run.feed([{}]))
        # Even if it wrongly believes that the shard is its own, it can only cause a reload.
        ours.add(0)
        with pytest.raises(Superseded):
            await save(former, Run(COUNT))
        with pytest.raises(Superseded):
            await save(owner, run.feed([{}]))
        assert position(await ShardLease(topic, 0, always_ours).begin(installed)) == 3
    assert compacted(kafka, topic.name).keys() == {"manifest", "chunk/0/0", "chunk/1/0"}


async def test_damage_falls_back_one_checkpoint_and_is_never_taken_for_an_empty_shard(kafka):
    run = Run(COUNT).feed([{}])
    shard, installed = run.pipeline.shards[0], run.pipeline.plan.installed
    async with state_topic(kafka, fresh_name()) as topic:
        lease = ShardLease(topic, 0, always_ours)
        await lease.begin(installed)
        await save(lease, run)
        await lease.save(shard, NOW, [b"rot"])
        lease = ShardLease(topic, 0, always_ours)
        assert position(await lease.begin(installed)) == 1
        await lease.save(shard, NOW, [b"rot"])
        with pytest.raises(UnusableShard, match=f"partition 0 of {topic.name} is damaged"):
            await ShardLease(topic, 0, always_ours).begin(installed)
        kafka.produce(topic.name, [{"key": b"manifest", "value": b'{"format": 3}'}])
        with pytest.raises(UnusableShard, match="written by a newer sketchd"):
            await ShardLease(topic, 0, always_ours).begin(installed)


@pytest.mark.parametrize("file", sorted(STORED.glob("*.json")), ids=lambda file: file.stem)
async def test_the_records_of_every_release_still_open(kafka, file):
    """A stored file must never change or go. Its records are in order from offset 0."""
    stored = json.loads(file.read_text())
    records = [
        {"key": key.encode(), "value": text if key == "manifest" else text and bytes.fromhex(text)}
        for key, text in stored["records"]
    ]
    async with state_topic(kafka, fresh_name()) as topic:
        kafka.produce(topic.name, records)
        manifest = await topic.manifest(0)
        shard, time = await topic.restore(0, manifest, plan_of(stored["configuration"]).installed)
    assert (position(shard), time, [*shard.monitors]) == (5, NOW + 30_000, ["all"])
    assert [each.offset for each in manifest.progress] == [5]
    assert all(copy.segments for copy in manifest.copies) == (file.stem != "v1")
    run = Run(stored["configuration"], now=time)
    run.pipeline.adopt(shard)
    assert run.value("sketchd_events_total") == run.value("sketchd_window_events") == 5


def test_a_topic_that_will_not_do_is_explained_and_left_alone(kafka, tmp_path):
    def refusal(topic, shards):
        before = kafka.ends(topic)
        with Fleet(tmp_path, kafka, shop("absent"), shards, topic=topic) as fleet:
            result = sketchd("run", fleet.prepare().config)
        assert (result.returncode, "Traceback" in result.stderr) == (1, False)
        assert kafka.ends(topic) == before
        return result.stderr

    wrong = {"cleanup.policy": "compact,delete", "max.message.bytes": 100_000}
    message = refusal(kafka.create_topic(partitions=2, config=wrong), shards=4)
    assert "it has 2 partitions, and 4 shards need one each" in message
    assert "its cleanup.policy is compact,delete" in message
    assert "its max.message.bytes is too small" in message

    foreign = kafka.create_topic(config=COMPACT)
    kafka.produce(foreign, [{"key": b"customer-1", "value": b"{}"}])
    assert "holds records that are not checkpoints" in refusal(foreign, shards=1)


def test_a_deleted_state_topic_is_filled_again_and_added_partitions_add_no_shards(kafka, tmp_path):
    topic = kafka.create_topic(partitions=4)
    traffic = Traffic(kafka, topic)
    traffic.send(2000)
    with Fleet(tmp_path, kafka, shop(topic), shards=2) as fleet:
        worker, view = fleet.add("worker"), fleet.add("view")
        view.wait_for_records(traffic.sent)
        kafka.admin.delete_topics([fleet.topic])[fleet.topic].result(60)
        # Deletion takes a moment, in which a checkpoint could still reach the old topic.
        worker.wait_until(lambda: worker.events("the state topic was re-created"))
        traffic.send(2000)
        traffic.check(view.wait_for_records(traffic.sent))
        assert len(worker.events("took up a shard")) == 2
        worker.stop()

    kafka.add_partitions(fleet.topic, 4)
    with Fleet(tmp_path, kafka, shop(topic), shards=4, topic=fleet.topic) as raised:
        result = sketchd("run", raised.prepare().config)
    assert result.returncode == 1
    assert "holds 2 shards, and checkpoint.shards is 4" in result.stderr


@pytest.mark.parametrize("made_by", ["the replica", "another", "the stop itself"])
def test_a_stop_fills_a_state_topic_that_has_only_just_been_made_again(kafka, tmp_path, made_by):
    topic = kafka.create_topic(partitions=2)
    traffic = Traffic(kafka, topic)
    traffic.send(1000)
    with Fleet(tmp_path, kafka, shop(topic), shards=2, interval="1h") as fleet:
        replica = fleet.add()
        replica.wait_for_records(traffic.sent)
        replica.wait_until(lambda: min(kafka.ends(fleet.topic).values()) > 0)
        kafka.delete_topic(fleet.topic)
        if made_by == "the replica":
            replica.wait_until(lambda: len(replica.events("created the state topic")) == 2)
        elif made_by == "another":
            with suppress(KafkaException):  # the replica may have been quicker
                kafka.create_topic(fleet.topic, 2, config=COMPACT)
        replica.stop()

        drop_records(kafka, topic)
        traffic.check(replica.start().wait_for_records(traffic.sent))


@pytest.mark.parametrize("noticed", [True, False], ids=["by its id", "by its offsets"])
async def test_an_idle_shard_writes_no_manifest_for_chunks_that_are_gone(
    kafka, monkeypatch, noticed
):
    run = Run(COUNT).feed([{}])
    shard, installed = run.pipeline.shards[0], run.pipeline.plan.installed
    async with state_topic(kafka, fresh_name()) as topic:
        lease = ShardLease(topic, 0, always_ours)
        await lease.begin(installed)
        await save(lease, run)
        await lease._reclaim()  # a new epoch, whose first record any log takes
        kafka.delete_topic(topic.name)
        kafka.create_topic(topic.name, config=COMPACT)
        if not noticed:
            monkeypatch.setattr(topic, "prepare", topic.exists)

        for _ in range(2):
            with pytest.raises(Emptied):
                await lease.save(shard, NOW, None)
        assert await topic.manifest(0) is None

        await save(lease, run)
        restored = ShardLease(topic, 0, always_ours)
        assert position(await restored.begin(installed)) == 1
        assert len((await topic.manifest(0)).copies) == 1
