"""What replicas cost: CPU per event beside one process, failover, and loading a checkpoint."""

import argparse
import asyncio
import signal
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from benchmarks import answers, daemon
from benchmarks.broker import PARTITIONS, Broker, Topic, cached_broker
from benchmarks.contestants import answer_of
from benchmarks.figures import (
    MEGABYTE,
    Run,
    Stopwatch,
    cost_and_spread,
    median_cost,
    print_table,
    progress,
)
from sketchd import logs
from sketchd.checkpoints.format import encode
from sketchd.replicas.lease import ShardLease
from tests.support.daemon import Daemon
from tests.support.offline import Run as OfflineRun
from tests.support.replicas import LARGE, Fleet, ask, bytes_on_disk, state_topic

SHARDS = 4
ALONE = "one process, with a directory"
FLEETS = {
    "1 worker": ("worker", 1),
    "2 workers": ("worker", 2),
    "4 workers": ("worker", 4),
    "4 replicas that also serve": ("all", 4),
}
NOTHING = "scaling-nothing"
"""An empty topic, on which processes start and share out the shards before they are timed."""


def _yaml(topic: str) -> str:
    return daemon.as_yaml(daemon.configuration(topic, daemon.four_monitors()))


@contextmanager
def _fleet(broker: Broker, topic: str, **checkpoint: str) -> Iterator[Fleet]:
    with tempfile.TemporaryDirectory() as directory:
        fleet = Fleet(Path(directory), broker.kafka, _yaml(topic), SHARDS, **checkpoint)
        with fleet:
            yield fleet
        broker.kafka.delete_topic(fleet.topic)


def _drain(broker: Broker, topic: Topic, processes: Sequence[Daemon], group: str) -> Run:
    """From the first record until the last one is in a checkpoint, summed over the processes."""
    kafka = broker.kafka
    for each in processes:
        each.wait_until(each.ready)
    kafka.brokers[0].freeze()
    for each in processes:
        each.reload(_yaml(topic.name))
    stopwatches = [Stopwatch(each.process.pid) for each in processes]
    kafka.brokers[0].thaw()
    while sum(kafka.committed(group, topic.name).values()) < topic.events:
        time.sleep(daemon.SCRAPE_SECONDS)
        for each in processes:
            daemon.scrape(each)
    runs = [each.read(topic.events) for each in stopwatches]
    return runs[0]._replace(
        cpu_seconds=sum(run.cpu_seconds for run in runs),
        peak_bytes=max(run.peak_bytes for run in runs),
    )


def _check(server: Daemon, topic: Topic) -> None:
    answer = answer_of(server.wait_for_records(topic.events))
    if mistakes := answers.mistakes(answer, topic.events):
        raise SystemExit(f"the answers are wrong: {'; '.join(mistakes)}")


def _alone(broker: Broker, topic: Topic) -> Run:
    with ExitStack() as exits:
        directory = Path(exits.enter_context(tempfile.TemporaryDirectory()))
        keys = {"group_id": directory.name}, {"interval": "5s"}
        process = exits.enter_context(Daemon(directory, broker.kafka, _yaml(NOTHING), *keys))
        run = _drain(broker, topic, [process], directory.name)
        _check(process, topic)
        return run


def _together(broker: Broker, topic: Topic, role: str, count: int) -> Run:
    # The session must outlast the time for which the broker is held still.
    with _fleet(broker, NOTHING, interval="5s", session_timeout="2m") as fleet:
        processes = [fleet.add(role) for _ in range(count)]
        fleet.settle(*processes)
        run = _drain(broker, topic, processes, fleet.group)
        _check(fleet.add("view", _yaml(topic.name)), topic)
        return run


def cpu(broker: Broker, topic: Topic, rounds: int) -> None:
    results: dict[str, list[Run]] = {}
    with broker.scratch_topic(NOTHING):
        for number in range(1, rounds + 1):
            for title in (ALONE, *FLEETS):
                shape = FLEETS.get(title)
                run = _together(broker, topic, *shape) if shape else _alone(broker, topic)
                progress(f"round {number}, {title}: {run.nanoseconds:,.0f} ns per event")
                results.setdefault(title, []).append(run)
    rows = []
    for title, runs in results.items():
        ratio = median_cost(runs) / median_cost(results[ALONE])
        peak = max(run.peak_bytes for run in runs) / MEGABYTE
        rows.append([title, cost_and_spread(runs), f"{ratio:.2f}", f"{peak:.0f}"])
    print(f"{topic.events:,} events, {PARTITIONS} partitions, {SHARDS} shards\n")
    print_table(["processes", "CPU, ns per event", "÷ one process", "peak MB"], rows)


