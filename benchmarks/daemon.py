"""``sketchd run`` as a benchmark's subject, watched from outside."""

import gzip
import http.client
import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from benchmarks.broker import Topic, key_list
from benchmarks.figures import Run, Stopwatch
from benchmarks.peers.job import FALSE_POSITIVE_RATE, TOP, WINDOWS
from tests.support.daemon import Daemon, Metrics
from tests.support.kafka import Kafka

Settings = dict[str, Any]

SCRAPE_SECONDS = 5
_AS_PROMETHEUS = {
    "Accept": "application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5",
    "Accept-Encoding": "gzip",
}


def four_monitors(
    user: str = "user_id",
    url: str = "url",
    domain: str = "sender_domain",
    where: tuple[str, str] = ("event", "click"),
) -> dict[str, Settings]:
    """The monitors of the race, by default over its fields."""
    windows = [*WINDOWS]
    return {
        "spam": {
            "type": "bloom",
            "field": domain,
            "keys_file": str(key_list()),
            "false_positive_rate": FALSE_POSITIVE_RATE,
        },
        "users": {"type": "distinct", "field": user, "windows": windows},
        "pages": {"type": "top", "field": url, "k": TOP, "windows": windows},
        "clicks": {
            "type": "count",
            "where": {where[0]: where[1], domain: {"not_in_filter": "spam"}},
            "windows": windows,
        },
    }


def configuration(topic: str, monitors: Settings, stream: Settings | None = None) -> Settings:
    return {
        "clock": "event",
        "streams": {"shop": {"topics": [topic], "time": "ts", **(stream or {})}},
        "monitors": monitors,
    }


def as_yaml(settings: Settings) -> str:
    return "".join(f"{section}: {json.dumps(keys)}\n" for section, keys in settings.items())


@contextmanager
def running(kafka: Kafka, settings: Settings) -> Iterator[Daemon]:
    yaml = as_yaml(settings)
    with (
        tempfile.TemporaryDirectory() as directory,
        Daemon(Path(directory), kafka, yaml, checkpoint={"interval": "5s"}) as daemon,
    ):
        yield daemon


def scrape(daemon: Daemon) -> bytes:
    """As Prometheus asks, and so gzipped."""
    with closing(http.client.HTTPConnection(daemon.address, timeout=120)) as connection:
        connection.request("GET", "/metrics", headers=_AS_PROMETHEUS)
        return connection.getresponse().read()


def parse(body: bytes) -> Metrics:
    return Metrics(gzip.decompress(body).decode())


def catch_up(daemon: Daemon) -> None:
    """Wait until it is ready, and scrape meanwhile."""
    due = time.monotonic() + SCRAPE_SECONDS

    def is_ready() -> bool:
        nonlocal due
        if time.monotonic() >= due:
            scrape(daemon)
            due += SCRAPE_SECONDS
        return daemon.ready()

    daemon.wait_until(is_ready, timeout=3600)


def drain(kafka: Kafka, topic: Topic, settings: Settings) -> tuple[Run, Metrics]:
    """Time a new daemon from its first answer from Kafka to the end of a scrape that has it all."""
    # With the broker held still, the daemon starts and loads its keys but can read nothing.
    kafka.brokers[0].freeze()
    with running(kafka, settings) as daemon:
        stopwatch = Stopwatch(daemon.process.pid)
        kafka.brokers[0].thaw()
        catch_up(daemon)
        body = scrape(daemon)
        run, metrics = stopwatch.read(topic.events), parse(body)
    assert metrics.total("sketchd_records_total") == topic.events
    return run, metrics
