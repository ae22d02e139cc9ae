"""Apache Kafka on loopback, and what tests do to it.

with Kafka(directory) as kafka:
    topic = kafka.create_topic(partitions=3)
    kafka.produce(topic, [b"{}"] * 1000, compression="zstd")
"""

import contextlib
import itertools
import subprocess
import uuid

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic, OffsetSpec

from sketchd.kafka.settings import KafkaSettings
from tests.support.kafka_broker import (
    NEWEST,
    QUICK_JVM,
    Broker,
    java,
    new_id,
    uses_zookeeper,
    zookeeper,
)
from tests.support.processes import free_port, wait_until

PATIENCE = 90
PROPERTIES = {
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    # Tests produce old timestamps, so retention by time applies only where a topic asks for it.
    "log.retention.ms": -1,
    "log.retention.check.interval.ms": 1000,
    "log.initial.task.delay.ms": 0,
    "log.message.timestamp.after.max.ms": 2**63 - 1,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    "log.index.size.max.bytes": 1 << 20,
    "num.network.threads": 1,
    "num.io.threads": 2,
    "background.threads": 2,
}


def _finish(futures):
    return [future.result(PATIENCE) for future in futures.values()]


def _retry(request):
    """The first answer that is neither empty nor an error."""

    def attempt():
        with contextlib.suppress(KafkaException):
            return request()

    return wait_until(attempt, PATIENCE)


class Kafka:
    """A cluster whose first broker is also its controller. Each broker can stop, die or freeze.

    ``by_node`` has properties for single brokers. Before Kafka 3, ZooKeeper is started too.
    """

    def __init__(
        self,
        directory,
        brokers=1,
        jvm=QUICK_JVM,
        listeners=None,
        properties=None,
        by_node=None,
        version=NEWEST,
        plugins=None,
    ):
        listeners = {"PLAINTEXT": "PLAINTEXT", **(listeners or {})}
        self.controller_port = free_port()
        shared = (new_id(), self.controller_port, listeners)
        self.brokers = []
        for node in range(1, brokers + 1):
            own = PROPERTIES | (properties or {}) | (by_node or {}).get(node, {})
            self.brokers.append(
                Broker(directory / f"broker-{node}", node, *shared, own, jvm, version, plugins)
            )
        self._directory, self._version, self._zookeeper = directory, version, None
        self.bootstrap_servers = ",".join(b.addresses["PLAINTEXT"] for b in self.brokers)
        self._client = {"bootstrap.servers": self.bootstrap_servers, "log_level": 0}
        self._admin = None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        if uses_zookeeper(self._version) and self._zookeeper is None:
            place = self._directory / "zookeeper", self.controller_port
            self._zookeeper = zookeeper(*place, self._version)
        for broker in self.brokers:
            broker.launch()
        for broker in self.brokers:
            broker.start()
        if uses_zookeeper(self._version):
            # It answers before it has a controller, and a client told of none does not ask again.
            _retry(lambda: self.admin.list_topics(timeout=5).controller_id > 0)

    def kill(self):
        self._admin = None
        for broker in self.brokers:
            broker.kill()
        if self._zookeeper:
            self._zookeeper.end()
            self._zookeeper = None

    def connect_through(self, address):
        """Keep the test's own clients from asking a broker that is cut off or frozen first."""
        self._client["bootstrap.servers"], self._admin = address, None

    def settings(self, **more):
        return KafkaSettings(**{"bootstrap_servers": self.bootstrap_servers, **more})

    @property
    def admin(self):
        if self._admin is None:
            self._admin = AdminClient(self._client | {"allow.auto.create.topics": False})
        return self._admin

    def create_topic(self, name=None, partitions=1, replicas=1, config=None, assignment=None):
        """Create a topic, by default with a fresh name, and return its name once it has leaders."""
        name = name or f"topic-{uuid.uuid4().hex[:12]}"
        placement = (
            {"replica_assignment": assignment} if assignment else {"replication_factor": replicas}
        )
        config = {key: str(value) for key, value in (config or {}).items()}
        topic = NewTopic(name, len(assignment or range(partitions)), config=config, **placement)
        _finish(self.admin.create_topics([topic]))
        self._await_leaders(name, topic.num_partitions)
        return name

    def add_partitions(self, topic, total):
        _finish(self.admin.create_partitions([NewPartitions(topic, total)]))
        self._await_leaders(topic, total)

    def delete_topic(self, topic):
        _finish(self.admin.delete_topics([topic]))
        wait_until(lambda: not self.leaders(topic), PATIENCE)

    def delete_records(self, topic, partition, before):
        """Move a partition's start, as retention does."""
        _finish(self.admin.delete_records([TopicPartition(topic, partition, before)]))

    def set_quota(self, client_id, **rates):
        change = ["--add-config", ",".join(f"{key}={rate}" for key, rate in rates.items())]
        client = ["--entity-type", "clients", "--entity-name", client_id]
        arguments = ["--bootstrap-server", self.bootstrap_servers, "--alter", *client, *change]
        subprocess.run(java("kafka.admin.ConfigCommand", *arguments), check=True)

    def leaders(self, topic):
        """The leading broker's node id, by partition; empty if the topic does not exist."""
        return {number: partition.leader for number, partition in self.partitions(topic).items()}

    def partitions(self, topic):
        return self.admin.list_topics(topic, timeout=PATIENCE).topics[topic].partitions

    def starts(self, topic):
        return self._offsets(topic, OffsetSpec.earliest())

    def ends(self, topic):
        return self._offsets(topic, OffsetSpec.latest())

    def committed(self, group, topic):
        consumer = Consumer(self._client | {"group.id": group})
        try:
            asked = [TopicPartition(topic, number) for number in self.leaders(topic)]
            # A coordinator that is still being set up answers with an error.
            found = _retry(lambda: consumer.committed(asked, PATIENCE)) if asked else []
            return {each.partition: each.offset for each in found if each.offset >= 0}
        finally:
            consumer.close()

    def producer(self, config=None):
        """A confluent-kafka producer that neither loses nor repeats records."""
        defaults = {"enable.idempotence": True, "linger.ms": 20, "retry.backoff.max.ms": 250}
        return Producer(self._client | defaults | (config or {}))

    def produce(self, topic, records, partition=None, compression="lz4", config=None):
        """Write records to one partition, or to all in turn; returns how many, once all are stored.

        A record is a value, or a dict of ``value``, ``key``, ``headers``, ``timestamp`` and
        ``partition``.
        """
        failures = []
        producer = self.producer(
            {
                "compression.type": compression,
                "delivery.report.only.error": True,
                "on_delivery": lambda error, _: failures.append(error),
                **(config or {}),
            }
        )
        numbers = sorted(producer.list_topics(topic, PATIENCE).topics[topic].partitions)
        targets = itertools.cycle(numbers if partition is None else [partition])
        count = 0
        for record in records:
            fields = record if isinstance(record, dict) else {"value": record}
            fields = {"partition": next(targets), **fields}
            while True:
                try:
                    producer.produce(topic, **fields)
                    break
                except BufferError:
                    producer.poll(0.01)
            count += 1
        assert producer.flush(PATIENCE) == 0, "the broker did not take every record"
        assert not failures, failures[0]
        return count

    def _offsets(self, topic, which):
        asked = {TopicPartition(topic, number): which for number in self.leaders(topic)}
        futures = self.admin.list_offsets(asked) if asked else {}
        return {key.partition: future.result(PATIENCE).offset for key, future in futures.items()}

    def _await_leaders(self, topic, partitions):
        _retry(lambda: len(self.ends(topic)) == partitions)
