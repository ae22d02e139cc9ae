"""Choosing which panes to merge as they age, and which to keep apart because of a burst.

By age alone, a burst would end up inside a wide pane, and mislead for as long as that pane lay on a
window's edge. So DGIM's rule applies too: a pane should not hold more than 2/k of what is newer.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from sketchd.monitors.offsets import NEVER
from sketchd.monitors.timeline.layout import Layout
from sketchd.monitors.timeline.pane import NEWEST, Extent, Pane

_NO_BURST = 32
"""So few records may be chance."""


def families(
    panes: Sequence[Pane], busy: set[Pane], layout: Layout, now: int, edges: Sequence[int]
) -> Iterator[list[Pane]]:
    """The panes that should become one. A busy one, or one that lies across an edge, stays."""
    lines: list[list[Pane]] = []
    partings: list[tuple[float, int, int]] = []
    newer = 0
    ordered = sorted(panes, key=NEWEST, reverse=True)
    for place, neighbours in groupby(ordered, lambda pane: bisect(edges, pane.extent.newest)):
        start, end, within = edges[place - 1], edges[place], [*neighbours]
        if len(within) > 1:
            line = [pane for pane in within if pane.extent.oldest >= start and pane not in busy]
            if start > NEVER and end - start > layout.finest:
                # At the age of k widths this is 1/k of what is newer, and it foresees that before.
                usual = newer * (end - start) / max(now - end, 1)
                extents = [pane.extent for pane in line]
                for at, passed in _partings(extents, 2 * usual, layout.panes):
                    records, oldest, newest = extents[at]
                    rate = records / max(newest - oldest, layout.finest)
                    partings.append((rate * (now - newest) / (newer + passed), len(lines), at))
            lines.append(line)
        for pane in within:
            newer += pane.extent.records

    # The spare panes go to those that are densest, beside the time since.
    cuts: dict[int, list[int]] = {}
    for _, number, at in sorted(partings, reverse=True)[: layout.spare_panes]:
        cuts.setdefault(number, []).append(at)
    for number, line in enumerate(lines):
        for start, stop in pairwise([0, *sorted(cuts.get(number, ())), len(line)]):
            if stop - start > 1:
                yield line[start:stop]


def _partings(line: Sequence[Extent], most: float, panes: int) -> Iterator[tuple[int, int]]:
    """Where a line of panes, newest first, is better cut, and how many records precede the cut."""
    passed = run = 0
    for at, extent in enumerate(line):
        limit = max(most + 2 * passed / panes, _NO_BURST)
        if at and run + extent.records > limit and not _coincide(line[at - 1], extent):
            passed, run = passed + run, 0
            yield at, passed
        run += extent.records


def _coincide(first: Extent, second: Extent) -> bool:
    """Whether they cover much the same time, so that nothing is gained by keeping them apart."""
    shared = min(first.newest, second.newest) - max(first.oldest, second.oldest)
    return 2 * shared >= max(first.newest, second.newest) - min(first.oldest, second.oldest)
