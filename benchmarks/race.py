"""Race sketchd against the other ways to compute its four core monitors from one Kafka topic."""

import argparse
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import answers
from benchmarks.broker import cached_broker
from benchmarks.contestants import (
    WARM_UP,
    Command,
    java_peer,
    python_peer,
    quix_peer,
    run_peer,
    run_sketchd,
)
from benchmarks.figures import (
    MEGABYTE,
    Run,
    cost_and_spread,
    median_cost,
    print_table,
    progress,
    verdict,
)


class Peer(NamedTuple):
    title: str
    command: Callable[[], Command]
    target: float
    """The least that its CPU per event, divided by sketchd's, should be."""
    warm_up: int = WARM_UP


_JIT_WARM_UP = 2_000_000
RACE_EVENTS = 10_000_000
OURS = "sketchd"
FLOOR = Peer("floor: fetch and decompress", partial(python_peer, "floor"), 1 / 2.5)
PEERS = {
    "floor": FLOOR,
    "aiokafka": Peer("aiokafka loop", partial(python_peer, "aiokafka_loop"), 10),
    "java": Peer("plain Java consumer", partial(java_peer, "PlainConsumer"), 1.5, _JIT_WARM_UP),
    "streams": Peer("Kafka Streams", partial(java_peer, "Streams"), 3, _JIT_WARM_UP),
    "quix": Peer("Quix Streams", quix_peer, 10),
}
"""In running order. A machine's speed drifts, so the closest contests come right after sketchd."""


def race(peers: list[Peer], events: int, rounds: int) -> dict[str, list[Run]]:
    commands = {peer: peer.command() for peer in peers}
    results: dict[str, list[Run]] = {}
    with cached_broker() as broker:
        topic = broker.shop(events)
        entries = {OURS: partial(run_sketchd, broker.kafka, topic)}
        for peer, command in commands.items():
            entries[peer.title] = partial(run_peer, command, broker.kafka, topic, peer.warm_up)
        # Not timed: this brings the topic into the page cache, and warms the broker.
        run_peer(FLOOR.command(), broker.kafka, topic)
        for number in range(1, rounds + 1):
            for title, entry in entries.items():
                run, answer = entry()
                progress(f"round {number}, {title}: {run.nanoseconds:,.0f} ns per event")
                assert answer["events"] == events
                if title != FLOOR.title and (mistakes := answers.mistakes(answer, events)):
                    raise SystemExit(f"{title} is wrong: {'; '.join(mistakes)}")
                results.setdefault(title, []).append(run)
    return results


def _rows(results: dict[str, list[Run]]) -> Iterator[list[str]]:
    targets = {peer.title: peer.target for peer in PEERS.values()}
    for title, runs in results.items():
        ratio, target = median_cost(runs) / median_cost(results[OURS]), targets.get(title)
        rates = [run.events / run.wall_seconds / 1e6 for run in runs]
        peaks = [run.peak_bytes / MEGABYTE for run in runs]
        yield [
            title,
            cost_and_spread(runs),
            f"{ratio:.2f}",
            "" if target is None else f"{target:g} or more: {verdict(ratio >= target)}",
            f"{statistics.median(rates):.2f} ({min(rates):.2f}–{max(rates):.2f})",
            f"{statistics.median(peaks):.0f} ({min(peaks):.0f}–{max(peaks):.0f})",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=RACE_EVENTS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peers", nargs="*", choices=[*PEERS], default=[*PEERS])
    parser.add_argument("--chart", type=Path, help="draw the result into this file")
    options = parser.parse_args()
    results = race([PEERS[name] for name in options.peers], options.events, options.rounds)
    headings = ["contestant", "CPU, ns per event", "÷ sketchd", "target"]
    print_table([*headings, "million events a second", "peak MB"], _rows(results))
    if options.chart:
        from benchmarks.chart import draw

        draw(results, OURS, options.chart)


if __name__ == "__main__":
    main()
