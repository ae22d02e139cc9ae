"""A bank of quantile sketches."""

from __future__ import annotations

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamsketch._arrays import Floats, Ints
from streamsketch._banks.bank import checked_row, checked_rows, for_each_row
from streamsketch._banks.compiled import CompiledBank
from streamsketch._ddsketch import DDSketch
from streamsketch._kernels.numeric import QuantileRows
from streamsketch._parameters import require_alike


class QuantileBank(CompiledBank[DDSketch]):
    """Rows with the parameters of ``prototype``, whose contents are ignored."""

    _rows: QuantileRows

    def __init__(self, prototype: DDSketch) -> None:
        self._prototype = prototype
        self._parameters = ("quantiles", prototype.error, prototype.max_buckets)
        self._rows = QuantileRows(prototype._per_octave, prototype.max_buckets)

    def empty(self) -> Self:
        return type(self)(self._prototype)

    def update(self, rows: Ints | None, values: ArrayLike) -> None:
        numbers = np.ascontiguousarray(values, np.float64)
        if rows is None:
            self._rows.update_first(numbers)
        else:
            self._rows.update(checked_rows(rows, len(numbers)), numbers)

    def sketch(self, row: int) -> DDSketch:
        sketch = DDSketch(self._prototype.error, self._prototype.max_buckets)
        sketch._buckets, sketch._level, count, low, high = self._rows.row(checked_row(row))
        if count:
            sketch._include(count, low, high)
        return sketch

    def put(self, row: int, sketch: DDSketch) -> None:
        require_alike(self._prototype, sketch, "error", "max_buckets")
        self._rows.put(checked_row(row), sketch._buckets, sketch._level, sketch._low, sketch._high)

    def quantiles(
        self,
        size: int,
        qs: ArrayLike,
        unsure: Self,
        weights: Floats,
        missed: Floats,
        overflow: DDSketch,
    ) -> Floats:
        """Values, lower bounds and upper bounds, with shape (3, size, len(qs)).

        A row's are those of ``DDSketch.quantile(q, unsure row, weights[row])``, and NaN if it is
        empty in both banks. Its bounds also allow for any ``missed[row]`` or fewer of the values
        in ``overflow``, which must hold every value that the row may have missed.
        """
        self._require_alike(unsure)
        shares = for_each_row("qs", qs, np.size(qs), 1)
        outside = self.empty()
        outside.put(0, overflow)
        result = np.full((3, size, len(shares)), math.nan)
        weights = for_each_row("weights", weights, size, 1)
        missed = for_each_row("missed", missed, size, math.inf)
        self._rows.quantiles(result, shares, unsure._rows, weights, missed, outside._rows)
        return result
