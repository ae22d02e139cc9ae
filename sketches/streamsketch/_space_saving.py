"""The heaviest items of a stream with a long tail."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from typing import Final, Self

import numpy as np

from streamsketch._arrays import Floats
from streamsketch._items import Item, Items, _encode, as_items
from streamsketch._kernels.misra_gries import TopRows
from streamsketch._kernels.packing import pack_numbers, unpack_numbers
from streamsketch._misra_gries import MAX_CAPACITY, PackedCounters, pack_counters, unpack_counters
from streamsketch._parameters import MAX_WEIGHT, as_weights, require_alike, whole
from streamsketch._sketch import Estimate, Sketch

CELLS_PER_ITEM = 5

_State = tuple[int, float, float, PackedCounters, bytes]


class FilteredSpaceSaving(Sketch):
    """Finds the most frequent or heaviest items of a long tail, with bounds that always hold.

    It is sure to hold every item with more than ``total / (capacity + 1)`` of the weight.
    That is the promise of ``MisraGries``, whose methods it shares, but its bounds are narrower
    when most of the stream is rare items. Those are counted in hashed cells, five for each unit
    of ``capacity``, and an item gets a counter only once its cell is among the fullest (Homem and
    Carvalho, "Finding Top-k Elements in Data Streams", 2010). It is exact while there are fewer
    than twice ``capacity`` different items.

    An item of over 256 bytes goes by a shorter name: a prefix, "…" and a hash of all of it.

    >>> pages = FilteredSpaceSaving(capacity=10)
    >>> pages.update(["/"] * 500 + [f"/p/{n}" for n in range(1000)])
    >>> pages.top(1)
    [(b'/', Estimate(value=500.0, lower=500.0, upper=500.0))]
    >>> pages.estimate("/p/7").upper <= pages.error <= 1500 / 11
    True
    """

    _KIND = 60
    _STATE = _State

    MAX_WEIGHT: Final = MAX_WEIGHT

    def __init__(self, capacity: int) -> None:
        self._rows = TopRows(whole("capacity", capacity, 1, MAX_CAPACITY))

    @property
    def capacity(self) -> int:
        return self._rows.capacity

    @property
    def total(self) -> float:
        """The weight of the whole stream."""
        return self._rows.total

    @property
    def error(self) -> float:
        """The most that any count is short by, and that an item not held can weigh."""
        return self._rows.error

    def update(
        self, items: Items | Iterable[Item], weights: Floats | Sequence[float] | None = None
    ) -> None:
        """Add items. A weight outside 0 to ``MAX_WEIGHT`` raises ValueError and adds nothing."""
        items = as_items(items)
        spans = items.data, items.starts, items.ends
        self._rows.update(None, *spans, items.hashes, as_weights(weights), MAX_WEIGHT)

    def top(self, k: int | None = None) -> list[tuple[bytes, Estimate]]:
        """The ``k`` heaviest items, or all those held: heaviest first, and ties in byte order."""
        k = sys.maxsize if k is None else whole("k", k, 0, sys.maxsize)
        [(leaders, _)] = self._rows.leaders(TopRows(self.capacity), np.zeros(1), k)
        return [(item, Estimate(value, lower, upper)) for item, value, lower, upper in leaders]

    def estimate(self, item: Item) -> Estimate:
        """The weight of any item, given in full or as ``top`` names it."""
        seen, missed = self._rows.find(_encode(item))
        return Estimate(seen, seen, seen + missed)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "capacity")
        source = other.copy() if other is self else other
        self._rows.gather(source._rows, np.zeros(1, np.int64))

    def copy(self) -> Self:
        twin = type(self)(self.capacity)
        twin.merge(self)
        return twin

    @property
    def nbytes(self) -> int:
        return self._rows.nbytes

    @property
    def max_nbytes(self) -> int:
        return self._rows.max_row_nbytes

    def _state(self) -> _State:
        threshold, counters, cells = self._rows.contents()
        return self.capacity, self.total, threshold, pack_counters(counters), pack_numbers(cells)

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        capacity, total, threshold, counters, packed_cells = state
        sketch = cls(capacity)
        cells = unpack_numbers(packed_cells, CELLS_PER_ITEM * capacity)
        sketch._rows.fill(total, threshold, unpack_counters(counters, capacity), cells)
        return sketch
