"""Panes that between them hold each record once: writing to them, tidying and choosing them."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sketchd.arrays import Floats, Ints
from sketchd.monitors._rows import divide_times
from sketchd.monitors.choices import chosen
from sketchd.monitors.feed import Feed
from sketchd.monitors.groups import Groups, Members
from sketchd.monitors.offsets import FOREVER, NEVER, Clock
from sketchd.monitors.timeline.blocks import PANES_WORTH_A_BLOCK, divide, is_day, most_days
from sketchd.monitors.timeline.coarsening import families
from sketchd.monitors.timeline.grid import edges_around, widest
from sketchd.monitors.timeline.layout import Layout
from sketchd.monitors.timeline.merges import Merges, merged
from sketchd.monitors.timeline.pane import NEWEST, OLDEST, Content, Extent, Opening, Pane, read_each
from sketchd.monitors.windows import Span
from sketchd.sketch_internals import Bank, shallow_copy

Write = Callable[[Any, Ints | None, Feed], None]
"""Updates a bank, given each update's row."""
_Divided = tuple[Ints | None, list[tuple[int, int, int, int]]]

_OPEN_BYTES, _MOST_OPEN_BYTES = 32 << 20, 80 << 20
_WAITING_BYTES = 3 << 20
"""Of closed panes that wait to be compressed. In a backlog, most are merged away before that."""
_UNTIDY_BYTES = 512 << 10
_BURST_RECORDS = 256
_BURST_PANES = 64
_NOTHING = Extent(0, FOREVER, NEVER)


def open_bytes(pane_bytes: int) -> int:
    """Past this the finest panes are compressed, only to be expanded when they are merged.

    So a monitor that must allow for one pane of more may use that room for them all.
    """
    return min(max(pane_bytes, _OPEN_BYTES), _MOST_OPEN_BYTES)


def late_bytes(pane_bytes: int) -> int:
    """Past this the panes that late records have opened are compressed."""
    return min(max(8 * pane_bytes, 32 << 10), _OPEN_BYTES)


def waiting_bytes(pane_bytes: int) -> int:
    return min(64 * pane_bytes, _WAITING_BYTES)


