import random
from dataclasses import replace

import pytest

from sketchd.engine import start_offsets
from sketchd.kafka.batch import Partition, RawBatch, Span
from sketchd.kafka.cluster import TopicInfo
from sketchd.kafka.lineage import Divergence, Lineage
from sketchd.monitors.offsets import FOREVER, NEVER, Cursor, OffsetTracker
from sketchd.pipeline.report import report
from tests.support.offline import NOW, Run

FIRST, SECOND = Partition("events", 0), Partition("events", 1)
COUNT = "kafka: {start_from: earliest}\nmonitors: {all: {type: count, windows: [1h]}}"


def stretch(start, end, time=NOW):
    return RawBatch.of_values(FIRST, start, [b'{"ts": %d}' % time] * (end - start), time)


def placed(topics, ends):
    pipeline = Run(COUNT).pipeline
    starts, firsts = start_offsets.follow(pipeline, topics), dict.fromkeys(ends, 0)
    found = start_offsets.Survey(firsts, ends, {NEVER: firsts, FOREVER: ends})
    start_offsets.place(pipeline, topics, starts, found)
    start_offsets.aim(pipeline, ends)
    return pipeline


def values(pipeline):
    return {sample.family.name: sample.value for sample in report(pipeline).samples()}


@pytest.mark.parametrize("seed", range(10))
def test_a_track_takes_each_offset_once_from_batches_that_overlap_or_leave_gaps(seed):
    draw, tracker, taken = random.Random(seed), OffsetTracker({FIRST: Cursor(0)}), []
    while tracker.position < 300:
        start = max(0, tracker.position + draw.randrange(-30, 10))
        batch = stretch(start, start + draw.randrange(1, 40))
        uncounted = tracker.uncounted(batch, {}, {})
        taken += (
            batch.offsets if uncounted.rows is None else batch.offsets[uncounted.rows]
        ).tolist()
        tracker.advance(uncounted)
    assert taken == list(range(tracker.cursors[FIRST].offset))


def test_counters_are_withheld_until_the_end_as_it_was_at_the_start_is_reached():
    pipeline = placed({"events": TopicInfo("a", 1)}, {FIRST: 10})
    pipeline.count("events", stretch(0, 9, NOW - 2_700_000), {FIRST: 50})
    early = values(pipeline)
    assert not {"sketchd_events_total", "sketchd_records_total"} & early.keys()
    assert (early["sketchd_monitor_ready"], early["sketchd_consumer_lag_records"]) == (0, 41)
    assert early["sketchd_window_coverage_ratio"] == 0.25
    pipeline.count("events", stretch(9, 10), {FIRST: 50})
    assert values(pipeline)["sketchd_events_total"] == 10


def test_what_retention_took_is_counted_and_shortens_the_coverage():
    pipeline = placed({"events": TopicInfo("a", 1)}, {FIRST: 0})
    gone = replace(stretch(0, 0), spans=[Span(FIRST, 0, 7, range(0), "retention")])
    for batch in (gone, gone, stretch(7, 9, NOW - 1_800_000)):
        pipeline.count("events", batch, {FIRST: 9})
    pipeline.observe({FIRST: 9}, NOW)
    found = values(pipeline)
    assert (found["sketchd_offsets_lost_total"], found["sketchd_records_total"]) == (7, 2)
    assert found["sketchd_window_coverage_ratio"] == 1_800_001 / 3_600_000


def test_a_topic_that_vanishes_keeps_its_place_and_one_that_is_re_created_starts_again():
    pipeline = placed({"events": TopicInfo("a", 1)}, {FIRST: 5})
    pipeline.count("events", stretch(0, 5), {FIRST: 8})
    for topics, front in (
        ({}, {}),
        ({"events": TopicInfo("a", 2)}, {FIRST: 5, Partition("events", 1): 0}),
        ({"events": TopicInfo("b", 1)}, {FIRST: 0}),
    ):
        assert start_offsets.follow(pipeline, topics) == []
        assert start_offsets.fronts(pipeline, "events", topics) == (front, {})
    found = values(pipeline)
    assert (found["sketchd_offsets_lost_total"], found["sketchd_events_total"]) == (3, 5)


def test_only_cursors_that_counted_the_lost_records_are_brought_back():
    topics, old = {"events": TopicInfo("a", 2)}, Lineage(((1, 0), (2, 4)), NOW)
    pipeline = placed(topics, {FIRST: 5, SECOND: 9})
    pipeline.count("events", stretch(0, 5), {FIRST: 5})
    stream, monitor = (each.tracker for _, each in pipeline.subscriptions())
    stream.cursors = {FIRST: Cursor(5, 5, lineage=old), SECOND: Cursor(9, 9)}
    monitor.cursors[FIRST] = Cursor(8, 8, lineage=Lineage(((1, 0), (3, 3)), NOW))

    start_offsets.rewind(pipeline, {FIRST: Divergence(3, old)})

    assert stream.cursors == {
        FIRST: Cursor(3, 3, lineage=Lineage(((1, 0),), NOW)),
        SECOND: Cursor(9, 9),
    }
    assert (stream.truncated, stream.caught_up) == ({"events": 2}, True)
    assert (monitor.cursors[FIRST].offset, monitor.truncated) == (8, {})


def test_records_behind_an_open_transaction_are_lag_and_keep_the_partition_undrained():
    pipeline = placed({"events": TopicInfo("a", 1)}, {FIRST: 5})
    pipeline.count("events", stretch(0, 5, NOW - 60_000), {FIRST: 5})
    tracker = pipeline.shards[0].streams["events"].tracker
    for time, high_watermark in ((NOW, 20), (NOW + 9000, 30)):
        start_offsets.observe(pipeline, {FIRST: high_watermark}, {FIRST: 5}, time)
    cursor = tracker.cursors[FIRST]
    assert (cursor.withheld, cursor.lag, cursor.withheld_since) == (25, 25, NOW)
    assert (cursor.drained, tracker.watermark(NOW)) == (NEVER, NOW - 60_000)

    pipeline.count("events", stretch(5, 31), {FIRST: 31})
    start_offsets.observe(pipeline, {FIRST: 31}, {FIRST: 31}, NOW + 10_000)
    cursor = tracker.cursors[FIRST]
    assert (cursor.lag, cursor.withheld_since, cursor.drained) == (0, NEVER, NOW + 10_000)


def test_under_a_pattern_a_later_topic_is_read_whole_and_a_deleted_one_is_not_waited_for():
    pipeline = Run(
        "kafka: {start_from: latest}\nstreams: {events: {topic_pattern: 'ev.*'}}\n"
        "monitors: {all: {type: count}, copy: {type: forward, topic: evidence}}"
    ).pipeline
    one, later = TopicInfo("a", 1), Partition("evening", 0)
    topics = dict.fromkeys(["events", "evidence", "prevent"], one)
    starts = start_offsets.follow(pipeline, topics)
    found = start_offsets.Survey({FIRST: 0}, {FIRST: 7}, {FOREVER: {FIRST: 7}})
    start_offsets.place(pipeline, topics, starts, found)
    start_offsets.aim(pipeline, {FIRST: 9})
    tracker = pipeline.shards[0].streams["events"].tracker

    for topics, front in (
        ({"events": one, "evening": one}, {FIRST: 7, later: 0}),
        ({"evening": one}, {later: 0}),
        ({"events": one, "evening": one}, {FIRST: 7, later: 0}),
    ):
        assert start_offsets.follow(pipeline, topics) == []
        assert start_offsets.fronts(pipeline, "events", topics) == (front, {})
    assert tracker.caught_up
