"""Days, and recent parts of days, each kept as one pane to spare long ranges most of their work.

They can be made again, and are not stored.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

from sketchd.monitors.groups import Groups
from sketchd.monitors.timeline.grid import edges_around
from sketchd.monitors.timeline.layout import Layout
from sketchd.monitors.timeline.pane import Content, Pane
from sketchd.monitors.windows import Span
from sketchd.settings import DAY, HOUR, MINUTE
from sketchd.sketch_internals import Bank

PANES_WORTH_A_BLOCK = 4
_WIDTHS = (DAY, 6 * HOUR, HOUR, 15 * MINUTE, 5 * MINUTE)
_MOST_PARTS = 16
"""Of days. That is enough for all of today, and those least lately used make room."""


class _Block(NamedTuple):
    versions: set[object]
    whole: Pane


def most_blocks(layout: Layout) -> int:
    return most_days(layout) + _MOST_PARTS if layout.reach > 2 * DAY else 0


def most_days(layout: Layout) -> int:
    hourly = max((level.reach for level in layout.levels if level.width < DAY), default=0)
    return hourly // DAY + 2


def divide(
    panes: Sequence[Pane], span: Span, newest: int, layout: Layout
) -> tuple[dict[Span, list[Pane]], list[Pane]]:
    """The closed panes of the widest blocks that lie in a span and have ended, and the others."""
    blocks: dict[Span, list[Pane]] = {}
    narrow = [p for p in panes if p.closed and p.extent.newest - p.extent.oldest < DAY // 2]
    for width in _WIDTHS if most_blocks(layout) else ():
        start = span.start if width == DAY else max(span.start, newest - DAY)
        narrow = [pane for pane in narrow if pane.extent.oldest >= start]
        if len(narrow) < PANES_WORTH_A_BLOCK:
            break
        times = [pane.extent.oldest for pane in narrow]
        edges = edges_around(layout.calendar, width, min(times), max(times))
        found: dict[Span, list[Pane]] = {}
        left: list[Pane] = []
        for pane in narrow:
            place = bisect(edges, pane.extent.oldest)
            block = Span(edges[place - 1], edges[place])
            fits = start <= block.start and pane.extent.newest < block.end <= min(span.end, newest)
            (found.setdefault(block, []) if fits else left).append(pane)
        blocks |= {key: own for key, own in found.items() if len(own) >= PANES_WORTH_A_BLOCK}
        narrow = left
    taken = {pane for own in blocks.values() for pane in own}
    return blocks, [pane for pane in panes if pane not in taken]


def is_day(block: Span) -> bool:
    return block.end - block.start > DAY // 2


class Blocks:
    """Copies of a timeline share this, as it goes by the panes' versions."""

    def __init__(self, blank: Bank[Any] | None) -> None:
        self._blank = blank
        self._kept: dict[Span, _Block] = {}
        """The least lately used first."""

    def has(self, block: Span, panes: Sequence[Pane]) -> bool:
        return block in self._kept and self._kept[block].versions == {p.version for p in panes}

    def merging(
        self, block: Span, panes: Sequence[Pane], layout: Layout, groups: Groups
    ) -> Generator[Content, None, None]:
        """The block, after an empty content for each pane that had to be merged into it."""
        if self.has(block, panes):
            self._kept[block] = kept = self._kept.pop(block)
            yield kept.whole.read(self._blank)
            return
        content, nothing = Content.empty(self._blank), Content.empty(None)
        for pane in sorted(panes, key=lambda pane: pane.extent):
            content.absorb(pane.read(self._blank), groups)
            yield nothing
        self._kept.pop(block, None)
        self._kept[block] = _Block({pane.version for pane in panes}, Pane(content).close())
        alike = [each for each in self._kept if is_day(each) == is_day(block)]
        if len(alike) > (most_days(layout) if is_day(block) else _MOST_PARTS):
            del self._kept[min(alike) if is_day(block) else alike[0]]
        yield content

    @property
    def nbytes(self) -> int:
        return sum(block.whole.nbytes for block in self._kept.values())
