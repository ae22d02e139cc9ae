"""Edits on a real broker: what Kafka has dropped is kept, and what it retains fills new windows."""

import json
import time
from contextlib import contextmanager

import pytest

from tests.support.daemon import Daemon
from tests.support.prometheus import Prometheus
from tests.support.replicas import Fleet, drop_records

HOUR, DAY = 3_600_000, 86_400_000
MONTH = """
streams: {shop: {topics: [TOPIC], time: ts}}
monitors:
  users: {type: distinct, field: user, by: [site], windows: [7d, 30d], panes: 25, max_groups: 9}
  pages: {type: top, field: page, windows: [7d, 30d], panes: 25}
  events: {type: count, by: [site], windows: [7d, 30d], lateness: 1m, max_groups: 9}
"""
KEEPING = [
    ("[7d, 30d]", "[1h, 7d, 30d, 60d]"),
    ("[7d, 30d]", "[30d]"),
    ("max_groups: 9", "max_groups: 90"),
    ("lateness: 1m", "lateness: 9m"),
    ("panes: 25", "panes: 50"),
    ("[TOPIC]", "[TOPIC, SECOND]"),
    ("  users:", "  visitors:"),
]
CHANGING = [("type: count", "type: count, where: {site: 1}"), ("field: user", "field: page")]


def produce(kafka, topic, now, ages, each=1):
    """Oldest first, with Kafka's timestamps as old as the events."""
    events = [
        {"ts": now - age, "user": f"{topic}{age}.{n}", "site": n % 3, "page": f"/{n % 4}"}
        for age in sorted(ages, reverse=True)
        for n in range(each)
    ]
    kafka.produce(topic, [{"value": json.dumps(e), "timestamp": e["ts"]} for e in events])
    return events


def lasting_topic(kafka):
    return kafka.create_topic(partitions=4, config={"retention.ms": "-1"})