def failover(broker: Broker, topic: Topic, rounds: int) -> None:
    """From the signal until the other replica counts every shard, with the default timeout."""
    seconds: dict[signal.Signals, list[float]] = {signal.SIGTERM: [], signal.SIGKILL: []}
    with _fleet(broker, topic.name, interval="5s", session_timeout="10s") as fleet:
        survivor, victim = fleet.add(), fleet.prepare()
        survivor.wait_for_records(topic.events, timeout=3600)
        for number in [*seconds] * rounds:
            victim.start()
            fleet.settle(survivor, victim)
            victim.wait_until(victim.ready)
            began = time.monotonic()
            victim.kill(number)
            fleet.settle(survivor)
            seconds[number].append(time.monotonic() - began)
        _check(survivor, topic)
        manifest = ask(broker.kafka, fleet.topic, lambda it: it.manifest(0), SHARDS)
        size = b"".join(
            ask(broker.kafka, fleet.topic, lambda it, part=part: it.fetch(0, part), SHARDS)
            for part in (manifest.copies[0], *manifest.copies[0].segments)
        )
        cost = _cost_of_a_view(fleet.add("view"), topic)
    rows = [[number.name, _spread(each)] for number, each in seconds.items()]
    print_table(["a replica gets", "seconds until its shards are counted again"], rows)
    print(f"A shard's checkpoint is {len(size) / 1000:,.0f} kB.")
    print(f"A view takes at most {1000 * cost:.1f} ms of CPU to load and scrape a shard.\n")


def _cost_of_a_view(view: Daemon, topic: Topic, turns: int = 10) -> float:
    """Each edit, though it changes nothing that is stored, makes a view load every shard again."""
    view.wait_for_records(topic.events)
    stopwatch = Stopwatch(view.process.pid)
    for turn in range(turns):
        view.sections["checkpoint"]["interval"] = f"{6 + turn}s"
        view.reload(_yaml(topic.name))
        time.sleep(1.5)
        daemon.scrape(view)
    return stopwatch.read(1).cpu_seconds / turns / SHARDS


async def restores(broker: Broker, rounds: int) -> None:
    pipeline = OfflineRun(f"monitors:\n{LARGE}").feed([{"user": 1}]).pipeline
    shard, installed = pipeline.shards[0], pipeline.plan.installed
    pieces, written, rows = [*encode(shard, 0)], 0, []
    async with state_topic(broker.kafka, f"scaling-{time.time_ns()}") as topic:
        lease = ShardLease(topic, 0, lambda _: True)
        await lease.begin(installed)
        for uptime in (2, 10, 40):
            for _ in range(uptime - written):
                await lease.save(shard, 0, pieces)
            written, seconds = uptime, []
            for _ in range(rounds):
                lease, began = ShardLease(topic, 0, lambda _: True), time.monotonic()
                await lease.begin(installed)
                seconds.append(time.monotonic() - began)
            await asyncio.sleep(15)  # for compaction
            size = bytes_on_disk(broker.kafka, topic.name) / MEGABYTE
            rows.append([uptime, _spread(seconds), f"{size:.0f}"])
    broker.kafka.delete_topic(topic.name)
    written_as = f"checkpoints of {sum(map(len, pieces)) / MEGABYTE:.0f} MB written"
    print_table([written_as, "seconds to restore", "MB in the topic 15 s later"], rows)


def _spread(seconds: Sequence[float]) -> str:
    return f"{statistics.median(seconds):.2f} ({min(seconds):.2f}–{max(seconds):.2f})"


def main() -> None:
    parts: dict[str, Any] = {
        "cpu": cpu,
        "failover": failover,
        "restores": lambda broker, _, rounds: asyncio.run(restores(broker, rounds)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--parts", nargs="*", choices=[*parts], default=[*parts])
    options = parser.parse_args()
    logs.configure("warning")
    with cached_broker() as broker:
        topic = broker.shop(options.events)
        for name in options.parts:
            parts[name](broker, topic, options.rounds)


if __name__ == "__main__":
    main()
