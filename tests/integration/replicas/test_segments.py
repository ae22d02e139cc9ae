"""Lasting panes in the state topic."""

import asyncio
import uuid
from types import SimpleNamespace

import pytest

from sketchd.checkpoints.directory import Directory
from sketchd.checkpoints.format import encode
from sketchd.engine.store import Emptied
from sketchd.kafka.cluster import KafkaUnavailable
from sketchd.replicas.follower import Follower
from sketchd.replicas.lease import ShardLease
from sketchd.replicas.manifest import CHUNK_BYTES, StoredSegment, segments_of
from sketchd.replicas.migration import migrate
from sketchd.replicas.state_topic import UnusableShard
from tests.support.history import History, check_cost_follows_change, check_size_is_bounded, panes
from tests.support.offline import plan_of
from tests.support.replicas import TopicReader, state_topic


class InTopic:
    def __init__(self, topic, reader):
        self.topic, self.reader = topic, reader
        self.lease = ShardLease(topic, 0, lambda _: True)

    async def save(self, run):
        shard, before = run.shard.copy(), self.reader.bytes_read
        await self.lease.save(shard, run.now, [*encode(shard, run.now, self.lease.segments())])
        self.reader.read_checkpoint()
        return self.reader.bytes_read - before

    async def load(self, run):
        self.lease = ShardLease(self.topic, 0, lambda _: True)
        return await self.lease.begin(run.pipeline.plan.installed)

    async def size(self):
        copies = (await self.topic.manifest(0)).copies
        needed = {key.decode() for copy in copies for key in copy.keys}
        assert self.reader.compacted.keys() == {"manifest", *needed}
        return sum(map(len, self.reader.compacted.values()))


@pytest.fixture
async def store(kafka):
    async with state_topic(kafka, f"state-{uuid.uuid4().hex[:12]}") as topic:
        with TopicReader(kafka, topic.name) as reader:
            store = InTopic(topic, reader)
            assert await store.load(History()) is None
            yield store


async def test_a_checkpoint_costs_what_changed_however_long_the_history(store):
    await check_cost_follows_change(store)
    assert max(each.chunks for each in (await store.topic.manifest(0)).copies[0].segments) > 1


async def test_what_compaction_leaves_stays_bounded_as_panes_age(store):
    await check_size_is_bounded(store)


async def test_a_follower_fetches_each_segment_once_and_none_that_is_set_aside(store, monkeypatch):
    await store.save(run := History(days=20))
    run.edit(run.yaml.replace("type: top", "type: top, where: {item: {ne: x}}"))
    aside = segments_of((await store.topic.manifest(0)).copies)
    fetch, fetched, offered = store.topic.fetch, [], []
    monkeypatch.setattr(store.topic, "fetch", lambda *a: fetched.append(a[1]) or fetch(*a))
    view = SimpleNamespace(offer=lambda shard, _: offered.append(shard))
    follower = Follower(store.topic, run.pipeline, SimpleNamespace(call=asyncio.to_thread), view)
    for _ in range(10):
        await store.save(run.hours(3))
        await follower._follow(0, (await store.topic.ends([0]))[0])
        assert (panes(offered[-1]), offered[-1].set_aside) == (panes(run.shard), [])
    segments = [each.number for each in fetched if isinstance(each, StoredSegment)]
    assert len({*segments}) == len(segments) > 5
    assert aside and not aside.keys() & segments

    run.pipeline.adopt(await store.load(run))
    assert panes(run.edit(run.yaml).shard)[0] in panes(History(days=20).shard)


async def test_a_failed_write_leaves_the_last_checkpoint_and_no_segment(store):
    await store.save(run := History(days=20))
    earlier, shard = panes(run.shard), run.day().day().day().day().shard
    b"".join(encode(shard, run.now, segments := store.lease.segments()))
    assert segments.new

    def failing():
        yield bytes(CHUNK_BYTES)
        raise KafkaUnavailable

    with pytest.raises(KafkaUnavailable):
        await store.lease.save(shard, run.now, failing())
    installed, manifest = run.pipeline.plan.installed, await store.topic.manifest(0)
    assert panes((await store.topic.restore(0, manifest, installed))[0]) == earlier
    await store.save(run)
    assert await store.size()
    assert panes(await store.load(run)) == panes(run.shard)


@pytest.mark.parametrize("harm", ["damaged", "missing"])
async def test_a_bad_segment_costs_one_checkpoint_and_is_never_taken_for_no_state(store, harm):
    async def save_badly():
        shard = run.day().day().day().day().shard
        pieces = [*encode(shard, run.now, segments := store.lease.segments())]
        (number,) = segments.new
        if harm == "damaged":
            segments.new[number].reverse()
        else:
            segments.used.remove(number)
            segments.new.clear()
        await store.lease.save(shard, run.now, pieces)

    await store.save(run := History(days=20))
    earlier = panes(run.shard)
    await save_badly()
    (heir := History()).pipeline.adopt(await store.load(run))
    assert panes(heir.shard) == earlier
    await store.save(heir)
    assert panes(await store.load(run)) == earlier

    await save_badly()
    await save_badly()
    with pytest.raises(UnusableShard, match=r"is damaged: .*segment [0-9a-f]{16}"):
        await store.load(run)


@pytest.mark.parametrize("noticed", [True, False], ids=["by its id", "by its offsets"])
async def test_a_topic_that_is_made_again_is_filled_whole(kafka, store, monkeypatch, noticed):
    async def save():
        await lease.save(run.shard, run.now, [*encode(run.shard, run.now, lease.segments())])

    run, lease = History(days=20), store.lease
    await save()
    await lease._reclaim()  # a new epoch, whose first record any log takes
    kafka.delete_topic(store.topic.name)
    kafka.create_topic(store.topic.name, config={"cleanup.policy": "compact"})
    if not noticed:
        monkeypatch.setattr(store.topic, "prepare", store.topic.exists)
    with pytest.raises(Emptied):
        await save()
    await save()
    assert panes(await store.load(run)) == panes(run.shard)


async def test_a_history_goes_from_a_directory_to_a_topic_and_back(kafka, store, tmp_path):
    run, directory = History(days=60), Directory(tmp_path)
    directory.save(encode(run.shard, run.now, directory.segments()))
    head = f"kafka: {{bootstrap_servers: '{kafka.bootstrap_servers}'}}\n{run.yaml}"
    first, topic, last = (
        plan_of(f"checkpoint: {{{place}}}\n{head}")
        for place in (
            f"directory: {tmp_path}",
            f"topic: {store.topic.name}",
            f"directory: {tmp_path / 'last'}",
        )
    )
    assert await migrate(first.config, topic) == ["m"]
    assert (await store.topic.manifest(0)).copies[0].segments
    assert await migrate(topic.config, last) == ["m"]
    assert [*tmp_path.glob("last/segments/*")]
    assert panes(Directory(tmp_path / "last").load(last.installed)[0]) == panes(run.shard)