def days(first, last):
    """Ages that stay well clear of the edges of windows of whole days."""
    return [day * DAY + DAY // 2 for day in range(first, last)]


def estimates(metrics):
    found = {}
    for name in metrics.by("monitor", "sketchd_monitor_info"):
        families = ("sketchd_distinct", "sketchd_top", "sketchd_window_events", "sketchd_events")
        found |= metrics.of(name, *families)
    return found


@contextmanager
def running(kafka, directory, yaml, replicas):
    keys = {"start_from": "window"}
    if replicas:
        with Fleet(directory, kafka, yaml, shards=2, kafka_keys=keys) as fleet:
            fleet.settle(*(daemons := [fleet.add(), fleet.add()]))
            yield daemons
    else:
        with Daemon(directory, kafka, yaml, kafka_keys=keys) as daemon:
            yield [daemon]


def edit(daemons, yaml, stopped=False):
    for daemon in daemons:
        daemon.stop() if stopped else daemon.reload(yaml)
    for daemon in daemons if stopped else ():
        daemon.write(yaml)
        daemon.start(wait=False)


@pytest.mark.parametrize(
    ("replicas", "stopped"),
    [
        (False, False),
        pytest.param(False, True, marks=pytest.mark.slow),
        pytest.param(True, False, marks=pytest.mark.slow),
        pytest.param(True, True, marks=pytest.mark.slow),
    ],
)
def test_no_edit_or_undo_loses_what_kafka_has_dropped(kafka, tmp_path, replicas, stopped):
    topic, second = lasting_topic(kafka), lasting_topic(kafka)
    sent = len(produce(kafka, topic, int(time.time() * 1000), days(0, 29), each=100))

    def settled(old="", new=""):
        yaml = MONTH.replace(old, new).replace("TOPIC", topic).replace("SECOND", second)
        edit(daemons, yaml, stopped)
        windows = yaml.split("windows: [")[1].split("]")[0].split(", ")
        for daemon in daemons:
            daemon.wait_for_records(sent)
            daemon.wait_for(
                lambda m: (
                    all(m.select("sketchd_window_events", window=w) for w in windows)
                    and all(m.select("sketchd_distinct", window=w) for w in windows)
                    and m.select("sketchd_top", window=windows[-1])
                )
            )
        return estimates(daemons[-1].wait_for_records(sent))

    with running(kafka, tmp_path, MONTH.replace("TOPIC", topic), replicas) as daemons:
        before = estimates(daemons[0].wait_for_records(sent))
        assert before["sketchd_distinct", ("site", "1"), ("window", "30d")] == 29 * 33
        drop_records(kafka, topic)
        for change in KEEPING:
            after = settled(*change)
            shared = before.keys() & after.keys()
            assert len(shared) > len(before) / 2
            assert {key: after[key] for key in shared} == {key: before[key] for key in shared}
        for change in CHANGING:
            yaml = MONTH.replace(*change).replace("TOPIC", topic)
            edit(daemons, yaml, stopped)
            assert estimates(daemons[0].wait_for_records(sent)) != before
            assert settled() == before


def test_a_new_window_is_filled_from_the_timeline_and_then_from_kafka(kafka, tmp_path):
    topic, now = lasting_topic(kafka), int(time.time() * 1000)
    produce(kafka, topic, now, days(0, 40), each=300)
    yaml = f"streams: {{s: {{topics: [{topic}], time: ts}}}}\n"
    yaml += "monitors: {m: {type: count, windows: [WINDOWS]}}"

    def filled(window, events):
        metrics = daemon.wait_for(
            lambda found: found.select("sketchd_window_events", window=window)
        )
        assert metrics.estimate("sketchd_window_events", window=window) == (events,) * 3
        assert metrics.value("sketchd_events_total") == 3 * 300
        return metrics.value("sketchd_window_coverage_ratio", window=window)

    with running(kafka, tmp_path, yaml.replace("WINDOWS", "3d"), False) as (daemon,):
        filled("3d", 3 * 300)
        daemon.reload(yaml.replace("WINDOWS", "3d, 10d"))
        daemon.reload(yaml.replace("WINDOWS", "3d, 10d, 20d"))
        daemon.kill()
        daemon.start()
        daemon.wait_until(lambda: filled("10d", 10 * 300) == filled("20d", 20 * 300) == 1)

        for partition, end in kafka.ends(topic).items():
            kafka.delete_records(topic, partition, end * 15 // 40)
        edit([daemon], yaml.replace("WINDOWS", "3d, 20d, 35d"), stopped=True)
        metrics = daemon.wait_for(lambda m: m.select("sketchd_window_events", window="35d"))
        retained = sum(kafka.ends(topic).values()) - sum(kafka.starts(topic).values())
        daemon.wait_until(lambda: 0.69 < filled("35d", retained) < 0.74)
        assert metrics.value("sketchd_window_events", window="20d") == 20 * 300


def test_prometheus_sees_no_increase_from_an_edit_and_no_topic_is_counted_twice(kafka, tmp_path):
    first, second, now = lasting_topic(kafka), lasting_topic(kafka), int(time.time() * 1000)
    produce(kafka, first, now, [HOUR], each=3000)
    produce(kafka, second, now, [HOUR], each=600)
    yaml = "streams: {s: {topics: [TOPICS], time: ts}}\n"
    yaml += "monitors: {m: {type: count, windows: [24h], where: {site: WHERE}}}"
    counters = "sketchd_events_total", "sketchd_records_total"

    def scraped(topics, where, events):
        daemon.reload(yaml.replace("TOPICS", topics).replace("WHERE", where))
        daemon.wait_until(lambda: prometheus.value("sketchd_window_events") == events)

    start = yaml.replace("TOPICS", first).replace("WHERE", "[0, 1, 2]")
    with (
        running(kafka, tmp_path, start, False) as (daemon,),
        Prometheus(tmp_path / "prometheus", [daemon.address], "200ms") as prometheus,
    ):
        scraped(first, "[0, 1, 2]", 3000)
        scraped(first, "1", 1000)
        scraped(first, "[0, 1, 2]", 3000)
        scraped(f"{first}, {second}", "[0, 1, 2]", 3600)
        scraped(first, "[0, 1]", 2000)
        scraped(first, "[0, 1, 2]", 3600)
        produce(kafka, second, now, [HOUR], each=3)
        scraped(f"{first}, {second}", "[0, 1, 2]", 3603)
        assert [prometheus.value(f"increase({name}[1h])") for name in counters] == [0, 0]

        produce(kafka, second, now, [0], each=30)
        for name in counters:
            daemon.wait_until(lambda name=name: prometheus.value(name) == 3030)
