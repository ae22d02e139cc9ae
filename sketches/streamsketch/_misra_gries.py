"""The heaviest items of a stream."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Final, Self

import numpy as np

from streamsketch._arrays import Floats
from streamsketch._items import Item, Items, _encode, as_items
from streamsketch._kernels.misra_gries import Counters, most_bytes
from streamsketch._kernels.packing import pack_items, pack_numbers, unpack_items, unpack_numbers
from streamsketch._parameters import MAX_WEIGHT, as_weights, require_alike, whole
from streamsketch._sketch import Estimate, Sketch

Counted = list[tuple[bytes, float, float]]
"""Items, each with the weight that it was seen with and the most that it missed."""

PackedCounters = tuple[tuple[bytes, bytes, bytes], bytes, bytes]

MAX_CAPACITY = 2**21

_FirstState = tuple[int, float, float, Counted]
_State = tuple[int, float, float, PackedCounters]


class MisraGries(Sketch):
    """Finds the most frequent or heaviest items, with bounds that always hold.

    It is sure to hold every item with more than ``total / (capacity + 1)`` of the weight.
    Misra and Gries, "Finding Repeated Elements", 1982; a capacity of 1 is the Boyer–Moore majority
    vote. Up to twice ``capacity`` items are held between purges, which makes updates amortised
    O(1). Weights add as floats: exactly, if they are whole and total less than 2^53.

    An item of over 256 bytes goes by a shorter name: a prefix, "…" and a hash of all of it.

    >>> pages = MisraGries(capacity=10)
    >>> pages.update(["/"] * 500 + [f"/p/{n}" for n in range(1000)])
    >>> pages.top(1)
    [(b'/', Estimate(value=500.0, lower=500.0, upper=500.0))]
    """

    _KIND = 2
    _VERSION = 2
    _STATE = _State
    _FIRST_STATE = _FirstState

    MAX_WEIGHT: Final = MAX_WEIGHT

    def __init__(self, capacity: int) -> None:
        self._counters = Counters(whole("capacity", capacity, 1, MAX_CAPACITY))

    @property
    def capacity(self) -> int:
        return self._counters.capacity

    @property
    def total(self) -> float:
        """The weight of the whole stream."""
        return self._counters.total

    @property
    def error(self) -> float:
        """The most that any count is short by, and that an item not held can weigh."""
        return self._counters.error

    def update(
        self, items: Items | Iterable[Item], weights: Floats | Sequence[float] | None = None
    ) -> None:
        """Add items. A weight outside 0 to ``MAX_WEIGHT`` raises ValueError and adds nothing."""
        items = as_items(items)
        self._counters.update(
            items.data, items.starts, items.ends, items.hashes, as_weights(weights), MAX_WEIGHT
        )

    def top(self, k: int | None = None) -> list[tuple[bytes, Estimate]]:
        """The ``k`` heaviest items, or all those held: heaviest first, and ties in byte order."""
        rows = self._counters.heaviest(sys.maxsize if k is None else whole("k", k, 0, sys.maxsize))
        return [(item, Estimate(seen, seen, seen + missed)) for item, seen, missed in rows]

    def estimate(self, item: Item) -> Estimate:
        """The weight of any item, given in full or as ``top`` names it."""
        seen, missed = self._counters.find(_encode(item))
        return Estimate(seen, seen, seen + missed)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "capacity")
        self._counters.merge(other._counters)

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin._counters = self._counters.copy()
        return twin

    @property
    def nbytes(self) -> int:
        return self._counters.nbytes

    @property
    def max_nbytes(self) -> int:
        return most_bytes(self.capacity)

    def _state(self) -> _State:
        return self.capacity, self.total, self.error, pack_counters(self._counters.rows())

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        capacity, total, error, packed = state
        rows = unpack_counters(packed, whole("capacity", capacity, 1, MAX_CAPACITY))
        return cls._from_first_state((capacity, total, error, rows))

    @classmethod
    def _from_first_state(cls, state: _FirstState) -> Self:
        capacity, total, error, rows = state
        if not 0 <= error <= total < math.inf:
            raise ValueError("the total or the error is out of range")
        sketch = cls(capacity)
        sketch._counters.total, sketch._counters.error = total, error
        sketch._counters.load(rows)
        return sketch


def pack_counters(counters: Counted) -> PackedCounters:
    ordered = sorted(counters)
    seen, missed = (np.array([each[column] for each in ordered], float) for column in (1, 2))
    return pack_items([each[0] for each in ordered]), pack_numbers(seen), pack_numbers(missed)


def unpack_counters(packed: PackedCounters, capacity: int) -> Counted:
    most = 2 * capacity
    seen, missed = (unpack_numbers(column, most).tolist() for column in packed[1:])
    return list(zip(unpack_items(packed[0], most), seen, missed, strict=True))
