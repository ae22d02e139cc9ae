"""An Apache Kafka broker whose topics stay in the user's cache, because filling them is slow."""

import fcntl
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks import traffic
from benchmarks.figures import progress
from tests.support.kafka import Kafka
from tests.support.kafka_broker import NORMAL_JVM

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sketchd" / "bench"
PARTITIONS = 12
BATCHES = {"batch.size": 64 << 10, "linger.ms": 500}
"""About 200 events to a record batch, as from a busy producer."""


class Topic(NamedTuple):
    name: str
    events: int


def digest(*paths: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def cached_file(name: str, write: Callable[[Path], object]) -> Path:
    path = CACHE / name
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        write(path.with_suffix(".partial"))
        path.with_suffix(".partial").rename(path)
    return path


def key_list() -> Path:
    return cached_file(f"keys-{digest(Path(traffic.__file__))}.txt", traffic.write_key_list)


class Broker:
    def __init__(self, kafka: Kafka, filled: Path) -> None:
        self.kafka = kafka
        self._filled = filled

    def topic(
        self,
        name: str,
        events: int,
        values: Iterable[bytes],
        partitions: int = PARTITIONS,
        batches: dict[str, int] = BATCHES,
    ) -> Topic:
        """An lz4 topic of these values, which are read only if it is not there yet."""
        name = f"{name}-{events}"
        if not (self._filled / name).exists():
            progress(f"filling the topic {name}")
            self._create(name, partitions)
            assert self.kafka.produce(name, values, config=batches) == events
            (self._filled / name).touch()
        return Topic(name, events)

    def shop(self, events: int) -> Topic:
        return self.topic("shop", events, traffic.values(events))

    @contextmanager
    def scratch_topic(self, name: str) -> Iterator[None]:
        self._create(name, PARTITIONS)
        yield
        self.kafka.delete_topic(name)

    def _create(self, name: str, partitions: int) -> None:
        if self.kafka.leaders(name):  # left by a run that was interrupted
            self.kafka.delete_topic(name)
        self.kafka.create_topic(name, partitions)


@contextmanager
def cached_broker() -> Iterator[Broker]:
    home = CACHE / f"broker-{digest(Path(traffic.__file__))}"
    (home / "filled").mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock, tempfile.TemporaryDirectory() as directory:
        # It also keeps two benchmarks from disturbing each other.
        fcntl.flock(lock, fcntl.LOCK_EX)
        kafka = Kafka(Path(directory), jvm=NORMAL_JVM)
        process = kafka.brokers[0]
        if (home / "data").exists():
            shutil.rmtree(process.data)
        else:
            shutil.move(process.data, home / "data")
        process.data.symlink_to(home / "data")
        with kafka:
            try:
                yield Broker(kafka, home / "filled")
            finally:
                # After a kill, the next start would check every log.
                process.thaw()
                process.stop()
