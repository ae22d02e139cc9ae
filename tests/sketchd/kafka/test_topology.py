from sketchd.kafka import topology
from sketchd.kafka.protocol.lookups import Address, Metadata, PartitionMetadata, TopicMetadata

ONE, TWO = Address("one", 1), Address("two", 2)
ABSENT = TopicMetadata(3, None, {})


def topic(topic_id, *leaders):
    partitions = {n: PartitionMetadata(*each, {}) for n, each in enumerate(leaders)}
    return TopicMetadata(0, topic_id, partitions)


def test_each_partition_keeps_its_highest_epoch_and_none_is_forgotten():
    known, stale = topic(b"a", (ONE, 5), (ONE, 1), (ONE, 0)), topic(b"a", (TWO, 4), (TWO, 2))

    assert not topology.is_news(known, stale)
    assert topology.settle(known, [stale], False) == topic(b"a", (ONE, 5), (TWO, 2), (ONE, 0))


def test_a_topic_is_gone_or_new_only_when_no_trusted_broker_still_has_it():
    known, new = topic(b"a", (ONE, 5)), topic(b"b", (ONE, 0))

    for told in (ABSENT, new):
        assert topology.is_news(known, told)
        assert topology.settle(known, [told, known], True) == known
        assert topology.settle(known, [ABSENT, told], True) == told


def test_a_broker_that_the_others_no_longer_list_is_not_believed():
    fenced = Metadata([ONE, TWO], {"t": topic(b"old", (TWO, 0))})
    current = Metadata([ONE], {"t": topic(b"new", (ONE, 0))})

    assert topology.trusted({TWO: fenced, ONE: current}) == [current]
    assert topology.trusted({TWO: fenced}) == [fenced]


def test_with_no_ids_epochs_go_back_only_on_the_word_of_every_broker():
    known, lower = topic(None, (ONE, 5)), topic(None, (TWO, 0))

    assert topology.is_news(known, lower)
    assert topology.settle(known, [lower], complete=False) == known
    assert topology.settle(known, [lower, known], complete=True) == known
    assert topology.settle(known, [lower, lower], complete=True) == lower
