"""States that the first release itself wrote, with what it served of them.

``python -m tests.integration.upgrades.golden`` made them. They must never change or go.
"""

import gzip
import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from confluent_kafka import Consumer, TopicPartition

from tests.support import released
from tests.support.daemon import Daemon
from tests.support.kafka import Kafka
from tests.support.replicas import Fleet
from tests.support.upgrade import BEFORE, ShopInKafka, configuration

DIRECTORY = Path(__file__).with_name("stored")
SHARDS = 2


def load(name):
    return json.loads(gzip.decompress((DIRECTORY / f"v1-{name}.json.gz").read_bytes()))


def _store(name, shop, yaml, served, **state):
    # With a record each second, those left in a window tell when it was served.
    left = served.value("sketchd_window_events", monitor="whole", window="5m")
    now = shop.newest + 300_500 - 1000 * int(left)
    facts = {"start": shop.start, "configuration": yaml, "served": served.text, "now": now}
    DIRECTORY.mkdir(exist_ok=True)
    with (DIRECTORY / f"v1-{name}.json.gz").open("xb") as file:
        file.write(gzip.compress(json.dumps(facts | state).encode(), mtime=0))


def _compacted(kafka, topic, number):
    """By key, the newest record's offset and value."""
    settings = {"group.id": "reader", "enable.partition.eof": True}
    consumer, newest = Consumer({"bootstrap.servers": kafka.bootstrap_servers, **settings}), {}
    consumer.assign([TopicPartition(topic, number, 0)])
    while not (record := consumer.poll(60)).error():
        newest[record.key().decode()] = record.offset(), record.value().hex()
    consumer.close()
    return newest


def _make(folder, kafka):
    old, shop = [released.program()], ShopInKafka(kafka, 1000 * (int(time.time()) - BEFORE))
    shop.send(BEFORE)
    yaml = configuration(*shop.topics.values(), "wall", in_records=True)
    with released.run_by(Daemon(folder / "alone", kafka, yaml), old) as alone:
        alone.wait_for_records(shop.sent)
        alone.stop()
        newest = max(alone.directory.glob("state/*.bin"))
        files = {newest.name: newest.read_bytes().hex()}
        _store("directory", shop, yaml, alone.start().wait_for_records(shop.sent), files=files)

    yaml = configuration(*shop.topics.values(), "wall", in_records=False)
    with Fleet(folder, kafka, yaml, SHARDS) as fleet:
        replica = released.run_by(fleet.prepare(), old).start()
        replica.wait_for_records(shop.sent)
        replica.stop()
        partitions = [_compacted(kafka, fleet.topic, number) for number in range(SHARDS)]
        served = replica.start().wait_for_records(shop.sent)
        _store("topic", shop, yaml, served, partitions=partitions)


if __name__ == "__main__":
    with TemporaryDirectory() as folder, Kafka(Path(folder)) as kafka:
        _make(Path(folder), kafka)
