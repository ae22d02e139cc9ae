import json
import random
import time
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import Consumer, TopicPartition

from sketchd.settings import HOUR
from tests.support.daemon import Daemon, sketchd
from tests.support.processes import wait_until

FAULTS = {"equal": 0, "dropped": 1, "doubled": -1, "altered": 0}


def encoded(records):
    return [json.dumps(record).encode() for record in records]


def test_reconcile_bears_a_shuffled_lagging_mirror_and_alarms_on_one_faulty_record(kafka, tmp_path):
    chance, start = random.Random(0), int(time.time()) * 1000 - 3 * HOUR
    orders = [{"id": n, "amount": n % 97, "ts": start + 100 * n} for n in range(6000)]
    shuffled = sorted(orders, key=lambda order: order["ts"] + chance.randrange(50_000))
    before, victim, after = shuffled[:1000], shuffled[1000], shuffled[1001:]
    copies = {
        "equal": shuffled,
        "dropped": before + after,
        "doubled": [*before, victim, victim, *after],
        "altered": [*before, {**victim, "amount": -1}, *after],
    }
    topics = {name: kafka.create_topic(partitions=2) for name in copies}
    topics["source"] = kafka.create_topic(partitions=3)
    streams = {name: {"topics": [topic], "time": "ts"} for name, topic in topics.items()}
    common = {"type": "reconcile", "stream": "source", "field": ["id", "amount"]}
    monitors = {name: {**common, "with": {"stream": name}} for name in copies}
    yaml = f"streams: {json.dumps(streams)}\nmonitors: {json.dumps(monitors)}\n"

    with Daemon(tmp_path, kafka, yaml) as daemon:
        sent = kafka.produce(topics["source"], encoded(orders))
        # The mirrors are hours behind the clock, and their second partition further still.
        for partition, part in [(0, slice(1500)), (1, slice(200)), (0, slice(1500, None))]:
            for name, records in copies.items():
                sent += kafka.produce(topics[name], encoded(records[partition::2][part]), partition)
            metrics = daemon.wait_for_records(sent)
            assert metrics.by("monitor", "sketchd_reconcile_equal") == dict.fromkeys(copies, 1)
            assert metrics.value("sketchd_reconcile_pending_seconds", monitor="equal") > 2 * 3600

        daemon.kill()
        for name, records in copies.items():
            sent += kafka.produce(topics[name], encoded(records[1::2][200:]), 1)
        metrics = daemon.start().wait_for_records(sent)

        equal = {name: int(name == "equal") for name in copies}
        assert metrics.by("monitor", "sketchd_reconcile_equal") == equal
        assert metrics.by("monitor", "sketchd_reconcile_difference") == FAULTS
        assert metrics.total("sketchd_reconcile_pending_seconds") == 0


def numbered(number):
    return {
        "key": b"user %d" % (number % 50),
        "value": b'{"n": %d,  "keep": %d}' % (number, number % 3),
        "headers": [("trace", b"\xff%d" % number)],
        "timestamp": 1_700_000_000_000 + number,
    }


def whole_topic(kafka, topic):
    ends, records = kafka.ends(topic), []
    consumer = Consumer({"bootstrap.servers": kafka.bootstrap_servers, "group.id": topic})
    consumer.assign([TopicPartition(topic, number, 0) for number in ends])

    def read_all():
        records.extend(consumer.consume(10_000, 0.2))
        return len(records) >= sum(ends.values())

    try:
        wait_until(read_all, 90)
    finally:
        consumer.close()
    return [
        {
            "key": each.key(),
            "value": each.value(),
            "headers": each.headers(),
            "timestamp": each.timestamp()[1],
        }
        for each in records
    ]


def test_forward_loses_nothing_across_kills_and_sends_nothing_in_replay(kafka, tmp_path):
    source, copy = kafka.create_topic(partitions=3), f"copy-of-{tmp_path.name}"
    yaml = f"""
        streams: {{events: {{topics: [{source}]}}}}
        monitors: {{copy: {{type: forward, topic: {copy}, where: {{keep: [1, 2]}}}}}}
    """

    def forwarded():
        return sum(kafka.ends(copy).values())

    with Daemon(tmp_path, kafka, yaml, {"group_id": copy}, {"interval": "200ms"}) as daemon:
        # While the target is missing, nothing can be acknowledged, so nothing may be checkpointed.
        total = kafka.produce(source, map(numbered, range(3000)))
        daemon.wait_for(
            lambda metrics: (
                metrics.value("sketchd_kafka_up") == 0 and copy in daemon.log.read_text()
            )
        )
        daemon.kill()
        kafka.create_topic(copy, partitions=2, config={"max.message.bytes": 700_000})

        def saved():
            return sum(kafka.committed(copy, source).values())

        for burst in (20_000, 3000, 9000):
            # Kill it in mid-burst, and only after a checkpoint that moved the restart point.
            daemon.start().wait_until(lambda total=total: saved() == total)
            with ThreadPoolExecutor() as pool:
                before = forwarded()
                sending = pool.submit(
                    kafka.produce, source, map(numbered, range(total, total + burst))
                )
                daemon.wait_until(lambda before=before: forwarded() > before)
                daemon.kill()
            total += sending.result()

        metrics = daemon.start().wait_for_records(total)

        too_large = {"keep": 1, "noise": random.Random(0).randbytes(450_000).hex()}
        kafka.produce(source, encoded([too_large]))
        daemon.wait_for(lambda found: found.value("sketchd_forward_refused_total", topic=copy) == 1)
        daemon.stop()

    expected = [numbered(number) for number in range(total) if number % 3]
    found = {record["timestamp"]: record for record in whole_topic(kafka, copy)}
    assert [record for _, record in sorted(found.items())] == expected
    assert metrics.value("sketchd_forwarded_total") == len(expected)

    before = forwarded()
    replayed = sketchd("replay", daemon.config, "-", "--output", "prometheus", input='{"keep": 1}')
    assert 'sketchd_forwarded_total{monitor="copy"} 1' in replayed.stdout
    assert forwarded() == before
