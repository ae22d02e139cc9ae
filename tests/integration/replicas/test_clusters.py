"""Replicas on brokers that are secured, or that fail."""

from tests.support.kafka import Kafka
from tests.support.replicas import Fleet, shard_states
from tests.support.secure_kafka import PASSWORD, USER, SecureKafka
from tests.support.traffic import CounterWatch, Traffic, shop


def test_over_tls_and_scram_each_missing_right_is_named_until_it_is_granted(tmp_path):
    (tmp_path / "kafka").mkdir()
    with SecureKafka(tmp_path / "kafka") as kafka:
        traffic = Traffic(kafka, topic := kafka.create_topic(partitions=2))
        traffic.send(1000)
        keys = {
            "tls": {"ca_file": str(kafka.directory / "ca.pem")},
            "sasl": {"mechanism": "SCRAM-SHA-512", "username": USER, "password": PASSWORD},
        }
        address = kafka.brokers[0].addresses["LOGIN"]
        with Fleet(tmp_path, address, shop(topic), 1, keys) as fleet:
            state, writer = ("TOPIC", fleet.topic), ("TRANSACTIONAL_ID", f"{fleet.topic}-0")
            steps = [
                (f"cannot create the topic {fleet.topic}", "CREATE", *state),
                ("grant it Read on the group", "READ", "GROUP", fleet.group),
                ("grant it Write on the transactional id", "WRITE", *writer),
            ]
            for _, _, kind, name in steps:
                kafka.allow("bob", "ALL", kind, name)
            kafka.allow("bob", "ALL", "BROKER", "kafka-cluster")
            for operation in ("READ", "WRITE"):
                kafka.allow(USER, operation, *state)
            replica = fleet.add()
            for reason, *right in steps:
                replica.wait_until(lambda reason=reason: reason in replica.get("/readyz")[1])
                kafka.allow(USER, *right)
            traffic.check(replica.wait_for_records(traffic.sent))
            replica.stop()
            assert sum(kafka.committed(fleet.group, topic).values()) == traffic.sent
    assert PASSWORD not in replica.log.read_text()


def test_replicas_start_before_the_broker_and_outlast_its_death(tmp_path):
    with Kafka(tmp_path / "kafka") as kafka:
        traffic = Traffic(kafka, topic := kafka.create_topic(partitions=4))
        traffic.send(2000)
        broker = kafka.brokers[0]
        broker.stop()
        with Fleet(tmp_path, kafka, shop(topic), shards=4) as fleet:
            first, second = fleet.add(), fleet.add()
            first.wait_until(lambda: "refuses connections" in first.get("/readyz")[1])
            broker.start()
            fleet.settle(first, second)
            with CounterWatch(first, 0.3) as watch:
                first.wait_for_records(traffic.sent)
                traffic.send(2000)
                broker.kill()
                first.wait_for(lambda found: "stale" in shard_states(found))
                broker.start()
                traffic.send(2000)
                for each in (first, second):
                    traffic.check(each.wait_for_records(traffic.sent))
                    each.wait_until(each.ready)
            assert watch.drops == []
