"""What `check` promises, beside the memory that is taken when every group fills every pane."""

import argparse
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.figures import MEGABYTE, memory, print_table, progress
from sketchd.checkpoints.format import encode
from sketchd.engine.allocation import release_free_memory
from sketchd.pipeline.footprint import footprint
from tests.support.offline import NOW, Run

_HOUR = 3_600_000
_AHEAD = 300_000

Values = Callable[[np.random.Generator, int], list[bytes]]


def _numbers(random: np.random.Generator, count: int) -> list[bytes]:
    return [b"%d" % each for each in random.integers(2**62, size=count).tolist()]


def _long_texts(random: np.random.Generator, count: int) -> list[bytes]:
    letters = random.integers(ord("#"), ord("["), (count, 256), np.uint8)
    return [b'"%s"' % row.tobytes() for row in letters]


def _magnitudes(random: np.random.Generator, count: int) -> list[bytes]:
    return [b"%.3e" % each for each in (10 ** random.uniform(-9, 9, count)).tolist()]


_CASES: dict[str, tuple[str, int, Values, int]] = {
    "distinct": ("field: 'v[*]'", 16, _numbers, 40_000),
    "top": ("field: 'v[*]'", 4, _long_texts, 1950),
    "quantiles": ("field: 'v[*]'", 16, _magnitudes, 20_000),
    "count": ("weight: 'v[*]'", 1000, _magnitudes, 1),
    "stats": ("field: 'v[*]'", 1000, _magnitudes, 2),
}
"""By type: its keys, its groups, the values that fill a group's pane, and how many that takes."""


def _measure(kind: str) -> tuple[int, int, int]:
    """In a process of its own, whose peak is this monitor's."""
    keys, groups, values, each = _CASES[kind]
    grouped = f"by: g, max_groups: {groups}, windows: [5m, 1h]"
    run = Run(f"monitors: {{m: {{type: {kind}, {keys}, {grouped}}}}}")
    monitor, random = run.pipeline.plan.monitors["m"], np.random.default_rng(0)
    lists = [b",".join(values(random, each)) for _ in range(groups + 1)]
    (layout,) = monitor.layouts(monitor.demand)

    def fill(start: int, end: int) -> None:
        """Each group, and then many more that are too light to take a slot."""
        light = random.integers(2**40, size=7 * groups).tolist()
        rows = [*enumerate(lists[1:]), (light[0], lists[0] if kind != "count" else b"0")]
        rows += [(name, b"0") for name in light[1:]]
        times = random.integers(start, end, len(rows)).tolist()
        stamped = zip(times, rows, strict=True)
        records = [b'{"ts":%d,"g":%d,"v":[%s]}' % (time, *row) for time, row in stamped]
        run.feed(records, batch_size=2 if each > 100 else len(records))

    past = layout.edges(NOW, NOW - _HOUR + 1, NOW - 1)
    ahead = layout.edges_ahead(NOW, NOW + 1, NOW + _AHEAD - 1)
    panes = [*pairwise(past), *pairwise(ahead)]
    fill(*panes[1])
    release_free_memory()  # or the state would first fill the holes that making the values left
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before, held = memory(os.getpid()), 0
    for start, end in panes[2:]:
        fill(start, end)
    for _ in range(2):
        sum(map(len, encode(run.wait(0).pipeline.shards[0], run.now)))
        held = max(held, int(run.value("sketchd_state_bytes")))
    return footprint(monitor).state_bytes, held, memory(os.getpid()) - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("types", nargs="*", default=[*_CASES], help=", ".join(_CASES))
    rows = []
    for kind in parser.parse_args().types:
        progress(kind)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            promised, held, grown = pool.submit(_measure, kind).result()
        sizes = [f"{each / MEGABYTE:.0f}" for each in (promised, held, grown)]
        rows.append([kind, f"{_CASES[kind][1]:,}", *sizes, f"{promised / grown:.1f}"])
    print_table(
        ["type", "groups", "check, MB", "state, MB", "peak less start, MB", "check ÷ that"],
        rows,
    )


if __name__ == "__main__":
    main()
