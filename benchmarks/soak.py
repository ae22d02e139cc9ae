"""Steady traffic through every monitor type, with short windows: does memory stay flat?"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from benchmarks import daemon, traffic
from benchmarks.broker import BATCHES, PARTITIONS
from benchmarks.figures import MEGABYTE, memory, print_table, progress
from benchmarks.monitor_costs import ADDED
from sketchd.config.loader import load
from sketchd.pipeline.footprint import footprint
from sketchd.pipeline.plan import Plan
from tests.support.kafka import Kafka

_TOPIC = "soak"
_WITHOUT_WINDOWS = ("bloom", "first_seen", "forward", "histogram", "near_duplicates", "reconcile")
_STRETCHES = 6


def settings() -> daemon.Settings:
    monitors = {name: each | {"by": ["country"]} for name, each in daemon.four_monitors().items()}
    monitors |= {title.replace(",", "").replace(" ", "_"): each for title, each in ADDED.items()}
    # Every session is new, so these groups overflow, die and are replaced all the time.
    monitors["churn"] = {"type": "distinct", "field": "user_id", "by": ["session"]}
    for name, monitor in monitors.items():
        if monitor["type"] not in _WITHOUT_WINDOWS:
            monitors[name] = {**monitor, "windows": ["30s", "2m"]} | _own_spans(monitor)
    return {"streams": {"shop": {"topics": [_TOPIC]}}, "monitors": monitors}


def _own_spans(monitor: daemon.Settings) -> daemon.Settings:
    """All time stays so. Other spans are shortened, or the state would grow for the whole run."""
    if monitor.get("windows") == ["all"]:
        return {"windows": ["all"]}
    return {key: span for key, span in (("rising_over", "4m"), ("within", "30s")) if key in monitor}


def _seconds(count: int) -> Iterator[int]:
    start = time.monotonic()
    for second in range(count):
        time.sleep(max(0, start + second - time.monotonic()))
        yield second


def _trend(resident: list[float]) -> float:
    """The slope of each minute's median, as some readings meet a checkpoint."""
    size = 60 // daemon.SCRAPE_SECONDS
    starts = range(len(resident) // 3, len(resident), size)
    medians = [statistics.median(resident[start : start + size]) for start in starts]
    return statistics.linear_regression(range(len(medians)), medians).slope


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--rate", type=int, default=5000, help="events a second")
    options = parser.parse_args()
    if options.minutes < 3:
        parser.error("--minutes must be at least 3: the windows take two to fill")
    seconds = int(60 * options.minutes)
    values = traffic.values(seconds * options.rate)
    resident, states = [], []
    with tempfile.TemporaryDirectory() as directory, Kafka(Path(directory)) as kafka:
        for topic in (_TOPIC, ADDED["forward, a tenth"]["topic"]):
            kafka.create_topic(topic, PARTITIONS)
        producer = kafka.producer(BATCHES | {"compression.type": "lz4"})
        with daemon.running(kafka, settings()) as subject:
            monitors = Plan(load(subject.config)).monitors
            predicted = {name: footprint(each).state_bytes for name, each in monitors.items()}
            for second in _seconds(seconds):
                for value in islice(values, options.rate):
                    producer.produce(_TOPIC, value)
                producer.poll(0)
                if second % daemon.SCRAPE_SECONDS == 0:
                    states.append(subject.metrics().by("monitor", "sketchd_state_bytes"))
                    resident.append(memory(subject.process.pid, "VmRSS") / MEGABYTE)
                if second % 60 == 0:
                    progress(f"minute {second // 60}: {resident[-1]:.1f} MB")
            producer.flush()
            subject.wait_for_records(seconds * options.rate)

    size = len(resident) // _STRETCHES
    print_table(
        ["up to minute", "resident MB, median", "most"],
        [
            [
                f"{options.minutes * (n + 1) / _STRETCHES:g}",
                f"{statistics.median(part):.1f}",
                f"{max(part):.1f}",
            ]
            for n in range(_STRETCHES)
            if (part := resident[n * size : (n + 1) * size])
        ],
    )
    print(f"Trend after the first third: {_trend(resident):+.2f} MB a minute\n")
    most = {name: max(state[name] for state in states) for name in predicted}
    print_table(
        ["monitor", "most state, bytes", "predicted by check", "share of it"],
        [
            [name, f"{most[name]:,.0f}", f"{limit:,}", f"{most[name] / limit:.0%}"]
            for name, limit in predicted.items()
        ],
    )


if __name__ == "__main__":
    main()
