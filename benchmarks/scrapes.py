"""Scrapes of 10,000 series, idle and at full load, and the CPU of a daemon with nothing to do."""

import argparse
import gzip
import signal
import statistics
import time
from contextlib import ExitStack
from itertools import islice

import numpy as np

from benchmarks import daemon, traffic
from benchmarks.broker import BATCHES, PARTITIONS, cached_broker
from benchmarks.figures import cpu_seconds, print_table, progress
from benchmarks.race import RACE_EVENTS
from tests.support.daemon import Daemon

_TOPIC = "scrapes"
_IDLE_SCRAPES = 30


def _settings() -> daemon.Settings:
    """With their bounds: 6,000 series of distinct, 1,200 of top, 2,000 of bloom, 800 of count."""
    monitors = daemon.four_monitors()
    by_store = {"by": ["store"], "max_groups": 1001}
    monitors["users"] |= by_store
    monitors["spam"] |= by_store
    monitors["pages"] |= {"by": ["country"]}
    monitors["clicks"] |= {"by": ["latency_ms"], "max_groups": 120}
    return daemon.configuration(_TOPIC, monitors)


def _timed_scrape(subject: Daemon) -> tuple[float, bytes]:
    start = time.perf_counter()
    body = daemon.scrape(subject)
    return 1000 * (time.perf_counter() - start), gzip.decompress(body)


def _under_load(subject: Daemon, counted: int, events: int) -> list[float]:
    """The milliseconds of each scrape, from when it reads on until it has read all."""
    subject.wait_for(lambda metrics: metrics.total("sketchd_records_total") > counted)
    times, done = [], b'sketchd_records_total{stream="shop"} %d\n' % events
    while done not in (scraped := _timed_scrape(subject))[1]:
        times.append(scraped[0])
        time.sleep(0.1)
    return times


def _idle_scrapes(subjects: list[Daemon]) -> list[tuple[float, float]]:
    """The median milliseconds of each daemon's scrapes, and of their CPU. They take turns."""

    def measure(subject: Daemon) -> tuple[float, float]:
        before = cpu_seconds(subject.process.pid)
        return _timed_scrape(subject)[0], 1000 * (cpu_seconds(subject.process.pid) - before)

    return np.median([[*map(measure, subjects)] for _ in range(_IDLE_SCRAPES)], axis=0).tolist()


def _idle_shares(subjects: list[Daemon], seconds: int) -> np.ndarray:
    def spent() -> np.ndarray:
        return np.array([cpu_seconds(subject.process.pid) for subject in subjects])

    before = spent()
    time.sleep(seconds)
    return (spent() - before) / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=RACE_EVENTS, help="half are backlog")
    parser.add_argument("--idle-seconds", type=int, default=30)
    daemon.add_other_option(parser)
    options = parser.parse_args()
    builds = daemon.builds(options)
    with cached_broker() as broker, broker.scratch_topic(_TOPIC), ExitStack() as stack:
        progress("filling the topic")
        kafka, values = broker.kafka, traffic.values(options.events)
        before_load = kafka.produce(_TOPIC, islice(values, options.events // 2), config=BATCHES)
        # No producer here can outrun the daemon. So a backlog waits behind an open transaction,
        # which lets the daemon catch up and serve its series first.
        gate = kafka.producer({"transactional.id": _TOPIC, "transaction.timeout.ms": 900_000})
        gate.init_transactions()
        gate.begin_transaction()
        for partition in range(PARTITIONS):
            gate.produce(_TOPIC, next(values), partition=partition)
        gate.flush()
        kafka.produce(_TOPIC, values, config=BATCHES)

        subjects, series, loaded = [], [], []
        for build in builds:
            subjects.append(stack.enter_context(daemon.running(kafka, _settings(), build)))
            series.append(len(subjects[-1].wait_for_records(before_load, timeout=3600).samples))
        progress("scraping at full load")
        # One at a time, so that each has the machine to itself.
        for subject in subjects[1:]:
            subject.process.send_signal(signal.SIGSTOP)
        gate.commit_transaction()
        for subject in subjects:
            subject.process.send_signal(signal.SIGCONT)
            loaded.append(_under_load(subject, before_load, options.events))

        progress("idling")
        time.sleep(2 * daemon.CHECKPOINT_SECONDS)  # for the last checkpoint
        idle, idle_cpu = zip(*_idle_scrapes(subjects), strict=True)
        shares = _idle_shares(subjects, options.idle_seconds)

    figures = {
        "series": series,
        "idle scrape, median ms": idle,
        "idle scrape, median ms of CPU": idle_cpu,
        "scrapes at full load": [*map(len, loaded)],
    }
    if all(loaded):
        figures["full load, median ms"] = [*map(statistics.median, loaded)]
        figures["full load, 99th percentile ms"] = [np.percentile(each, 99) for each in loaded]
    figures["idle daemon, % of a core"] = 100 * shares
    print_table(
        ["", *(build.title for build in builds), *["÷ sketchd"] * (len(builds) - 1)],
        [
            [name, *(f"{value:,.5g}" for value in np.round([ours, *others], 2))]
            + [f"{other / ours:.2f}" if ours else "" for other in others]
            for name, (ours, *others) in figures.items()
        ],
    )


if __name__ == "__main__":
    main()
