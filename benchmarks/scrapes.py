"""Scrapes of 10,000 series, idle and at full load, and the CPU of a daemon with nothing to do."""

import argparse
import gzip
import statistics
import time
from itertools import islice

import numpy as np

from benchmarks import daemon, traffic
from benchmarks.broker import BATCHES, PARTITIONS, cached_broker
from benchmarks.figures import cpu_seconds, print_table, progress, verdict
from benchmarks.race import RACE_EVENTS
from tests.support.daemon import Daemon

_TOPIC = "scrapes"
_IDLE_SCRAPES = 30
_IDLE_SECONDS = 30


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=RACE_EVENTS, help="half are backlog")
    options = parser.parse_args()
    with cached_broker() as broker, broker.scratch_topic(_TOPIC):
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

        with daemon.running(kafka, _settings()) as subject:
            pid = subject.process.pid
            daemon.catch_up(subject)
            series = len(daemon.parse(daemon.scrape(subject)).samples)
            progress("scraping at full load")
            gate.commit_transaction()
            subject.wait_for(lambda metrics: metrics.total("sketchd_records_total") > before_load)
            loaded, done = [], b'sketchd_records_total{stream="shop"} %d\n' % options.events
            while done not in (scraped := _timed_scrape(subject))[1]:
                loaded.append(scraped[0])
                time.sleep(0.1)

            progress("idling")
            time.sleep(2 * daemon.SCRAPE_SECONDS)  # for the last checkpoint
            before = cpu_seconds(pid)
            idle = statistics.median(_timed_scrape(subject)[0] for _ in range(_IDLE_SCRAPES))
            scrape_cpu = 1000 * (cpu_seconds(pid) - before) / _IDLE_SCRAPES
            before = cpu_seconds(pid)
            time.sleep(_IDLE_SECONDS)
            share = (cpu_seconds(pid) - before) / _IDLE_SECONDS

    worst = float(np.percentile(loaded, 99))
    print_table(
        [f"with {series:,} series", "measured", "target"],
        [
            ["idle scrape, median", f"{idle:.0f} ms", ""],
            ["idle scrape, CPU", f"{scrape_cpu:.0f} ms", f"250 ms: {verdict(scrape_cpu <= 250)}"],
            [f"full load, median of {len(loaded)}", f"{statistics.median(loaded):.0f} ms", ""],
            [
                "full load, 99th percentile",
                f"{worst:.0f} ms, {worst / idle:.1f} × idle",
                f"3 ×: {verdict(worst <= 3 * idle)}",
            ],
            ["idle daemon, share of a core", f"{share:.2%}", f"1%: {verdict(share < 0.01)}"],
        ],
    )


if __name__ == "__main__":
    main()
