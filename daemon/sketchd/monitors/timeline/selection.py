"""A span's records in all shards, sorted by group and by how surely they belong."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sketchd.arrays import Floats, Hashes, Ints, Mask
from sketchd.metrics.series import Family, Sample
from sketchd.monitors._keys import KeyIndex
from sketchd.monitors.groups import Groups
from sketchd.monitors.timeline.pane import Content
from sketchd.monitors.windows import Span
from sketchd.sketch_internals import Bank
from streamsketch import Estimate

SketchT = TypeVar("SketchT")


class Listing(NamedTuple):
    """The rows of an answer. The last takes the groups that are not listed."""

    keys: Hashes
    rows: Ints
    """The last row, and then the row of each key."""
    labels: Sequence[dict[str, str]]
    has_rest: bool
    """Whether the last row is to have series."""
    merged: bool = False
    """Whether rows unite groups, so that one which is not listed may belong to any."""


class Part:
    """For each row, the exact count and weight of some cells, and the merge of their sketches."""

    def __init__(self, size: int, blank: Bank[Any] | None) -> None:
        self.counts: Floats = np.zeros(size)
        self.weights: Floats = np.zeros(size)
        self.bank: Any = None if blank is None else blank.empty()

    def take(self, content: Content, table: Any, rows: Ints, chosen: Mask) -> None:
        size, own = len(self.counts), rows[chosen]
        if len(own):
            self.counts += np.bincount(own, table["count"][chosen], size)
            self.weights += np.bincount(own, table["weight"][chosen], size)
            if self.bank is not None and content.bank is not None:
                self.bank.gather(content.bank, np.where(chosen, rows, -1)[: len(content.bank)])


class Selection:
    """The truth has all of ``inside``, some of ``edge``, and at most ``missed`` of ``overflow``."""

    def __init__(self, span: Span, listing: Listing, blank: Bank[Any] | None) -> None:
        self.span = span
        self.listing = listing
        self.size = size = len(listing.labels)
        self.inside = Part(size, blank)
        self.edge = Part(size, blank)
        """Cells across an end of the span, or of __other__ that may hold a listed group."""
        self.overflow = Part(1, blank)
        """Cells of __other__ that may hold records of a listed group."""
        self.missed: Floats = np.zeros(size)
        """The most weight that each row has in ``overflow``."""
        self.expected: Floats = np.zeros(size)
        """The weight of ``edge`` that is in the span, if traffic was even."""
        self._index = KeyIndex(listing.keys)

    def add(self, content: Content, groups: Groups, not_before: int) -> None:
        """Records before ``not_before`` are left out, as other panes answer for them."""
        start, end = max(self.span.start, not_before), self.span.end
        table = content.cells.table()
        rows = self.listing.rows[self._index.find(np.ascontiguousarray(table["key"]))]
        rows[0] = self.size - 1
        oldest, newest = table["oldest"], table["newest"]
        touching = (newest >= start) & (oldest < end) & (table["count"] > 0)
        inside = touching & (oldest >= start) & (newest < end)
        if (shared := self._overflowed(content, groups, table, rows, touching)) is not None:
            self.overflow.take(content, table, np.zeros_like(rows), shared)
            inside &= ~shared
        self.inside.take(content, table, rows, inside)
        if (edge := touching & ~inside).any():
            self.edge.take(content, table, rows, edge)
            oldest, after = oldest[edge], newest[edge] + 1
            shares = (np.minimum(after, end) - np.maximum(oldest, start)) / (after - oldest)
            self.expected += np.bincount(rows[edge], shares * table["weight"][edge], self.size)

    def _overflowed(
        self, content: Content, groups: Groups, table: Any, rows: Ints, touching: Mask
    ) -> Mask | None:
        """The cells of the last row that may hold records of the others, whose share is noted."""
        if self.size == 1:
            return None
        if self.listing.merged:
            shared: Mask = touching & (rows == self.size - 1)
            self.missed[:-1] += table["weight"][shared].sum()
            return shared if shared.any() else None
        missed = content.cells.missed(self.listing.keys, groups.roster) if touching[0] else None
        if missed is None or not missed.any():
            return None
        self.missed[:-1] += np.minimum(missed, table["weight"][0])
        return np.equal(np.arange(len(rows)), 0)

    @cached_property
    def shares(self) -> Floats:
        """How much of each row's edge is in the span, if traffic was even."""
        weights = self.edge.weights
        return np.minimum(
            np.divide(self.expected, weights, np.zeros(self.size), where=weights > 0), 1
        )

    def own_bank(self) -> Any:
        """``inside`` and ``edge`` as one. It is made anew, and so may be changed."""
        bank = self.inside.bank.copy()
        bank.gather(self.edge.bank, np.arange(self.size))
        return bank

    @cached_property
    def counts(self) -> Floats:
        """Each row's updates, inside and on the edge."""
        return self.inside.counts + self.edge.counts


