"""A steady stream in real time, which all contestants read at once."""

import gzip
import re
import statistics
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

from benchmarks import daemon
from benchmarks.broker import Broker, Topic
from benchmarks.contestants import Command, PeerProcess, python_peer
from benchmarks.daemon import Build
from benchmarks.figures import Run, Stopwatch, peak_megabytes, print_table, progress, ratio, spread
from benchmarks.ordinary import check, subject
from benchmarks.ordinary.job import CHECKPOINT_SECONDS, SCRAPE_SECONDS
from benchmarks.ordinary.traffic import Events
from benchmarks.peers.ordinary_loop import RANK_ERROR
from tests.support.daemon import Daemon
from tests.support.kafka import Kafka

LOOPS = {
    "aiokafka loop": python_peer("ordinary_loop"),
    "aiokafka loop, a fetch a second": python_peer("ordinary_patient_loop"),
}

_TOPIC = "steady"
_WARM_UP_SECONDS = 5
_RECORDS = re.compile(rb"^sketchd_records_total\{.*\} (\S+)$", re.MULTILINE)


def report(broker: Broker, builds: Sequence[Build], rate: int, rounds: int, seconds: int) -> None:
    progress(f"{rate:,} events a second, for {_WARM_UP_SECONDS + rounds * seconds} s")
    with broker.scratch_topic(name := f"{_TOPIC}-{rate}"):
        results, delays = measure(broker.kafka, name, builds, LOOPS, rate, rounds, seconds)
    print(f"A steady {rate:,} events a second, in {rounds} rounds of {seconds} s\n")
    print_table(
        ["contestant", "% of a core", "÷ sketchd", "peak MB", "a scrape is behind by, s"],
        [
            [
                title,
                spread([100 * run.cpu_seconds / run.wall_seconds for run in runs], ".2f"),
                ratio(runs, results[builds[0].title]),
                peak_megabytes(runs),
                f"{statistics.median(behind):.1f}, at most {max(behind):.1f}" if behind else "",
            ]
            for title, runs in results.items()
            for behind in [delays.get(title)]
        ],
    )


def measure(
    kafka: Kafka,
    topic: str,
    builds: Sequence[Build],
    loops: dict[str, Command],
    rate: int,
    rounds: int,
    seconds: int,
) -> tuple[dict[str, list[Run]], dict[str, list[float]]]:
    """Each contestant's rounds, and the age of the oldest event that each scrape lacked."""
    # A further second keeps the loops' final answer out of the last round.
    length = _WARM_UP_SECONDS + rounds * seconds + 1
    events = Events.over(rate * length, 0, 1000 * length)
    settings = subject.configuration(topic, "wall")
    with ThreadPoolExecutor(1) as producer, ExitStack() as stack:
        daemons = {
            build.title: stack.enter_context(
                daemon.running(kafka, settings, build, CHECKPOINT_SECONDS)
            )
            for build in builds
        }
        job = kafka, subject.key_list(), Topic(topic, len(events)), 0
        peers = {title: stack.enter_context(PeerProcess(loops[title], *job)) for title in loops}
        for each in daemons.values():
            each.wait_until(each.ready)
        for peer in peers.values():
            peer.start()

        start = time.time()
        events = replace(events, times=events.times + int(1000 * start))
        sent = producer.submit(kafka.produce, topic, _paced(events), config={"linger.ms": 20})
        pids = {title: each.process.pid for title, each in (daemons | peers).items()}
        results: dict[str, list[Run]] = {title: [] for title in pids}
        delays: dict[str, list[float]] = {title: [] for title in daemons}
        for number in range(rounds):
            _sleep_until(begin := start + _WARM_UP_SECONDS + number * seconds)
            stopwatches = {title: Stopwatch(pid) for title, pid in pids.items()}
            for offset in range(min(SCRAPE_SECONDS, seconds) // 2, seconds, SCRAPE_SECONDS):
                _sleep_until(begin + offset)
                for title, each in daemons.items():
                    delays[title].append(time.time() - start - _counted(each) / rate)
            _sleep_until(begin + seconds)
            for title, stopwatch in stopwatches.items():
                results[title].append(stopwatch.read(rate * seconds))

        sent.result()
        for title, each in daemons.items():
            each.wait_until(lambda each=each: _counted(each) >= len(events))
            now, body = int(1000 * time.time()), daemon.scrape(each)
            check.require_right(title, subject.answer_of(daemon.parse(body)), events, now)
        for title, peer in peers.items():
            check.require_right(title, peer.answer(), events, rank_error=RANK_ERROR)
    return results, delays


def _counted(each: Daemon) -> float:
    """Quicker than parsing the scrape, which would hold up the producer's thread."""
    found = _RECORDS.search(gzip.decompress(daemon.scrape(each)))
    return float(found[1]) if found else 0


def _paced(events: Events) -> Iterator[bytes]:
    """Each value when its time has come."""
    now = 0.0
    for due, value in zip(map(int, events.times), events.values(), strict=True):
        if due > now:
            _sleep_until(due / 1000)
            now = 1000 * time.time()
        yield value


def _sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.time()))
