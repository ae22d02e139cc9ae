"""Open transactions and topic patterns, as ``sketchd run`` shows them."""

import uuid

import pytest

from tests.support.daemon import Daemon, sketchd
from tests.support.kafka_counting import assert_counted, config, events
from tests.support.replicas import Fleet

pytestmark = pytest.mark.slow

COVERAGE, LAG = "sketchd_window_coverage_ratio", "sketchd_consumer_lag_records"


def test_an_open_transaction_shows_in_lag_coverage_bounds_and_the_log(kafka, tmp_path):
    topic = kafka.create_topic(partitions=2)
    producer = kafka.producer({"transactional.id": uuid.uuid4().hex})
    producer.init_transactions(60)
    with Daemon(tmp_path, kafka, config(topic)) as daemon:
        daemon.wait_for(lambda found: found.value(COVERAGE, monitor="events") == 1)
        producer.begin_transaction()
        producer.produce(topic, b'{"id": 1000000}', partition=1)
        producer.flush()
        kafka.produce(topic, events(0, 5000), partition=1)

        (warning,) = daemon.wait_until(lambda: daemon.events("an open transaction holds"))
        assert (warning["topic"], warning["partition"], warning["offsets"]) == (topic, 1, 5001)
        found = daemon.wait_for(lambda found: found.value(COVERAGE, monitor="events") < 1)
        assert found.by("partition", LAG) == {"0": 0, "1": 5001}
        assert (found.total("sketchd_records_total"), found.value("sketchd_kafka_up")) == (0, 1)
        window = found.estimate("sketchd_window_events", monitor="events")
        assert (window.lower, window.upper) == (0, 5001)

        producer.abort_transaction(60)
        assert_counted(daemon, range(5000))
        daemon.wait_for(lambda found: found.value(COVERAGE, monitor="events") == 1)
        assert daemon.metrics().total(LAG) == 0


def test_a_topic_that_appears_under_a_pattern_is_counted_whole(kafka, tmp_path):
    first, second, third, copy = (f"store.{name}" for name in ("eu", "us", "asia", "copy"))
    for topic in (first, copy, "restore.eu"):
        kafka.produce(kafka.create_topic(topic), events(9000, 9010))
    yaml = config(None, copy_to=copy, stream=r"{topic_pattern: 'store\..*|__.*'}")
    with Fleet(tmp_path, kafka, yaml, 2, {"start_from": "latest"}, topic="store.state") as fleet:
        daemon = fleet.add()
        assert_counted(daemon, [])
        kafka.produce(first, events(0, 100))
        kafka.produce(kafka.create_topic(second, 3), events(100, 200))
        assert_counted(daemon, range(200))

        daemon.stop()
        kafka.produce(kafka.create_topic(third), events(200, 300))
        kafka.delete_topic(first)
        assert_counted(daemon.start(), range(300))
        assert daemon.metrics().by("topic", LAG).keys() <= {first, second, third}
        daemon.wait_for(lambda found: found.total(LAG) == 0)

    alone = Daemon(
        tmp_path / "audit", kafka, config(None, stream="{topic_pattern: 'store.(us|asia)'}")
    )
    audit = sketchd("audit", alone.config)
    assert (audit.returncode, "200" in audit.stdout) == (0, True), audit.stdout + audit.stderr