class WindowView(Generic[SketchT]):
    """One group's records in one window, as sketches that must not be changed.

    ``inside`` ⊆ ``own`` ⊆ ``outer``, and the truth lies between ``inside`` and ``outer``.
    """

    def __init__(self, selection: Selection, row: int) -> None:
        self.span = selection.span
        self.inside_count = int(selection.inside.counts[row])
        """Exactly how many updates ``inside`` has had."""
        self.own_count = int(selection.counts[row])
        self.missed = float(selection.missed[row])
        """The most updates that the group has in ``outer`` and not in ``own``."""
        self.share = float(selection.shares[row])
        """How much of what ``own`` adds to ``inside`` is in the window, if traffic was even."""
        self.inside: SketchT = selection.inside.bank.sketch(row)
        """Records that are surely the group's and in the window."""
        self._edge = [selection.edge.bank.sketch(row)] if selection.edge.counts[row] else []
        self._overflow = [selection.overflow.bank.sketch(0)] if self.missed else []
        self._empty: Callable[[], SketchT] = lambda: selection.inside.bank.sketch(selection.size)

    @cached_property
    def own(self) -> SketchT:
        """``inside``, and the group's panes that lie across an edge of the window."""
        return self._merge([*self._edge, self.inside])

    @cached_property
    def outer(self) -> SketchT:
        """``own``, and the panes of ``__other__`` that may hold some of the group's records."""
        return self._merge([*self._overflow, self.own])

    @cached_property
    def doubtful(self) -> SketchT:
        """What ``outer`` has and ``inside`` has not. Any subset of it may belong to the truth."""
        return self._merge([*self._edge, *self._overflow])

    def growing(self, measure: Callable[[SketchT], Estimate], by_one: bool = False) -> Estimate:
        """The window's value of a quantity that no further record can lessen.

        With ``by_one``, a record can add no more than 1 to it.
        """
        inside = measure(self.inside)
        own = measure(self.own) if self._edge else inside
        upper = measure(self.outer).upper if self._overflow else own.upper
        upper = max(min(upper, own.upper + self.missed) if by_one else upper, inside.lower)
        value = inside.value + self.share * (own.value - inside.value)
        return Estimate(min(max(value, inside.lower), upper), inside.lower, upper)

    def _merge(self, sketches: list[Any]) -> SketchT:
        return united(sketches) if sketches else self._empty()


def row_samples(
    family: Family, rows: Iterable[int], estimates: Any, **labels: str
) -> list[tuple[int, Sample]]:
    """From three arrays: each row's value, which is moved inside its bounds, and those bounds."""
    values, lowers, uppers = estimates
    values = np.minimum(np.maximum(values, lowers), uppers).tolist()
    bounds = [*zip(lowers.tolist(), uppers.tolist(), strict=True)]
    return [(row, Sample(family, labels, values[row], bounds[row])) for row in rows]


def united(sketches: Sequence[Any]) -> Any:
    """One sketch of several, none of which changes. It may be the only one given."""
    first, *others = sketches
    if others:
        first = first.copy()
    for sketch in others:
        first.merge(sketch)
    return first
