"""Five monitors with groups and several windows: steady, draining, and replayed from a file."""

import argparse

from benchmarks import daemon
from benchmarks.broker import cached_broker
from benchmarks.ordinary import backlog, replay, steady
from benchmarks.ordinary.job import CHECKPOINT_SECONDS

PARTS = ["steady", "drain", "memory", "replay"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ordinary", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--rates", nargs="+", type=int, default=[2000, 20_000], help="a second")
    parser.add_argument(
        "--seconds",
        type=int,
        default=CHECKPOINT_SECONDS,
        help="of a steady round; a multiple of 30 has its true share of scrapes and checkpoints",
    )
    parser.add_argument(
        "--events",
        type=int,
        default=2_000_000,
        help="in the backlog and the file; memory takes half as many, and ten times that",
    )
    parser.add_argument("--hours", type=int, default=1, help="that those events cover")
    daemon.add_other_option(parser)
    options = parser.parse_args()
    builds, rounds, hours = daemon.builds(options), options.rounds, options.hours

    if set(options.parts) - {"replay"}:
        with cached_broker() as broker:
            if "drain" in options.parts:
                backlog.report_drain(broker, builds, options.events, hours, rounds)
            if "memory" in options.parts:
                backlog.report_memory(broker, builds, options.events // 2, hours, rounds)
            for rate in options.rates if "steady" in options.parts else ():
                steady.report(broker, builds, rate, rounds, options.seconds)
    if "replay" in options.parts:
        replay.report(builds, options.events, hours, rounds)


if __name__ == "__main__":
    main()
