import random
from dataclasses import replace

import pytest

from sketchd.engine import start_offsets
from sketchd.kafka.batch import Partition, RawBatch, Span
from sketchd.kafka.cluster import TopicInfo
from sketchd.monitors.offsets import FOREVER, NEVER, Cursor, OffsetTracker
from sketchd.pipeline.report import report
from tests.support.offline import NOW, Run

FIRST = Partition("events", 0)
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
    assert found["sketchd_window_coverage_ratio"] == 0.5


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


@pytest.mark.parametrize(("topic_id", "resumes_at"), [("a", 3), (None, 0)])
def test_a_position_past_the_end_of_the_log_is_brought_back(topic_id, resumes_at):
    topics = {"events": TopicInfo(topic_id, 1)}
    pipeline = placed(topics, {FIRST: 5})
    pipeline.count("events", stretch(0, 5), {FIRST: 5})
    start_offsets.rewind(pipeline, topics, {FIRST: 3})
    start_offsets.follow(pipeline, topics)
    assert start_offsets.fronts(pipeline, "events", topics) == ({FIRST: resumes_at}, {})
    assert values(pipeline)["sketchd_monitor_ready"] == 1
