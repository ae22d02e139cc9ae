"""Running a Python function once for each distinct value, not for each record."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sketchd.records import _text
from sketchd.records.columns import Column
from sketchd.records.values import column_of
from streamsketch import Items
from streamsketch._arrays import Ints, Mask

_BUDGET = 4 * 2**20
_ENTRY_OVERHEAD = 150


class Memo:
    """A function of a value's text, with its recent results in about 4 MB."""

    def __init__(self, function: Callable[[bytes], object]) -> None:
        self._function = function
        self._results: dict[bytes, object] = {}
        self._size = 0

    def column(self, column: Column, only: Mask | None = None) -> Column:
        """The results in place of the scalars, or of ``only`` some. None is missing."""
        positions = (column.scalar if only is None else only).nonzero()[0]
        if not len(positions):
            return column
        results, codes = self._distinct(column.items[positions])
        return column.replacing(positions, column_of(results).take(codes))

    def mask(self, items: Items) -> Mask:
        """Whether each item's result is true."""
        results, codes = self._distinct(items)
        return np.array(results, np.bool_)[codes]

    def _distinct(self, items: Items) -> tuple[list[object], Ints]:
        firsts, codes = _text.factorize(items)
        known = self._results
        results = [
            known[value] if value in known else self._learn(value) for value in items[firsts]
        ]
        if self._size > _BUDGET:
            self._results, self._size = {}, 0
        return results, codes

    def _learn(self, value: bytes) -> object:
        result = self._results[value] = self._function(value)
        self._size += 2 * len(value) + _ENTRY_OVERHEAD
        return result
