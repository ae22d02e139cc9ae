"""The CPU that banks take for the race's pages and users: ``python -m benchmarks.banks``.

Events go into panes of 10 s, which are gathered into minutes and compressed. The minutes are then
read back and gathered into one bank, which is asked for its answers.
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cramjam
import numpy as np

from benchmarks.traffic import PAGES, chunks, url
from streamsketch import DDSketch, Items, MisraGries, UltraLogLog, Welford
from streamsketch._banks.bank import Bank
from streamsketch._banks.distinct import DistinctBank
from streamsketch._banks.quantiles import QuantileBank
from streamsketch._banks.stats import StatsBank
from streamsketch._banks.top import TopBank

_PANE_EVENTS = 10_000_000 // 360
_PANES_A_MINUTE = 6

Batch = tuple[Any, ...]


class Stopwatch:
    def __init__(self) -> None:
        self.spent: Counter[str] = Counter()

    @contextmanager
    def timing(self, step: str) -> Iterator[None]:
        start = time.thread_time_ns()
        yield
        self.spent[step] += time.thread_time_ns() - start


def measure(
    blank: Bank[Any],
    answer: Callable[[Any, int], object],
    lone: Any,
    batches: list[Batch],
    groups: int,
) -> str:
    watch, random = Stopwatch(), np.random.default_rng(0)
    same, minutes, hour = np.arange(groups), [], blank.empty()
    for first in range(0, len(batches), _PANES_A_MINUTE):
        minute = blank.empty()
        for batch in batches[first : first + _PANES_A_MINUTE]:
            pane, sketch = blank.empty(), lone.copy()
            rows = random.integers(groups, size=_PANE_EVENTS) if groups > 1 else None
            with watch.timing("update"):
                pane.update(rows, *batch)
            with watch.timing("coarsen"):
                minute.gather(pane, same)
            with watch.timing("lone"):
                sketch.update(batch[0])
        with watch.timing("store"):
            stored = minute.to_bytes()
        with watch.timing("zstd"):
            minutes.append(bytes(cramjam.zstd.compress(stored, level=1)))
    for packed in minutes:
        with watch.timing("zstd"):
            stored = bytes(cramjam.zstd.decompress(packed))
        with watch.timing("load"):
            minute = blank.from_bytes(stored)
        with watch.timing("gather"):
            hour.gather(minute, same)
    with watch.timing("answer"):
        answer(hour, groups)
    events = len(batches) * _PANE_EVENTS
    alone = watch.spent.pop("lone") / events
    steps = ", ".join(f"{step} {spent / events:.1f}" for step, spent in watch.spent.items())
    cost = f"{watch.spent.total() / events:.0f} ns an event ({steps})"
    memory = f"{sum(map(len, minutes)) / 1e6:.1f} MB stored, {hour.nbytes / 1e6:.1f} MB held"
    return f"{cost}; {memory}; a lone {type(lone).__name__} updates in {alone:.1f} ns"


def _leaders(bank: TopBank, size: int) -> object:
    return bank.leaders(size, bank.empty(), np.zeros(size), 10)


def _quantiles(bank: QuantileBank, size: int) -> object:
    zeros = np.zeros(size)
    return bank.quantiles(size, [0.5, 0.9, 0.99], bank.empty(), zeros, zeros, DDSketch())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--groups", type=int, nargs="+", default=[1, 1000])
    parser.add_argument("--banks", nargs="+", default=["top", "distinct", "quantiles", "stats"])
    options = parser.parse_args()
    panes = options.minutes * _PANES_A_MINUTE
    events = list(chunks(panes * _PANE_EVENTS))

    def texts(names: Items, column: str) -> list[Batch]:
        _ = names.hashes
        numbers = np.concatenate([getattr(chunk, column) for chunk in events])
        return [(names[part],) for part in np.split(numbers, panes)]

    pages = texts(Items(map(url, range(PAGES))), "pages")
    users = texts(Items(range(1_000_000)), "users")
    latencies = np.random.default_rng(0).lognormal(4, 1, _PANE_EVENTS)
    timed = (latencies, np.arange(_PANE_EVENTS))
    contestants: dict[str, tuple[Bank[Any], Callable[[Any, int], object], Any, list[Batch]]] = {
        "top": (TopBank(1000), _leaders, MisraGries(1000), pages),
        "distinct": (DistinctBank(UltraLogLog(14)), DistinctBank.estimates, UltraLogLog(14), users),
        "quantiles": (QuantileBank(DDSketch()), _quantiles, DDSketch(), [(latencies,)] * panes),
        "stats": (StatsBank(), StatsBank.columns, Welford(), [timed] * panes),
    }
    for name in options.banks:
        for groups in options.groups:
            print(f"{name}, {groups} groups: {measure(*contestants[name], groups)}")


if __name__ == "__main__":
    main()
