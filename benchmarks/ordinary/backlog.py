"""Draining a backlog, which all contestants do at once, and sketchd's memory over a longer one."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from benchmarks import daemon
from benchmarks.broker import PARTITIONS, Broker, Topic
from benchmarks.contestants import PeerProcess, python_peer
from benchmarks.daemon import Build
from benchmarks.figures import (
    Run,
    Stopwatch,
    cost_and_spread,
    median_peak,
    peak_megabytes,
    print_table,
    progress,
    ratio,
)
from benchmarks.ordinary import check, subject
from benchmarks.ordinary.job import CHECKPOINT_SECONDS, LENGTHS, SCRAPE_SECONDS, Answer
from benchmarks.ordinary.traffic import Events
from benchmarks.peers.ordinary_loop import RANK_ERROR
from tests.support.daemon import Daemon
from tests.support.kafka import Kafka

LOOP = "aiokafka loop"

_START = 1_767_225_600_000
_BATCHES = {"linger.ms": 20, "batch.num.messages": 20_000 * 20 // 1000 // PARTITIONS}
"""As 20,000 events a second leave them. Filling the topic faster would make them larger."""


def past_events(count: int, hours: int) -> Events:
    return Events.over(count, _START, hours * LENGTHS["1h"])


def topic_of(broker: Broker, count: int, hours: int) -> Topic:
    def values() -> Iterator[bytes]:
        yield from past_events(count, hours).values()

    return broker.topic(f"web-{subject.VERSION}-{hours}h", count, values(), batches=_BATCHES)


def drain(kafka: Kafka, topic: Topic, builds: Sequence[Build]) -> dict[str, tuple[Run, Answer]]:
    """Time each contestant from its first answer from Kafka until it has given its own."""

    def finish_daemon(each: Daemon, stopwatch: Stopwatch) -> tuple[Run, Answer]:
        daemon.catch_up(each, SCRAPE_SECONDS)
        body = daemon.scrape(each)
        return stopwatch.read(topic.events), subject.answer_of(daemon.parse(body))

    def finish_loop(stopwatch: Stopwatch) -> tuple[Run, Answer]:
        answer = loop.answer()
        return stopwatch.read(topic.events), answer

    settings = subject.configuration(topic.name, "event")
    with ThreadPoolExecutor() as pool, ExitStack() as stack:
        job = kafka, subject.key_list(), topic, 1
        loop = stack.enter_context(PeerProcess(python_peer("ordinary_loop"), *job))
        # With the broker held still, a daemon starts and loads its keys but can read nothing.
        kafka.brokers[0].freeze()
        daemons = {
            build.title: stack.enter_context(
                daemon.running(kafka, settings, build, CHECKPOINT_SECONDS)
            )
            for build in builds
        }
        ends = {
            title: pool.submit(finish_daemon, each, Stopwatch(each.process.pid))
            for title, each in daemons.items()
        }
        ends[LOOP] = pool.submit(finish_loop, Stopwatch(loop.process.pid))
        kafka.brokers[0].thaw()
        loop.start()
        return {title: end.result() for title, end in ends.items()}


def report_drain(
    broker: Broker, builds: Sequence[Build], count: int, hours: int, rounds: int
) -> None:
    topic, events = topic_of(broker, count, hours), past_events(count, hours)
    results: dict[str, list[Run]] = {}
    for _ in range(rounds):
        for title, (run, answer) in drain(broker.kafka, topic, builds).items():
            progress(f"draining, {title}: {run.nanoseconds:,.0f} ns per event")
            check.require_right(title, answer, events, rank_error=RANK_ERROR * (title == LOOP))
            results.setdefault(title, []).append(run)
    print(f"Draining {count:,} events that cover {hours} h\n")
    print_table(
        ["contestant", "CPU, ns per event", "÷ sketchd", "peak MB"],
        [
            [
                title,
                cost_and_spread(runs),
                ratio(runs, results[builds[0].title]),
                peak_megabytes(runs),
            ]
            for title, runs in results.items()
        ],
    )


def report_memory(
    broker: Broker, builds: Sequence[Build], count: int, hours: int, rounds: int
) -> None:
    def alone(build: Build, topic: Topic) -> Run:
        settings = subject.configuration(topic.name, "event")
        intervals = SCRAPE_SECONDS, CHECKPOINT_SECONDS
        run, _ = daemon.drain(broker.kafka, topic, settings, build, *intervals)
        progress(f"memory, {build.title}, {topic.events:,} events: {run.peak_bytes:,} bytes")
        return run

    rows = []
    topics = [topic_of(broker, each, hours) for each in (count, 10 * count)]
    for build in builds:
        results = [[alone(build, topic) for _ in range(rounds)] for topic in topics]
        for runs in results:
            growth = f"{median_peak(runs) / median_peak(results[0]):.2f}"
            events, cost = f"{runs[0].events:,}", cost_and_spread(runs)
            rows.append([build.title, events, peak_megabytes(runs), growth, cost])
    print(f"Draining alone, events that cover {hours} h\n")
    print_table(["contestant", "events", "peak MB", "÷ the shorter", "CPU, ns per event"], rows)
