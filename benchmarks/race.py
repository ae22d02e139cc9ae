"""Race sketchd against the other ways to compute its four core monitors from one Kafka topic."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import answers, daemon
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
from benchmarks.daemon import OURS, Build
from benchmarks.figures import (
    Run,
    cost_and_spread,
    peak_megabytes,
    print_table,
    progress,
    ratio,
    spread,
)


class Peer(NamedTuple):
    title: str
    command: Callable[[], Command]
    warm_up: int = WARM_UP


_JIT_WARM_UP = 2_000_000
RACE_EVENTS = 10_000_000
FLOOR = Peer("floor: fetch and decompress", partial(python_peer, "floor"))
PEERS = {
    "floor": FLOOR,
    "aiokafka": Peer("aiokafka loop", partial(python_peer, "aiokafka_loop")),
    "java": Peer("plain Java consumer", partial(java_peer, "PlainConsumer"), _JIT_WARM_UP),
    "streams": Peer("Kafka Streams", partial(java_peer, "Streams"), _JIT_WARM_UP),
    "quix": Peer("Quix Streams", quix_peer),
}
"""In running order. A machine's speed drifts, so the closest contests come right after sketchd."""


def race(builds: list[Build], peers: list[Peer], events: int, rounds: int) -> dict[str, list[Run]]:
    commands = {peer: peer.command() for peer in peers}
    results: dict[str, list[Run]] = {}
    with cached_broker() as broker:
        topic = broker.shop(events)
        entries = {each.title: partial(run_sketchd, broker.kafka, topic, each) for each in builds}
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
    for title, runs in results.items():
        yield [
            title,
            cost_and_spread(runs),
            ratio(runs, results[OURS.title]),
            spread([run.events / run.wall_seconds / 1e6 for run in runs], ".2f"),
            peak_megabytes(runs),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=RACE_EVENTS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peers", nargs="*", choices=[*PEERS], default=[*PEERS])
    parser.add_argument("--chart", type=Path, help="draw the result into this file")
    daemon.add_other_option(parser)
    options = parser.parse_args()
    peers = [PEERS[name] for name in options.peers]
    results = race(daemon.builds(options), peers, options.events, options.rounds)
    headings = ["contestant", "CPU, ns per event", "÷ sketchd"]
    print_table([*headings, "million events a second", "peak MB"], _rows(results))
    if options.chart:
        from benchmarks.chart import draw

        draw(results, OURS.title, options.chart)


if __name__ == "__main__":
    main()
