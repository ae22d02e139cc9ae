"""A bank of heaviest items."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from streamsketch._arrays import Floats, Ints
from streamsketch._banks.bank import checked_row, checked_rows, for_each_row
from streamsketch._banks.compiled import CompiledBank
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels.misra_gries import TopRows
from streamsketch._misra_gries import MAX_CAPACITY, MisraGries
from streamsketch._parameters import MAX_WEIGHT, as_weights, require_alike, whole
from streamsketch._space_saving import CELLS_PER_ITEM, FilteredSpaceSaving


class Leaders(NamedTuple):
    """The ranking of one row."""

    items: list[tuple[bytes, float, float, float]]
    """Each item with its value, lower bound and upper bound: by value, and ties in byte order."""
    floor: float
    """The most that an item can weigh if it is not listed."""


class TopBank(CompiledBank[FilteredSpaceSaving]):
    """Rows of ``FilteredSpaceSaving``, which keep one copy of each item's text between them."""

    _rows: TopRows

    def __init__(self, capacity: int) -> None:
        self._rows = TopRows(whole("capacity", capacity, 1, MAX_CAPACITY))
        self._parameters = ("top", self._rows.capacity)

    def empty(self) -> Self:
        return type(self)(self._rows.capacity)

    def update(
        self,
        rows: Ints | None,
        items: Items | Iterable[Item],
        weights: Floats | Sequence[float] | None = None,
    ) -> None:
        items = as_items(items)
        rows = None if rows is None else checked_rows(rows, len(items))
        spans = items.data, items.starts, items.ends
        self._rows.update(rows, *spans, items.hashes, as_weights(weights), MAX_WEIGHT)

    def sketch(self, row: int) -> FilteredSpaceSaving:
        sketch = FilteredSpaceSaving(self._rows.capacity)
        if checked_row(row) < len(self):
            targets = np.full(len(self), -1)
            targets[row] = 0
            sketch._rows.gather(self._rows, targets)
        return sketch

    def put(self, row: int, sketch: FilteredSpaceSaving | MisraGries) -> None:
        if isinstance(sketch, MisraGries):
            sketch = _with_the_same_bounds(sketch)
        require_alike(FilteredSpaceSaving(self._rows.capacity), sketch, "capacity")
        self._rows.gather(sketch._rows, np.array([checked_row(row)]))

    def totals(self, size: int) -> Floats:
        """The whole weight of each of the first rows."""
        totals = np.empty(size)
        self._rows.totals(totals)
        return totals

    def leaders(self, size: int, edge: Self, shares: Floats, k: int) -> list[Leaders]:
        """The first ``k`` items of each row, by weight here plus ``shares[row]`` of ``edge``'s.

        A lower bound is from this bank alone. Upper bounds and floors are of both together.
        """
        self._require_alike(edge)
        shares, k = for_each_row("shares", shares, size, 1), whole("k", k, 0, sys.maxsize)
        return [Leaders(*row) for row in self._rows.leaders(edge._rows, shares, k)]


def _with_the_same_bounds(source: MisraGries) -> FilteredSpaceSaving:
    sketch = FilteredSpaceSaving(source.capacity)
    cells = np.full(CELLS_PER_ITEM * source.capacity if source.error else 0, source.error)
    sketch._rows.fill(source.total, source.error, source._counters.rows(), cells)
    return sketch
