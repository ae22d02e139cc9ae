"""All the panes of one monitor in one shard."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from sketchd.arrays import Floats
from sketchd.monitors.feed import Feed
from sketchd.monitors.groups import Groups, Members
from sketchd.monitors.offsets import FOREVER, NEVER, Clock
from sketchd.monitors.timeline.layout import Layout
from sketchd.monitors.timeline.merges import Merges
from sketchd.monitors.timeline.pane import Content
from sketchd.monitors.timeline.pane_set import PaneSet, Write, waiting_bytes
from sketchd.monitors.windows import Span
from sketchd.settings import DAY
from sketchd.sketch_internals import Bank, shallow_copy


class Timeline:
    """Mostly one set of panes. Where there are several, each has every record that it reaches.

    A sketch that loses by merging has a set for each width, so that its panes are never merged.
    The rings of format 1 are such sets too, for the records that were counted before the upgrade.
    """

    def __init__(self, blank: Bank[Any] | None) -> None:
        self.blank = blank
        self.sets: dict[int, PaneSet] = {}
        """By the width of their finest panes, finest first."""
        self.inherited: dict[int, PaneSet] = {}
        """By the length of their window, shortest first. They are never written."""
        self.layouts: Sequence[Layout] = ()
        self._pane_bytes = 0

    @property
    def floor(self) -> int:
        return [*self.sets.values()][-1].floor if self.sets else NEVER

    @floor.setter
    def floor(self, floor: int) -> None:
        [*self.sets.values()][-1].floor = floor

    def arrange(self, layouts: Sequence[Layout], pane_bytes: int, now: int) -> None:
        """Take other layouts. Panes that do not fit them stay as they are until they do."""
        before = [*self.sets.values()] or [PaneSet(self.blank)]
        sets = {}
        for layout in layouts:
            kept = self.sets.get(layout.finest)
            if layout is layouts[-1] and kept is not before[-1]:
                kept = before[-1].copy()
            elif kept is None:
                kept = _choose(before, NEVER if now == NEVER else layout.floor(now)).copy()
            kept.merges = Merges(self.blank)
            sets[layout.finest] = kept
        self.sets, self.layouts, self._pane_bytes = sets, layouts, pane_bytes
        for panes in self.inherited.values():
            panes.merges.forget_windows()

    def add(
        self,
        feed: Feed,
        members: Members | None,
        weights: Floats | None,
        groups: Groups,
        write: Write,
    ) -> None:
        clock = feed.context.clock
        for layout, panes in zip(self.layouts, self.sets.values(), strict=True):
            late = panes.add(feed, members, weights, layout, groups, write)
            if panes.is_untidy(layout, clock.now, late, self._pane_bytes):
                panes.tidy(layout, clock, groups, self._pane_bytes)
                panes.compress(waiting_bytes(self._pane_bytes))
        self._expire_inherited(clock.now)

    def tidy(self, clock: Clock, groups: Groups) -> None:
        for layout, panes in zip(self.layouts, self.sets.values(), strict=True):
            panes.tidy(layout, clock, groups, self._pane_bytes)
            panes.compress(0)
        self._expire_inherited(clock.now)

    def prepare_day(self, now: int, groups: Groups) -> bool:
        """Do a little of the work that a long range would need. Returns whether there was any."""
        layout, panes = self.layouts[-1], [*self.sets.values()][-1]
        return layout.reach > 2 * DAY and panes.prepare_day(layout, now, groups)

    def _expire_inherited(self, now: int) -> None:
        for length, panes in [*self.inherited.items()]:
            panes.drop_before(self.floor)
            newest = max((pane.extent.newest for pane in panes.closed), default=NEVER)
            reach = max(layout.reach for layout in self.layouts)
            longest = length == max(self.inherited)
            if not panes.closed or (newest <= now - reach and not longest):
                del self.inherited[length]

    def contents(
        self, span: Span, groups: Groups, window: Hashable | None
    ) -> Iterator[tuple[Content, int]]:
        """What a span touches, each with the time from which its records count."""
        for panes, own in self._answering(span):
            if window is None:
                is_longest = panes is [*self.sets.values()][-1]
                contents = panes.range(own, self.layouts[-1] if is_longest else None, groups)
            else:
                contents = panes.window(own, window, groups)
            yield from ((content, panes.floor) for content in contents)

    def basis(self, span: Span) -> list[tuple[object, ...]]:
        """The state of each pane that a span touches, and the part of its time that is within."""
        return [
            (pane.version, pane.fresh, pane.closed, max(oldest, start), min(newest + 1, end))
            for panes, (start, end) in self._answering(span)
            for pane in panes.panes
            for _, oldest, newest in [pane.extent]
            if newest >= start and oldest < end
        ]

    def _answering(self, span: Span) -> Iterator[tuple[PaneSet, Span]]:
        for sets in filter(None, ([*self.inherited.values()], [*self.sets.values()])):
            panes = _choose(sets, span.start)
            yield panes, Span(max(span.start, panes.floor), span.end)

    def copy(self) -> Timeline:
        twin = shallow_copy(self)
        twin.sets = {width: panes.copy() for width, panes in self.sets.items()}
        twin.inherited = {length: panes.copy() for length, panes in self.inherited.items()}
        return twin

    def merge(self, other: Timeline) -> None:
        for layout, panes in zip(self.layouts, self.sets.values(), strict=True):
            panes.merge(other.sets.get(layout.finest) or [*other.sets.values()][-1])
        if not (self.inherited and other.inherited):
            self.inherited = self.inherited or other.copy().inherited
            return
        # A ring that only one of them still has would answer for half of the records.
        longest = max(self.inherited), max(other.inherited)
        both = sorted(self.inherited.keys() & other.inherited.keys() - {*longest})
        pairs = {length: (length, length) for length in both} | {max(longest): longest}
        mine, self.inherited = self.inherited, {}
        for length, (own, theirs) in pairs.items():
            self.inherited[length] = mine[own]
            mine[own].merge(other.inherited[theirs])

    def reuse_merges(self, earlier: Timeline) -> None:
        """Spare a peer's newer checkpoint the merges that were made of its last."""
        for mine, theirs in ((self.sets, earlier.sets), (self.inherited, earlier.inherited)):
            for key in mine.keys() & theirs.keys():
                mine[key].merges = theirs[key].merges

    @property
    def nbytes(self) -> int:
        return sum(panes.nbytes for panes in (*self.sets.values(), *self.inherited.values()))


def _choose(sets: Sequence[PaneSet], start: int) -> PaneSet:
    """The finest that reaches a time, or as near it as any does."""
    start = max(start, min((each.floor for each in sets), default=FOREVER))
    return next(each for each in sets if each.floor <= start)
