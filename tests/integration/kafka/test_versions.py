"""The main job, crashes, replicas and lost tails on three releases of Apache Kafka."""

import signal
from contextlib import suppress

import pytest
from confluent_kafka import KafkaException

from tests.support.daemon import Daemon
from tests.support.kafka import Kafka
from tests.support.kafka_broker import NEWEST
from tests.support.kafka_counting import assert_counted, config, events
from tests.support.processes import wait_until
from tests.support.record_batches import batches_in
from tests.support.replicas import Fleet, drop_records
from tests.support.traffic import CounterWatch, Traffic, shop

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["2.8.2", "3.3.2", NEWEST])
def kafka(request, tmp_path_factory):
    with Kafka(tmp_path_factory.mktemp("kafka"), version=request.param) as cluster:
        yield cluster


def test_the_main_job_is_exact_through_kills(kafka, tmp_path):
    traffic = Traffic(kafka, topic := kafka.create_topic(partitions=3))
    with Daemon(tmp_path, kafka, shop(topic), checkpoint={"interval": "400ms"}) as daemon:
        with traffic, CounterWatch(daemon) as watch:
            for _ in range(3):
                sent = traffic.sent
                daemon.wait_for(lambda found, n=sent: found.total("sketchd_records_total") > n)
                daemon.kill()
                daemon.start()
        traffic.check(daemon.wait_for_records(traffic.sent))
        daemon.stop()
    assert watch.drops == []
    assert sum(kafka.committed("sketchd", topic).values()) == traffic.sent


def test_replicas_are_exact_through_a_kill_a_freeze_and_a_stop(kafka, tmp_path):
    traffic = Traffic(kafka, topic := kafka.create_topic(partitions=4), rate=500)
    with Fleet(tmp_path, kafka, shop(topic), shards=4) as fleet:
        first, second = fleet.add(), fleet.add()
        with traffic:
            fleet.settle(first, second)
            first.kill()
            fleet.settle(second)
            fleet.settle(first.start(), second)
            second.process.send_signal(signal.SIGSTOP)
            fleet.settle(first)
            second.process.send_signal(signal.SIGCONT)
            fleet.settle(first, second)
        for each in (first, second):
            traffic.check(each.wait_for_records(traffic.sent))
        first.stop()
        second.stop()
        drop_records(kafka, topic)
        traffic.check(first.start().wait_for_records(traffic.sent))


def created(kafka, topic):
    """Under ZooKeeper, the name stays taken for a while after the topic is no longer listed."""
    with suppress(KafkaException):
        return kafka.create_topic(topic, 2)


def test_a_re_created_topic_that_has_outgrown_the_positions_is_read_whole(kafka, tmp_path):
    kafka.produce(topic := kafka.create_topic(partitions=2), events(0, 100))
    with Daemon(tmp_path, kafka, config(topic)) as daemon:
        assert_counted(daemon, range(100))
        daemon.process.send_signal(signal.SIGSTOP)
        kafka.delete_topic(topic)
        kafka.produce(wait_until(lambda: created(kafka, topic)), events(100, 1000))
        daemon.process.send_signal(signal.SIGCONT)
        assert_counted(daemon, range(1000))


def test_a_tail_lost_in_a_crash_is_reported_and_what_replaces_it_is_counted(kafka, tmp_path):
    broker, topic = kafka.brokers[0], kafka.create_topic(partitions=3)
    kafka.produce(topic, events(0, 3000))
    (segment,) = (broker.data / f"{topic}-0").glob("*.log")
    batches = len(batches_in(segment.read_bytes()))
    kafka.produce(topic, events(3000, 3010), partition=0)
    with (
        Daemon(tmp_path / "running", kafka, config(topic)) as running,
        Daemon(tmp_path / "stopped", kafka, config(topic)) as stopped,
    ):
        for daemon in (running, stopped):
            assert_counted(daemon, range(3010))
        stopped.stop()

        broker.kill()
        segment.write_bytes(b"".join(batches_in(segment.read_bytes())[:batches]))
        # By now its session with ZooKeeper has run out, and it can register again.
        running.wait_until(lambda: "partition" in str(running.events("Kafka is unavailable")))
        broker.start()
        # One sees the log while it is short, and the other only when it has grown again.
        running.wait_for(lambda found: found.total("sketchd_offsets_truncated_total"))
        kafka.produce(topic, events(3010, 3040), partition=0)

        for daemon in (running, stopped.start()):
            assert_counted(daemon, range(3040), truncated=10)
