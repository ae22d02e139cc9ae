"""The daemon's peak resident memory over the race's topic, and over one ten times as long."""

import argparse

from benchmarks.broker import cached_broker
from benchmarks.contestants import run_sketchd
from benchmarks.figures import MEGABYTE, print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000, help="in the shorter topic")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with cached_broker() as broker:
        peaks = {
            topic.events: max(
                run_sketchd(broker.kafka, topic)[0].peak_bytes for _ in range(options.rounds)
            )
            for topic in map(broker.shop, (options.events, 10 * options.events))
        }
    print_table(
        ["events", "peak MB", "÷ the shorter"],
        [
            [f"{events:,}", f"{peak / MEGABYTE:.1f}", f"{peak / peaks[options.events]:.3f}"]
            for events, peak in peaks.items()
        ],
    )


if __name__ == "__main__":
    main()
