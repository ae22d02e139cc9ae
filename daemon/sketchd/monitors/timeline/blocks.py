"""Weeks, days and recent parts of days, each kept as one pane to spare long ranges their work.

They can be made again, and are not stored.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Generator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from sketchd.monitors.groups import Groups
from sketchd.monitors.timeline.grid import edges_around
from sketchd.monitors.timeline.layout import Layout
from sketchd.monitors.timeline.pane import Content, Pane, read_each
from sketchd.monitors.windows import Span
from sketchd.settings import DAY, HOUR, MINUTE
from sketchd.sketch_internals import Bank

PANES_WORTH_A_BLOCK = 4
_WEEKS = 16 * DAY
_WIDTHS = (DAY, 6 * HOUR, HOUR, 15 * MINUTE, 5 * MINUTE)
_MOST_PARTS = 16
"""Of days. That is enough for all of today, and those least lately used make room."""


class _Kind(Enum):
    PART = auto()
    DAY = auto()
    WEEKS = auto()


class _Block(NamedTuple):
    versions: set[object]
    whole: Pane


def most_blocks(layout: Layout) -> int:
    return sum(_room(layout, kind) for kind in _Kind) if layout.reach > 2 * DAY else 0


def most_days(layout: Layout) -> int:
    return _hourly_reach(layout) // DAY + 2


def _hourly_reach(layout: Layout) -> int:
    return max((level.reach for level in layout.levels if level.width < DAY), default=0)


def _room(layout: Layout, kind: _Kind) -> int:
    if kind is _Kind.DAY:
        return most_days(layout)
    if kind is _Kind.WEEKS:
        return max(layout.reach - _hourly_reach(layout) - DAY, 0) // _WEEKS
    return _MOST_PARTS


def divide(
    panes: Sequence[Pane], span: Span, newest: int, layout: Layout
) -> tuple[dict[Span, list[Pane]], list[Pane]]:
    """The closed panes of the widest blocks that lie in a span and have ended, and the others."""
    if not most_blocks(layout):
        return {}, [*panes]
    blocks: dict[Span, list[Pane]] = {}
    left = [pane for pane in panes if pane.closed]
    if _room(layout, _Kind.WEEKS):
        settled = min(span.end, newest - _hourly_reach(layout) - DAY)
        left = _take(blocks, left, _WEEKS, Span(span.start, settled), layout)
    left = [pane for pane in left if pane.extent.newest - pane.extent.oldest < DAY // 2]
    for width in _WIDTHS:
        start = span.start if width == DAY else max(span.start, newest - DAY)
        left = _take(blocks, left, width, Span(start, min(span.end, newest)), layout)
    taken = {pane for own in blocks.values() for pane in own}
    return blocks, [pane for pane in panes if pane not in taken]


def _take(
    blocks: dict[Span, list[Pane]], panes: list[Pane], width: int, span: Span, layout: Layout
) -> list[Pane]:
    """Add the blocks of one width. Returns the panes that a narrower one may take."""
    panes = [pane for pane in panes if pane.extent.oldest >= span.start]
    if len(panes) < PANES_WORTH_A_BLOCK:
        return []
    times = [pane.extent.oldest for pane in panes]
    edges = edges_around(layout.calendar, width, min(times), max(times))
    found: dict[Span, list[Pane]] = {}
    left: list[Pane] = []
    for pane in panes:
        place = bisect(edges, pane.extent.oldest)
        start, end = edges[place - 1 : place + 1]
        fits = span.start <= start and pane.extent.newest < end <= span.end
        (found.setdefault(Span(start, end), []) if fits else left).append(pane)
    blocks |= {block: own for block, own in found.items() if len(own) >= PANES_WORTH_A_BLOCK}
    return left


def _kind(block: Span) -> _Kind:
    length = block.end - block.start
    return _Kind.PART if length < DAY // 2 else _Kind.DAY if length < 2 * DAY else _Kind.WEEKS


def is_day(block: Span) -> bool:
    return _kind(block) is _Kind.DAY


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
        for part in read_each(sorted(panes, key=lambda pane: pane.extent), self._blank):
            content.absorb(part, groups)
            yield nothing
        self._kept.pop(block, None)
        self._kept[block] = _Block({pane.version for pane in panes}, Pane(content).close())
        kind = _kind(block)
        alike = [each for each in self._kept if _kind(each) is kind]
        if len(alike) > _room(layout, kind):
            del self._kept[alike[0] if kind is _Kind.PART else min(alike)]
        yield content

    @property
    def nbytes(self) -> int:
        return sum(block.whole.nbytes for block in self._kept.values())
