"""Running a Python function once for each distinct value, not for each record."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sketchd.arrays import Bytes, Ints, Mask
from sketchd.records._codebook import Codebook
from sketchd.records.columns import Column
from sketchd.records.values import column_of
from streamsketch import Items

_BUDGET = 8 * 2**20


def memoized_test(test: Callable[[bytes], object]) -> Callable[[Items], Mask]:
    """Which items pass a test that is asked once for each value."""
    memo = Memo(lambda value: True if test(value) else None)
    return lambda items: memo.results_of(items).scalar


class Memo:
    """A function of a value's text, with its recent results in about 8 MB."""

    _text_codes: Ints
    """For each value's code, the code of its result's text."""
    _kinds: Bytes

    def __init__(self, function: Callable[[bytes], object]) -> None:
        self._function = function
        self._forget()

    def column(self, column: Column, only: Mask | None = None) -> Column:
        """The results in place of the scalars, or of ``only`` some. None is missing."""
        chosen = column.scalar if only is None else only
        if not chosen.any():
            return column
        if chosen.all():
            results = self.results_of(column.items)
            return Column(results.items, results.kinds, column.rows)
        positions = chosen.nonzero()[0]
        return column.replacing(positions, self.results_of(column.items[positions]))

    def results_of(self, items: Items) -> Column:
        try:
            firsts, codes = self._values.encode(items)
            if len(firsts):
                self._learn(items[firsts])
        except BaseException:
            self._forget()  # or some values would have a code and no result
            raise
        results = Column(self._texts.texts()[self._text_codes[codes]], self._kinds[codes])
        if self._values.nbytes + self._texts.nbytes + self._text_codes.nbytes > _BUDGET:
            self._forget()
        return results

    def _learn(self, values: Items) -> None:
        results = column_of([self._function(value) for value in values])
        self._text_codes = np.append(self._text_codes, self._texts.encode(results.items)[1])
        self._kinds = np.append(self._kinds, results.kinds)

    def _forget(self) -> None:
        self._values, self._texts = Codebook(), Codebook()
        self._text_codes, self._kinds = np.empty(0, np.int64), np.empty(0, np.uint8)
