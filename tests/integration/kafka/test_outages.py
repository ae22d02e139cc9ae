"""``sketchd run`` through failures of brokers and changes to topics, with no restart."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.support.daemon import Daemon
from tests.support.kafka import Kafka
from tests.support.kafka_counting import assert_counted, config, events
from tests.support.processes import wait_until

OUTAGE_SECONDS = 60
NOTICE_SECONDS = 20
"""About ten are needed; the rest is for a loaded machine."""
QUICK_FAILOVER = {"broker.session.timeout.ms": 5000, "broker.heartbeat.interval.ms": 500}


def is_down(daemon, cause):
    status, reasons = daemon.get("/readyz")
    return status == 503 and cause in reasons and daemon.metrics().value("sketchd_kafka_up") == 0


def sit_out_outage(daemon, cause):
    began, counters = time.monotonic(), daemon.metrics().counters()
    daemon.wait_until(lambda: is_down(daemon, cause), NOTICE_SECONDS)

    def is_over():
        assert is_down(daemon, cause)
        assert daemon.get("/healthz")[0] == 200
        assert daemon.metrics().counters() == counters
        return time.monotonic() > began + OUTAGE_SECONDS

    daemon.wait_until(is_over)
    assert 1 <= len(daemon.events("Kafka is unavailable")) <= 12


def values_in(kafka, topic):
    # With a commit to make, closing would wait for a coordinator on a broker that is gone.
    group = {"group.id": "check", "enable.auto.commit": False}
    consumer = Consumer({"bootstrap.servers": kafka.brokers[0].addresses["PLAINTEXT"], **group})
    consumer.assign([TopicPartition(topic, 0, 0)])
    values, (end,) = [], kafka.ends(topic).values()
    while len(values) < end:
        values += [message.value() for message in consumer.consume(end - len(values), 1)]
    consumer.close()
    return values


def down_at_start_then_killed(directory):
    kafka = Kafka(directory)
    with Daemon(directory, kafka, config("shop")) as daemon:
        daemon.wait_until(lambda: is_down(daemon, "refuses connections"))
        with kafka:
            kafka.produce(kafka.create_topic("shop", 3), events(0, 1000))
            assert_counted(daemon, range(1000))
            kafka.kill()
            sit_out_outage(daemon, "refuses connections")
            kafka.start()
            kafka.produce("shop", events(1000, 2000))
            assert_counted(daemon, range(2000))


def frozen(directory):
    with Kafka(directory) as kafka, Daemon(directory, kafka, config("shop")) as daemon:
        kafka.produce(kafka.create_topic("shop", 3), events(0, 1000))
        assert_counted(daemon, range(1000))
        kafka.brokers[0].freeze()
        sit_out_outage(daemon, "does not answer")
        kafka.brokers[0].thaw()
        kafka.produce("shop", events(1000, 2000))
        assert_counted(daemon, range(2000))
        kafka.brokers[0].freeze()
        daemon.stop()


class Traffic(threading.Thread):
    def __init__(self, kafka, topic):
        super().__init__()
        self.sent = 0
        self._topic = topic
        self._producer = kafka.producer({"socket.timeout.ms": 3000, "request.timeout.ms": 2000})
        self._ended = threading.Event()

    def run(self):
        while not self._ended.wait(0.1):
            for value in events(self.sent, self.sent + 20):
                self._producer.produce(self._topic, value, partition=0)
            self.sent += 20

    def end(self):
        self._ended.set()
        self.join()
        assert self._producer.flush(120) == 0


def leaders_move(directory):
    with ExitStack() as stack:
        kafka = stack.enter_context(Kafka(directory, brokers=3, properties=QUICK_FAILOVER))
        _, second, third = kafka.brokers
        for topic in ("shop", "copy"):
            kafka.create_topic(topic, assignment=[[2, 3, 1]])
        # Only the broker that goes first is given, so the others have to be learnt of.
        given = second.addresses["PLAINTEXT"]
        # The setting chose a read path that is gone, and is still accepted.
        retired = ("env", "SKETCHD_READ_PATH=getmany")
        daemons = [
            stack.enter_context(Daemon(directory / "first", given, config("shop", "copy"))),
            stack.enter_context(
                Daemon(directory / "second", kafka, config("shop"), prefix=retired)
            ),
        ]
        traffic = Traffic(kafka, "shop")
        traffic.start()
        stack.callback(traffic.end)

        def keep_up():
            goal = traffic.sent + 100
            for daemon in daemons:
                daemon.wait_for(lambda found: found.total("sketchd_records_total") >= goal)
                daemon.wait_until(daemon.ready)

        keep_up()
        second.stop()
        keep_up()
        second.start()
        wait_until(lambda: 2 in kafka.partitions("shop")[0].isrs)
        third.freeze()
        keep_up()
        third.kill()
        second.kill()
        keep_up()
        traffic.end()

        assert kafka.leaders("shop") == {0: 1}
        for daemon in daemons:
            assert_counted(daemon, range(traffic.sent))
        daemons[0].stop()
        assert list(dict.fromkeys(values_in(kafka, "copy"))) == events(0, traffic.sent)


@pytest.fixture(scope="module")
def outcomes(request, tmp_path_factory):
    """The selected scenarios run at once, each on its own cluster, so that their waits overlap."""
    chosen = [
        item.callspec.params["scenario"] for item in request.session.items if _is_outage(item)
    ]
    with ThreadPoolExecutor(len(chosen)) as pool:
        yield {each: pool.submit(each, tmp_path_factory.mktemp(each.__name__)) for each in chosen}


def _is_outage(item):
    return "outcomes" in item.fixturenames and item.path.name == "test_outages.py"


@pytest.mark.parametrize("scenario", [down_at_start_then_killed, frozen, leaders_move])
def test_counts_are_exact_after_an_outage(outcomes, scenario):
    outcomes[scenario].result()


def test_a_topic_is_followed_as_it_is_created_grown_recreated_and_cut(kafka, tmp_path):
    topic, missing = "changing", "the topic changing does not exist"
    with Daemon(tmp_path, kafka, config(topic), {"start_from": "latest"}) as daemon:
        daemon.wait_until(lambda: missing in daemon.get("/readyz")[1])
        assert not daemon.ready()
        assert daemon.metrics().value("sketchd_kafka_up") == 1
        kafka.produce(kafka.create_topic(topic, 2), events(0, 100))
        assert_counted(daemon, range(100))

        kafka.add_partitions(topic, 5)
        kafka.produce(topic, events(100, 200))
        assert_counted(daemon, range(200))

        # The new topic outgrows the old positions before the daemon can look.
        daemon.process.send_signal(signal.SIGSTOP)
        kafka.delete_topic(topic)
        kafka.produce(kafka.create_topic(topic, 3), events(200, 1000))
        daemon.process.send_signal(signal.SIGCONT)
        assert_counted(daemon, range(1000))

        kafka.delete_topic(topic)
        daemon.wait_until(lambda: missing in daemon.get("/readyz")[1])
        kafka.produce(kafka.create_topic(topic), events(1000, 1010))
        assert_counted(daemon, range(1010))
        assert len(daemon.events("the topic was re-created")) == 2

        daemon.stop()
        kafka.produce(topic, events(1010, 1100))
        kafka.delete_records(topic, 0, 50)
        daemon.start()
        assert_counted(daemon, [*range(1010), *range(1050, 1100)], lost=40)

        daemon.stop()
        kafka.delete_topic(topic)
        kafka.produce(kafka.create_topic(topic), events(1100, 1300))
        daemon.start()
        assert_counted(daemon, [*range(1010), *range(1050, 1300)], lost=40)
