"""Replicas as processes, which share a state topic and a group of their own."""

import asyncio
import signal
import time
import uuid
from contextlib import ExitStack, asynccontextmanager, suppress

from confluent_kafka import Consumer, KafkaException, TopicPartition

from sketchd.kafka.cluster import Cluster, KafkaUnavailable
from sketchd.replicas.state_topic import StateTopic
from tests.support.daemon import Daemon
from tests.support.processes import wait_until

LARGE = "  large: {type: first_seen, field: user, capacity: 24000000}\n"
"""A monitor whose state is over 50 MB."""


class Fleet(ExitStack):
    """Leaving it kills every replica."""

    def __init__(self, directory, kafka, yaml, shards, kafka_keys=None, **checkpoint):
        super().__init__()
        self.topic = checkpoint.pop("topic", None) or f"state-{uuid.uuid4().hex[:12]}"
        self.group = f"group-{self.topic}"
        self.shards = shards
        self.members = []
        self._directory, self._kafka, self._yaml = directory, kafka, yaml
        self._kafka_keys = {"group_id": self.group, **(kafka_keys or {})}
        self._checkpoint = {"topic": self.topic, "shards": shards, "session_timeout": "3s"}
        self._checkpoint |= checkpoint

    def prepare(self, role="all", yaml=None):
        """A replica that has its configuration and is not running."""
        directory = self._directory / f"{self.topic}-{len(self.members)}"
        sections = self._kafka_keys, self._checkpoint
        daemon = Daemon(
            directory, self._kafka, yaml or self._yaml, *sections, arguments=["--role", role]
        )
        daemon.log.touch()
        self.members.append(daemon)
        return self.push(daemon)

    def add(self, role="all", yaml=None):
        return self.prepare(role, yaml).start(wait=False)

    def settle(self, *workers):
        """Wait until these replicas count every shard, each once and in even shares."""

        def settled():
            shares = [owned(each) for each in workers]
            whole = sorted(shard for share in shares for shard in share) == [*range(self.shards)]
            return whole and max(map(len, shares)) - min(map(len, shares)) <= 1

        workers[0].wait_until(settled)


@asynccontextmanager
async def state_topic(kafka, name, shards=1):
    cluster = Cluster(kafka.settings())
    try:
        topic = StateTopic(cluster, name, shards)
        await topic.prepare()
        yield topic
    finally:
        await cluster.close()


def ask(kafka, name, question, shards=1):
    """Await ``question(state_topic)`` from a test that has no event loop."""

    async def asking():
        async with state_topic(kafka, name, shards) as topic:
            return await question(topic)

    return asyncio.run(asking())


class TopicReader(ExitStack):
    """Partition 0 of a state topic, as another client reads it."""

    def __init__(self, kafka, topic):
        super().__init__()
        self.compacted, self.bytes_read = {}, 0
        settings = {"group.id": "reader", "fetch.wait.max.ms": 10, "log_level": 0}
        self._consumer = Consumer({"bootstrap.servers": kafka.bootstrap_servers, **settings})
        self._consumer.assign([TopicPartition(topic, 0, 0)])
        self.callback(self._consumer.close)

    def read_checkpoint(self):
        """Up to the next manifest."""
        key = None
        while key != "manifest":
            record = self._consumer.poll(60)
            key, value = record.key().decode(), record.value()
            self.bytes_read += len(value or b"")
            self.compacted[key] = value
            if value is None:
                del self.compacted[key]


def stop_in_mid_write(kafka, topic, process, shards=1):
    """Freeze a process while some chunks of its checkpoint are in partition 0, uncommitted."""

    def uncommitted():
        try:
            return kafka.ends(topic)[0] - ask(kafka, topic, lambda it: it.ends([0]), shards)[0]
        except (KafkaException, KafkaUnavailable):
            return 0  # the topic has only just been created, and its leader does not know yet

    def caught():
        process.send_signal(signal.SIGSTOP)
        if kafka.leaders(topic) and 3 <= uncommitted() <= 90:
            return True
        process.send_signal(signal.SIGCONT)
        time.sleep(0.02)  # all that it runs between two looks: short beside a large write
        return False

    wait_until(lambda: any(caught() for _ in range(50)), 180)


def drop_records(kafka, topic):
    """After this, only the saved state knows of them."""
    for partition, end in kafka.ends(topic).items():
        kafka.delete_records(topic, partition, end)


def bytes_on_disk(kafka, topic):
    sizes = []
    for file in kafka.brokers[0].data.glob(f"{topic}-*/*.log"):
        with suppress(FileNotFoundError):  # compaction has just removed it
            sizes.append(file.stat().st_size)
    return sum(sizes)


def owned(daemon):
    shards = daemon.metrics().by("shard", "sketchd_shard_owned")
    return {int(shard) for shard, value in shards.items() if value}


def shard_states(metrics):
    return {state: n for state, n in metrics.by("state", "sketchd_view_shards").items() if n}
