"""``sketchd run`` as a benchmark's subject, watched from outside."""

import argparse
import gzip
import http.client
import json
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.broker import Topic, key_list
from benchmarks.figures import Run, Stopwatch
from benchmarks.peers.job import FALSE_POSITIVE_RATE, TOP, WINDOWS
from tests.support.daemon import SKETCHD, Daemon, Metrics
from tests.support.kafka import Kafka

Settings = dict[str, Any]

SCRAPE_SECONDS = 5
CHECKPOINT_SECONDS = 5
_AS_PROMETHEUS = {
    "Accept": "application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5",
    "Accept-Encoding": "gzip",
}


class Build(NamedTuple):
    """An installation of sketchd."""

    title: str
    command: Sequence[str]


OURS = Build("sketchd", SKETCHD)


def add_other_option(parser: argparse.ArgumentParser) -> None:
    def other(program: str) -> Build:
        if not (found := shutil.which(program)):
            raise argparse.ArgumentTypeError(f"{program} is not a program")
        return Build("the other sketchd", [str(Path(found).absolute())])

    purpose = "another installed sketchd, such as the last release, to measure in the same run"
    parser.add_argument("--other", type=other, metavar="PROGRAM", help=purpose)


def builds(options: argparse.Namespace) -> list[Build]:
    return [OURS, options.other] if options.other else [OURS]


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
def running(
    kafka: Kafka,
    settings: Settings,
    build: Build = OURS,
    checkpoint_seconds: int = CHECKPOINT_SECONDS,
) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as directory:
        checkpoint = {"interval": f"{checkpoint_seconds}s"}
        daemon = Daemon(Path(directory), kafka, as_yaml(settings), checkpoint=checkpoint)
        daemon.command = [*build.command, "run", str(daemon.config)]
        with daemon:
            yield daemon


def scrape(daemon: Daemon) -> bytes:
    """As Prometheus asks, and so gzipped."""
    with closing(http.client.HTTPConnection(daemon.address, timeout=120)) as connection:
        connection.request("GET", "/metrics", headers=_AS_PROMETHEUS)
        return connection.getresponse().read()


def parse(body: bytes) -> Metrics:
    return Metrics(gzip.decompress(body).decode())


def catch_up(daemon: Daemon, scrape_seconds: int = SCRAPE_SECONDS) -> None:
    """Wait until it is ready, and scrape meanwhile."""
    due = time.monotonic() + scrape_seconds

    def is_ready() -> bool:
        nonlocal due
        if time.monotonic() >= due:
            scrape(daemon)
            due += scrape_seconds
        return daemon.ready()

    daemon.wait_until(is_ready, timeout=3600)


def drain(
    kafka: Kafka,
    topic: Topic,
    settings: Settings,
    build: Build = OURS,
    scrape_seconds: int = SCRAPE_SECONDS,
    checkpoint_seconds: int = CHECKPOINT_SECONDS,
) -> tuple[Run, Metrics]:
    """Time a new daemon from its first answer from Kafka to the end of a scrape that has it all."""
    # With the broker held still, the daemon starts and loads its keys but can read nothing.
    kafka.brokers[0].freeze()
    with running(kafka, settings, build, checkpoint_seconds) as daemon:
        stopwatch = Stopwatch(daemon.process.pid)
        kafka.brokers[0].thaw()
        catch_up(daemon, scrape_seconds)
        body = scrape(daemon)
        run, metrics = stopwatch.read(topic.events), parse(body)
    assert metrics.total("sketchd_records_total") == topic.events
    return run, metrics
