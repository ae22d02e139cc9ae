"""Many events in one Kafka record, and records with no value, on a real broker."""

import json
import re
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.support.daemon import Daemon
from tests.support.registry import Registry
from tests.support.serializers import serialize, shop_events


def values_in(kafka, topic):
    settings = {"bootstrap.servers": kafka.bootstrap_servers, "group.id": topic}
    with closing(Consumer(settings)) as consumer:
        consumer.assign([TopicPartition(topic, 0, 0)])
        return [each.value() for each in consumer.consume(sum(kafka.ends(topic).values()), 60)]


def test_events_count_once_in_every_format_across_a_crash(kafka, tmp_path):
    events = shop_events(200, int(time.time() * 1000))
    topics = {name: kafka.create_topic(partitions=2) for name in ("json", "avro", "protobuf")}
    with Registry() as registry:
        streams = {
            name: {
                "topics": [topic],
                "format": name,
                "schema_registry": registry.url,
                "each": "tags[*]",
                "time": "$root.ts",
            }
            for name, topic in topics.items()
        }
        by = {"tag": "$root.tags[*]"}
        monitors = {name: {"type": "count", "stream": name, "by": by} for name in topics}
        yaml = f"streams: {json.dumps(streams)}\nmonitors: {json.dumps(monitors)}\n"
        daemon = Daemon(tmp_path, kafka, yaml)
        for end in (100, 200):
            for name, topic in topics.items():
                kafka.produce(topic, serialize(name, registry.url, events[end - 100 : end]))
            with daemon:  # which ends in a kill
                metrics = daemon.wait_for_records(
                    3 * sum(len(each["tags"]) or 1 for each in events[:end])
                )
    tags = Counter(tag for event in events for tag in event["tags"])
    assert len(tags) > 1
    for name in topics:
        assert metrics.by("tag", "sketchd_events_total", monitor=name) == tags
    assert metrics.total("sketchd_records_rejected_total") == 0


def test_records_with_no_value_are_counted_and_forwarded_by_their_headers(kafka, tmp_path):
    source, copy = kafka.create_topic(partitions=1), kafka.create_topic(partitions=1)
    values = {"created": b'{"total": 5}', "pinged": None}
    kafka.produce(
        source, [{"value": values[kind], "headers": {"ce_type": kind}} for kind in values]
    )
    yaml = f"""
        streams: {{events: {{topics: [{source}]}}}}
        monitors:
          kinds: {{type: count, by: {{kind: $headers.ce_type}}}}
          copy: {{type: forward, topic: {copy}}}
    """
    with Daemon(tmp_path, kafka, yaml) as daemon:
        metrics = daemon.wait_for_records(2)
        daemon.stop()
    assert metrics.by("kind", "sketchd_events_total") == {"created": 1, "pinged": 1}
    assert values_in(kafka, copy) == [*values.values()]


def test_a_record_is_forwarded_once_if_any_of_its_events_passes(kafka, tmp_path):
    source, copy = kafka.create_topic(partitions=1), kafka.create_topic(partitions=1)
    kafka.produce(source, [value := b'[{"n": 0}, {"n": 1}, {"n": 1}]'])
    yaml = f"""
        streams: {{events: {{topics: [{source}], each: '[*]'}}}}
        monitors: {{copy: {{type: forward, topic: {copy}, where: {{n: 1}}}}}}
    """
    with Daemon(tmp_path, kafka, yaml) as daemon:
        daemon.wait_for_records(3)
        daemon.stop()
    assert values_in(kafka, copy) == [value]


@pytest.mark.slow
@pytest.mark.parametrize("each", [False, True])
def test_long_lists_stay_within_memory_and_their_neighbours_are_counted(kafka, tmp_path, each):
    small = b'{"u": "a", "g": "small", "k": [1, 2]}'
    wide = json.dumps({"u": "x" * 60_000, "g": "wide", "k": [*range(60_000)]}).encode()
    long = b'{"u": "b", "g": "long", "k": [%s1]}' % (b"1," * 449_999)
    topic, root = kafka.create_topic(partitions=1), "$root." * each
    kafka.produce(topic, [small, wide, *[long] * 60, small])
    stream = {"topics": [topic]} | ({"each": "k"} if each else {})
    keys = {"type": "distinct", "field": [f"{root}u", f"{root}k[*]"], "by": {"g": f"{root}g"}}
    yaml = f"streams: {json.dumps({'s': stream})}\nmonitors: {json.dumps({'keys': keys})}"
    with Daemon(tmp_path, kafka, yaml, prefix=("prlimit", f"--as={2 << 30}")) as daemon:
        metrics = daemon.wait_for_records(60 * 450_000 + 5 if each else 63)
        status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    assert metrics.by("g", "sketchd_distinct") == {"small": 2, "long": 1}
    refusals = "sketchd_records_rejected_total" if each else "sketchd_records_skipped_total"
    assert metrics.total(refusals, reason="too_large") == (1 if each else 60_000)
    assert 0 < int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 < 250e6