def untidy_panes(panes: int, pane_bytes: int) -> int:
    """How many may be opened before a write tidies, which takes time for each pane."""
    return 2 + max(panes // 16, min(panes // 2, _UNTIDY_BYTES // pane_bytes))


class PaneSet:
    """It holds every record that was read with a time from ``floor`` on."""

    def __init__(self, blank: Bank[Any] | None, floor: int = NEVER) -> None:
        self.floor = floor
        self.closed: list[Pane] = []
        self.open: dict[Opening, Pane] = {}
        self.opened = 0
        """Panes opened since it was last tidied."""
        self.merges = Merges(blank)
        self._blank = blank

    @property
    def panes(self) -> list[Pane]:
        return [*self.closed, *self.open.values()]

    def add(
        self,
        feed: Feed,
        members: Members | None,
        weights: Floats | None,
        layout: Layout,
        groups: Groups,
        write: Write,
    ) -> bool:
        """Returns whether any record was too late for the finest panes."""
        now, (oldest, newest) = feed.context.clock.now, feed.time_range
        late = oldest < layout.finest_from(now)
        if late and oldest < layout.floor(now):
            self.expire(layout.floor(now))
        if newest < self.floor:
            return False
        openings = self._openings(layout, now, max(oldest, self.floor), newest, feed, late)
        order, runs = None, [(1, len(feed), oldest, newest)]
        if len(openings) > 1 or oldest < self.floor:
            # Segment 0 takes what is below the floor.
            starts = [max(each.start, now + 1 if each.ahead else NEVER) for each in openings[1:]]
            edges = np.array([NEVER, max(oldest, self.floor), *starts, FOREVER], np.int64)
            only_counts = self._blank is None and members is None and weights is None
            order, runs = _by_segment(feed, edges, sort=not only_counts)
        stop = 0
        for segment, count, oldest, newest in runs:
            start, stop = stop, stop + count
            if not segment:
                continue
            own = None if order is None else order[start:stop]
            pane = self._pane_at(openings[segment - 1])
            content, cells = pane.write(self._blank), None
            if members is not None:
                cells = content.cells.add(*members, feed.times, weights, own, groups.roster)
            else:
                weight = count if weights is None else _total(weights, own)
                content.cells.add_ungrouped(count, oldest, newest, weight)
            pane.extent = Extent(*content.cells.extent())
            if content.bank is not None:
                write(content.bank, cells, feed if own is None else feed.take(own))
            if members is not None:
                content.trim(groups)
        return late

    def _openings(
        self, layout: Layout, now: int, oldest: int, newest: int, feed: Feed, late: bool
    ) -> list[Opening]:
        present = newest if not layout.levels else min(newest, now)
        edges = layout.edges(now, oldest, present) if oldest <= present else []
        if late and len(feed) >= _BURST_RECORDS:
            edges = sorted({*edges, *self._burst_edges(layout, edges, feed)})
        openings = [*map(Opening, edges, edges[1:])]
        if newest > present:
            edges = layout.edges_ahead(now, max(oldest, now + 1), newest)
            openings += [Opening(start, end, True) for start, end in pairwise(edges)]
        return openings

    def _burst_edges(self, layout: Layout, edges: list[int], feed: Feed) -> Iterator[int]:
        """Narrower panes where a backlog has a burst, which would have had them when it was new."""
        if not edges:
            return
        arriving = _by_segment(feed, np.array([NEVER - 1, *edges, FOREVER + 1], np.int64), False)[1]
        slots = [(edges[at - 1 : at + 1], own) for at, *own in arriving if 0 < at < len(edges)]
        large = [
            (start, end, records, oldest, newest)
            for (start, end), (records, oldest, newest) in slots
            if records >= _BURST_RECORDS and start > NEVER and end - start > layout.finest
        ]
        if not large:
            return
        stretches = [(records, end - start) for (start, end), (records, _, _) in slots]
        for records, oldest, newest in (pane.extent for pane in self.panes):
            stretches.append((records, max(newest - oldest, layout.finest)))
        usual = _median_rate([each for each in stretches if each[0] and each[1] < FOREVER // 2])
        for start, end, records, oldest, newest in large:
            if records > 2 * usual * (newest - oldest + layout.finest):
                width = max(layout.finest, widest((newest - oldest) / _BURST_PANES * 5))
                around = edges_around(layout.calendar, width, oldest, newest)
                yield from (each for each in around if start < each < end)

    def _pane_at(self, opening: Opening) -> Pane:
        if (pane := self.open.get(opening)) is None:
            pane = self.open[opening] = Pane(Content.empty(self._blank), None, _NOTHING)
            self.opened += 1
        return pane

    def expire(self, floor: int) -> None:
        """The floor stops short of a pane that lies across it."""
        if floor <= self.floor:
            return
        for pane in sorted(self.panes, key=OLDEST, reverse=True):
            if pane.extent.oldest < floor <= pane.extent.newest:
                floor = pane.extent.oldest
        self.drop_before(floor)

    def drop_before(self, floor: int) -> None:
        self.floor = floor = max(self.floor, floor)
        self.closed = [pane for pane in self.closed if pane.extent.newest >= floor]
        self.open = {key: pane for key, pane in self.open.items() if pane.extent.newest >= floor}

    def is_untidy(self, layout: Layout, now: int, late: bool, pane_bytes: int) -> bool:
        if self.opened >= untidy_panes(len(self.closed) + len(self.open), pane_bytes):
            return True
        if not late:
            return False
        finest_from = layout.finest_from(now)
        others = [pane for opening, pane in self.open.items() if opening.start < finest_from]
        return sum(pane.unpacked_bytes for pane in others) > late_bytes(pane_bytes)

    def tidy(self, layout: Layout, clock: Clock, groups: Groups, pane_bytes: int) -> None:
        """Drop what is too old, merge what has aged, and close what is no longer written."""
        now = clock.now
        self.expire(layout.floor(now))
        past = [pane for pane in self.panes if pane.extent.newest <= now or not layout.levels]
        staying = self._staying_open(layout, clock, pane_bytes)
        if past:
            edges = layout.edges(now, min(map(OLDEST, past)), max(map(NEWEST, past)))
            busy = {
                pane
                for opening, pane in self.open.items()
                if pane in staying and _is_awaiting(pane, clock) and _fills(opening, pane, edges)
            }
            self._merge([*families(past, busy, layout, now, edges)], groups)
        self.closed += [pane.seal() for pane in self.open.values() if pane not in staying]
        self.closed.sort(key=OLDEST)
        self.open = {opening: pane for opening, pane in self.open.items() if pane in staying}
        for pane in self.open.values():
            pane.fresh = False
        self.opened = 0

    def compress(self, room: int) -> None:
        """The newest closed panes are the next to be merged, and wait if they fit in ``room``."""
        for pane in reversed(self.closed):
            if not pane.is_compressed and (room := room - pane.unpacked_bytes) < 0:
                pane.close()

    def _staying_open(self, layout: Layout, clock: Clock, pane_bytes: int) -> set[Pane]:
        """The finest panes, and those that still get late records, as far as there is room."""
        finest_from, staying = layout.finest_from(clock.now), set()
        room = {True: open_bytes(pane_bytes), False: late_bytes(pane_bytes) // 2}
        order = [(pane.fresh, not key.ahead, key, pane) for key, pane in self.open.items()]
        for *_, opening, pane in sorted(order, reverse=True):
            finest = opening.start >= finest_from
            if room[finest] > 0 and (finest or _is_awaiting(pane, clock)):
                staying.add(pane)
                room[finest] -= pane.unpacked_bytes
        return staying

    def _merge(self, lines: list[list[Pane]], groups: Groups) -> None:
        parents = []
        for children in lines:
            parents.append(Pane(merged(children[::-1], self._blank, groups)).seal())
            self.merges.succeed(children, parents[-1], groups)
        if gone := {pane for children in lines for pane in children}:
            self.closed = [*(pane for pane in self.closed if pane not in gone), *parents]
            self.open = {key: pane for key, pane in self.open.items() if pane not in gone}

    def window(self, span: Span, name: Hashable, groups: Groups) -> Iterator[Content]:
        """What a span touches. It will be asked again a little later, so its inside is kept."""
        inside, loose = self._divide(span)
        # A pane that leaves costs a new merge of only those before the turn.
        quarter = max((span.end - span.start) // 4, 1)
        turn = NEVER if span.start == NEVER else (span.start // quarter + 1) * quarter
        pieces: dict[Hashable, list[Pane]] = {}
        for pane in inside:
            pieces.setdefault((pane.closed, pane.extent.oldest < turn), []).append(pane)
        for piece in [piece for piece, panes in pieces.items() if len(panes) == 1]:
            loose += pieces.pop(piece)
        contents, left_out = self.merges.of_window(name, pieces, groups)
        yield from contents
        yield from (pane.read(self._blank) for pane in (*left_out, *loose))

    def range(self, span: Span, layout: Layout | None, groups: Groups) -> Iterator[Content]:
        """What a span touches, a little work at a time. With a layout, blocks are kept."""
        inside, loose = self._divide(span)
        if layout and len(inside) >= PANES_WORTH_A_BLOCK:
            newest = max(map(NEWEST, self.closed), default=NEVER)
            blocks, inside = divide(inside, span, newest, layout)
            for block, panes in sorted(blocks.items()):
                yield from self.merges.blocks.merging(block, panes, layout, groups)
        # The next step of a question begins where this one ends.
        after = bisect(self.closed, span.end - 1, key=OLDEST)
        yield from read_each([*inside, *loose], self._blank, self.closed[after : after + 1])

    def prepare_day(self, layout: Layout, now: int, groups: Groups) -> bool:
        """Merge the hours of one past day that has not been. Returns whether there was one."""
        today, kept = layout.calendar.start("day", now), self.merges.blocks
        blocks = divide(self.closed, Span(NEVER, today), today, layout)[0]
        for block, panes in sorted(blocks.items(), reverse=True)[: most_days(layout)]:
            if is_day(block) and not kept.has(block, panes):
                for _ in kept.merging(block, panes, layout, groups):
                    pass
                return True
        return False

    def _divide(self, span: Span) -> tuple[list[Pane], list[Pane]]:
        """The settled panes that lie within a span, and the others that it touches."""
        start, end = span
        inside: list[Pane] = []
        loose: list[Pane] = []
        for pane in self.panes:
            if (extent := pane.extent).oldest < end and extent.newest >= start:
                within = extent.oldest >= start and extent.newest < end and not pane.fresh
                (inside if within else loose).append(pane)
        return inside, loose

    def copy(self) -> PaneSet:
        twin = shallow_copy(self)
        twin.closed = self.closed.copy()
        twin.open = {opening: pane.share() for opening, pane in self.open.items()}
        return twin

    def merge(self, other: PaneSet) -> None:
        self.closed += [pane.share().close() for pane in other.panes]
        self.drop_before(other.floor)

    @property
    def nbytes(self) -> int:
        return sum(pane.nbytes for pane in self.panes) + self.merges.nbytes


def _by_segment(feed: Feed, edges: Ints, sort: bool) -> _Divided:
    divide = partial(divide_times, feed.times, *feed.time_range, edges, sort)
    # Monitors that take every record, into the same panes, have the same order.
    whole = feed.times is feed.records.times
    return feed.records.once(("panes", edges.tobytes(), sort), divide) if whole else divide()


def _total(weights: Floats, index: Ints | None) -> float:
    return float(np.sum(weights if index is None else chosen(weights, index)))


def _median_rate(stretches: list[tuple[int, int]]) -> float:
    """Of some records over some milliseconds. Half of the time has no higher a rate."""
    left = sum(length for _, length in stretches) / 2
    for records, length in sorted(stretches, key=lambda each: each[0] / each[1]):
        if (left := left - length) <= 0:
            return records / length
    return 0


def _is_awaiting(pane: Pane, clock: Clock) -> bool:
    """Whether more records are likely: some came lately, or a partition has yet to get there."""
    return pane.fresh or clock.watermark < min(pane.extent.newest, clock.now)


def _fills(opening: Opening, pane: Pane, edges: Sequence[int]) -> bool:
    """Whether records of the pane's time would still be written to it."""
    place = bisect(edges, pane.extent.newest)
    if opening.ahead or not 0 < place < len(edges):
        return False
    return opening.start <= edges[place - 1] and edges[place] <= opening.end
