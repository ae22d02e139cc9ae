"""``sketchd run`` as a benchmark's subject: the installed command, watched from outside."""

import gzip
import json
import signal
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.broker import Topic, key_list
from benchmarks.figures import Run, Stopwatch
from benchmarks.peers.job import FALSE_POSITIVE_RATE, TOP, WINDOWS
from tests.support.kafka import Kafka
from tests.support.processes import LOOPBACK, Server, free_port

Settings = dict[str, Any]

SCRAPE_SECONDS = 5
_POLL_SECONDS = 0.1
_AS_PROMETHEUS = {
    "Accept": "application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5",
    "Accept-Encoding": "gzip",
}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def four_monitors(**fields: str) -> dict[str, Settings]:
    """The monitors of the race. The arguments rename its fields."""
    user, url, event, domain = (
        fields.get(name, name) for name in ("user_id", "url", "event", "sender_domain")
    )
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
            "where": {event: fields.get("click", "click"), domain: {"not_in_filter": "spam"}},
            "windows": windows,
        },
    }


def configuration(topic: str, monitors: Settings, stream: Settings | None = None) -> Settings:
    return {
        "clock": "event",
        "streams": {"shop": {"topics": [topic], "time": "ts", **(stream or {})}},
        "monitors": monitors,
    }


class Scrape:
    def __init__(self, body: bytes) -> None:
        families = text_string_to_metric_families(body.decode())
        self.samples = [sample for family in families for sample in family.samples]

    def select(self, name: str, **labels: str) -> list[Any]:
        return [
            sample
            for sample in self.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]

    def total(self, name: str, **labels: str) -> float:
        return sum(sample.value for sample in self.select(name, **labels))


class Daemon:
    def __init__(self, kafka: Kafka, settings: Settings, directory: Path) -> None:
        self._address = f"{LOOPBACK}:{free_port()}"
        self.path = directory / "sketchd.yaml"
        common = {
            "kafka": {"bootstrap_servers": kafka.bootstrap_servers, "start_from": "earliest"},
            "http": {"listen": self._address},
            "checkpoint": {"interval": "5s"},
        }
        self.path.write_text(json.dumps(common | settings, indent=1))
        command = [Path(sys.executable).with_name("sketchd"), "run", self.path]
        self.server = Server(command, directory / "sketchd.log")
        self.pid = self.server.pid

    def answers(self, route: str) -> bool:
        try:
            with _DIRECT.open(f"http://{self._address}{route}", timeout=120):
                return True
        except OSError:
            return False

    def scrape(self) -> bytes:
        request = urllib.request.Request(f"http://{self._address}/metrics", None, _AS_PROMETHEUS)
        with _DIRECT.open(request, timeout=120) as response:
            body = response.read()
            return gzip.decompress(body) if response.headers["Content-Encoding"] else body

    def catch_up(self) -> None:
        """Wait until it is ready, and scrape meanwhile as Prometheus would."""
        due = time.monotonic() + SCRAPE_SECONDS
        while not self.server.wait_until(lambda: [self.answers("/readyz")])[0]:
            time.sleep(_POLL_SECONDS)
            if time.monotonic() >= due:
                self.scrape()
                due += SCRAPE_SECONDS


@contextmanager
def running(kafka: Kafka, settings: Settings) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as directory:
        daemon = Daemon(kafka, settings, Path(directory))
        try:
            daemon.server.wait_until(lambda: daemon.answers("/healthz"))
            yield daemon
        finally:
            daemon.server.end(signal.SIGKILL)


def drain(kafka: Kafka, topic: Topic, settings: Settings) -> tuple[Run, Scrape]:
    """Time a new daemon from its first answer from Kafka to the end of a scrape that has it all."""
    # With the broker held still, the daemon starts and loads its keys but can read nothing.
    kafka.brokers[0].freeze()
    with running(kafka, settings) as daemon:
        stopwatch = Stopwatch(daemon.pid)
        kafka.brokers[0].thaw()
        daemon.catch_up()
        body = daemon.scrape()
        run, scrape = stopwatch.read(topic.events), Scrape(body)
    assert scrape.total("sketchd_records_total") == topic.events
    assert not scrape.total("sketchd_records_skipped_total", reason="internal_error")
    return run, scrape
