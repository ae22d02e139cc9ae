import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchd.errors import SketchdError, UsageError
from sketchd.kafka.group.assignor import Subscription, balance
from sketchd.replicas.manifest import CHUNK_BYTES, chunks_of
from sketchd.replicas.reshard import reshard
from tests.support.catalogue import CASES, RECORDS, configuration
from tests.support.offline import Run, plan_of

PARTITIONS = 6
SHARDABLE = [name for name, monitor in CASES.items() if " records" not in monitor]
REMEMBERED_BY_SHARD = ("sketchd_first_seen_total", "sketchd_near_duplicates_total")


def sharded(name, shards):
    return f"checkpoint: {{topic: state, shards: {shards}}}\n{configuration(name)}"


def feed(run, records):
    for number in range(PARTITIONS):
        for stream in ("shop", "mirror"):
            run.feed(records[number::PARTITIONS], stream, number)
    return run


def counters(run):
    samples = [each for each in run.snapshot().samples() if each.family.kind == "counter"]
    return {(each.family.name, *sorted(each.labels.items())): each.value for each in samples}


@pytest.mark.parametrize("name", SHARDABLE)
@pytest.mark.parametrize(("before", "after"), [(2, 5), (5, 2)])
def test_every_monitor_goes_on_counting_after_a_change_of_shards(name, before, after):
    run = feed(Run(sharded(name, before)), RECORDS[:120]).restart()
    counted, plan = counters(run), plan_of(sharded(name, after))
    old, run.pipeline.shards, run.pipeline.plan = [*run.pipeline.shards.values()], {}, plan
    for shard in reshard(old, after, plan.installed):
        run.pipeline.adopt(shard)
        for reading in shard.subscriptions(plan.installed):
            offsets = {each.number: at.offset for each, at in reading.tracker.cursors.items()}
            assert offsets == dict.fromkeys(range(shard.number, PARTITIONS, after), 20)
    assert counters(run.restart()) == pytest.approx(counted)

    feed(run, RECORDS[120:240])
    steady = feed(feed(Run(sharded(name, after)), RECORDS[:120]), RECORDS[120:240])
    found, expected = (
        {key: value for key, value in counters(each).items() if key[0] not in REMEMBERED_BY_SHARD}
        for each in (run, steady)
    )
    assert found == pytest.approx(expected)
    bounds = {(s.family, *s.labels.items()): s.bounds for s in steady.snapshot().samples()}
    for sample in run.snapshot().samples():
        if sample.bounds and (other := bounds.get((sample.family, *sample.labels.items()))):
            # Both hold the same truth.
            assert max(sample.bounds[0], other[0]) <= min(sample.bounds[1], other[1]) + 1e-6


@pytest.mark.parametrize(("after", "undone"), [(2, 12), (3, 0), (1, 0)])
def test_what_is_set_aside_is_carried_over_only_to_the_same_shards(after, undone):
    """Or an undo would bring back records that another shard then reads again."""
    run = feed(Run(sharded("count_weighted", 2)), RECORDS[:12]).edit(sharded("bloom", 2))
    plan = plan_of(sharded("bloom", after))
    old, run.pipeline.shards, run.pipeline.plan = [*run.pipeline.shards.values()], {}, plan
    for shard in reshard(old, after, plan.installed):
        run.pipeline.adopt(shard)
    shards = run.edit(sharded("count_weighted", after)).pipeline.shards.values()
    assert sum(each.monitors["count_weighted"].trackers[0].position for each in shards) == undone


def test_shards_that_disagree_are_not_divided_anew():
    pipeline = feed(Run(sharded(SHARDABLE[0], 2)), RECORDS[:12]).pipeline
    shards, installed = [*pipeline.shards.values()], pipeline.plan.installed
    shards[0].streams["shop"].tracker.topic_ids["shop"] = "re-created"
    with pytest.raises(SketchdError, match="disagreed about the topic shop"):
        reshard(shards, 3, installed)
    shards[1].monitors.clear()
    with pytest.raises(SketchdError, match=f"disagreed about {SHARDABLE[0]}"):
        reshard(shards, 3, installed)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(1, 12), st.lists(st.lists(st.integers(-1, 13)), min_size=1, max_size=6))
def test_whatever_members_claim_each_shard_is_assigned_once_and_a_join_moves_only_its_share(
    count, claims
):
    assigned = balance(
        {f"m{n}": Subscription("t", count, held, n) for n, held in enumerate(claims)}, count
    )
    assert sorted(shard for owned in assigned.values() for shard in owned) == [*range(count)]
    sizes = [len(owned) for owned in assigned.values()]
    assert max(sizes) - min(sizes) <= 1

    members = {member: Subscription("t", count, owned, 9) for member, owned in assigned.items()}
    assert balance(members, count) == assigned
    joined = balance(members | {"new": Subscription("t", count, [], -1)}, count)
    assert all(set(joined[member]) <= set(owned) for member, owned in assigned.items())


def test_a_member_that_slept_through_a_rebalance_does_not_take_its_shards_back():
    members = {"asleep": Subscription("t", 2, [0], 1), "awake": Subscription("t", 2, [0], 2)}
    assert balance(members, 2) == {"asleep": [1], "awake": [0]}


@pytest.mark.parametrize(
    "sizes", [[1], [CHUNK_BYTES], [3, 2 * CHUNK_BYTES + 1, 0, CHUNK_BYTES - 4]]
)
def test_chunks_are_full_but_for_the_last_and_add_up_to_the_checkpoint(sizes):
    pieces = [bytes([number]) * size for number, size in enumerate(sizes)]
    *full, last = chunks_of(pieces)
    assert b"".join([*full, last]) == b"".join(pieces)
    assert all(len(chunk) == CHUNK_BYTES for chunk in full) and 0 < len(last) <= CHUNK_BYTES


def test_a_session_timeout_needs_a_topic():
    with pytest.raises(UsageError, match="it is for replicas"):
        plan_of("checkpoint: {session_timeout: 5s}\nmonitors: {all: {type: count}}")
