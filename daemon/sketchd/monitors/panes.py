"""Sliding windows as rings of mergeable panes, each of which knows the times that it spans."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import msgspec
import numpy as np

from sketchd.arrays import Ints
from sketchd.monitors.feed import Cell
from sketchd.monitors.offsets import FOREVER, NEVER, Clock

_PANE_OVERHEAD = 400
"""Bytes of Python objects around a pane's sketch."""


class Shape(NamedTuple):
    """A ring's geometry. Pane ``i`` covers the times ``((i - 1) * width, i * width]``."""

    length: int
    width: int

    @classmethod
    def of(cls, length: int, panes: int) -> Shape:
        return cls(length, FOREVER if length == FOREVER else -(-length // panes))

    def pane_of(self, time: int) -> int:
        return 0 if self.length == FOREVER else -(-time // self.width)

    def start(self, now: int) -> int:
        """The latest time that is before the window."""
        return NEVER if self.length == FOREVER else now - self.length

    def most_sketches(self, max_future: int) -> int:
        """The panes that a window and the time ahead of it can touch, and the cached merge."""
        return 1 if self.length == FOREVER else -(-(self.length + max_future) // self.width) + 2


class Pane(msgspec.Struct, gc=False):
    sketch: Any
    oldest: int
    newest: int
    count: int = 0
    shared: bool = False
    """Whether a copy of the ring holds the same sketch, which must then not change."""

    def share(self) -> Pane:
        self.shared = True
        return Pane(self.sketch, self.oldest, self.newest, self.count, shared=True)

    def own_sketch(self) -> Any:
        if self.shared:
            self.sketch, self.shared = self.sketch.copy(), False
        return self.sketch

    def is_within(self, after: int, until: int) -> bool:
        return self.oldest > after and self.newest <= until

    def widen(self, oldest: int, newest: int, count: int) -> None:
        if oldest < self.oldest:
            self.oldest = oldest
        if newest > self.newest:
            self.newest = newest
        self.count += count


class _Run(NamedTuple):
    """Consecutive panes of a ring that have not changed since they were merged."""

    indexes: range
    whole: Pane
    nbytes: int
    """Of the panes themselves."""


_NO_RUN = _Run(range(0), Pane(None, NEVER, NEVER), 0)


class Ring:
    __slots__ = ("_run", "panes", "shape")

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.panes: dict[int, Pane] = {}
        self._run = _NO_RUN

    def to_change(self, index: int) -> Pane | None:
        """The pane that the caller is about to change, add or remove."""
        if index in self._run.indexes:
            self._run = _NO_RUN
        return self.panes.get(index)

    def expire(self, now: int) -> None:
        start = self.shape.start(now)
        edge = self.shape.pane_of(start)
        for index in [index for index in self.panes if index <= edge]:
            if self.panes[index].newest <= start:
                self.to_change(index)
                del self.panes[index]

    def condensed(self, after: int, until: int) -> list[Pane]:
        """The panes, oldest first. Of those within two times, all but the newest come as one.

        These seldom change between scrapes, so their merge is kept.
        """
        if not self._run.whole.is_within(after, until):
            self._run = _NO_RUN
        loose = self._loose()
        closed = [index for index in loose if self.panes[index].is_within(after, until)][:-1]
        if closed and self._run.indexes and closed[0] < self._run.indexes.start:
            self._run = _NO_RUN
            return self.condensed(after, until)
        if len(closed) >= (1 if self._run.indexes else 2):
            self._extend_run(closed)
            loose = self._loose()
        panes = [self.panes[index] for index in loose]
        if self._run.indexes:
            panes.insert(bisect(loose, self._run.indexes.start), self._run.whole)
        return panes

    def _loose(self) -> list[int]:
        start, stop = self._run.indexes.start, self._run.indexes.stop
        return sorted([index for index in self.panes if index < start or index >= stop])

    def _extend_run(self, indexes: list[int]) -> None:
        run, added = self._run, [self.panes[index] for index in indexes]
        parts = [run.whole, *added] if run.indexes else added
        sketch, count = merged([each.sketch for each in parts]), sum(each.count for each in parts)
        self._run = _Run(
            range((run.indexes or indexes)[0], indexes[-1] + 1),
            Pane(sketch, parts[0].oldest, parts[-1].newest, count),
            run.nbytes + _size(added),
        )

    @property
    def nbytes(self) -> int:
        run, loose = self._run, [self.panes[index] for index in self._loose()]
        return run.nbytes + _size([run.whole, *loose] if run.indexes else loose)


def _size(panes: list[Pane]) -> int:
    return int(sum([pane.sketch.nbytes for pane in panes])) + len(panes) * _PANE_OVERHEAD


class Layout(NamedTuple):
    """What all the groups of a monitor have in common."""

    shapes: tuple[Shape, ...]
    new_sketch: Callable[[], Any]
    max_future: int

    def edges(self, now: int, oldest: int, newest: int) -> Ints:
        """The ends of live panes that fall between two times."""
        edges: set[int] = set()
        for shape in self.shapes:
            if shape.length != FOREVER:
                first = max(shape.pane_of(oldest), shape.start(now) // shape.width)
                edges.update(range(first * shape.width, newest, shape.width))
        return np.array(sorted(edges), np.int64)


class _StoredPane(msgspec.Struct, array_like=True):
    oldest: int
    newest: int
    count: int
    sketch: bytes


class Panes:
    """A group's timeline: a ring for each window."""

    __slots__ = ("_layout", "rings")

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.rings = {shape.length: Ring(shape) for shape in layout.shapes}

    def add(self, cell: Cell, update: Callable[[Any, Cell], None]) -> None:
        now, oldest, newest = cell.clock.now, cell.oldest, cell.newest
        for ring in self.rings.values():
            if newest <= ring.shape.start(now):
                continue
            index = ring.shape.pane_of(newest)
            pane = ring.to_change(index)
            if pane is None:
                ring.expire(now)
                pane = ring.panes[index] = Pane(self._layout.new_sketch(), oldest, newest)
            update(pane.own_sketch(), cell)
            pane.widen(oldest, newest, cell.count)

    def expire(self, clock: Clock) -> bool:
        for ring in self.rings.values():
            ring.expire(clock.now)
        return any(ring.panes for ring in self.rings.values())

    @property
    def nbytes(self) -> int:
        return sum(ring.nbytes for ring in self.rings.values())

    @property
    def max_nbytes(self) -> int:
        layout = self._layout
        sketches = sum(shape.most_sketches(layout.max_future) for shape in layout.shapes)
        return int(sketches * (layout.new_sketch().max_nbytes + _PANE_OVERHEAD))

    def copy(self) -> Panes:
        """A sketch is copied only when it is next updated, so a checkpoint starts at once."""
        twin = Panes(self._layout)
        twin.merge(self)
        return twin

    def merge(self, other: Panes) -> None:
        for length, ring in self.rings.items():
            for index, theirs in other.rings[length].panes.items():
                if (pane := ring.to_change(index)) is None:
                    ring.panes[index] = theirs.share()
                else:
                    pane.own_sketch().merge(theirs.sketch)
                    pane.widen(theirs.oldest, theirs.newest, theirs.count)

    def to_bytes(self) -> bytes:
        stored = {
            length: [
                _StoredPane(pane.oldest, pane.newest, pane.count, pane.sketch.to_bytes())
                for _, pane in sorted(ring.panes.items())
            ]
            for length, ring in self.rings.items()
        }
        return msgspec.msgpack.encode(stored)

    @classmethod
    def from_bytes(cls, data: bytes, layout: Layout, load: Callable[[bytes], Any]) -> Panes:
        panes = cls(layout)
        stored = msgspec.msgpack.decode(data, type=dict[int, list[_StoredPane]])
        if stored.keys() != panes.rings.keys():
            raise ValueError("the stored windows are not the monitor's")
        for length, ring in panes.rings.items():
            for pane in stored[length]:
                revived = Pane(load(pane.sketch), pane.oldest, pane.newest, pane.count)
                ring.panes[ring.shape.pane_of(pane.newest)] = revived
        return panes


def merged(sketches: Iterable[Any]) -> Any:
    """One sketch of several, none of which changes. It may be the only one given."""
    first, *others = sketches
    if others:
        first = first.copy()
    for sketch in others:
        first.merge(sketch)
    return first
