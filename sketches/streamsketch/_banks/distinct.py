"""A bank of distinct counts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Self

from streamsketch._arrays import Floats, Ints
from streamsketch._banks.bank import checked_row, checked_rows
from streamsketch._banks.compiled import CompiledBank
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels.loglog import DistinctRows
from streamsketch._loglog import HyperLogLog, UltraLogLog, row_estimates
from streamsketch._parameters import require_alike

LogLog = UltraLogLog | HyperLogLog


class DistinctBank(CompiledBank[LogLog]):
    """Rows with the type and parameters of ``prototype``, whose contents are ignored."""

    _rows: DistinctRows

    def __init__(self, prototype: LogLog) -> None:
        self._prototype = prototype
        self._parameters = ("distinct", prototype._KIND, prototype.precision, prototype.seed)
        self._rows = DistinctRows(prototype._registers)

    def empty(self) -> Self:
        return type(self)(self._prototype)

    def update(self, rows: Ints | None, items: Items | Iterable[Item]) -> None:
        hashes = as_items(items).hashes
        if rows is None:
            self._rows.update_first(hashes)
        else:
            self._rows.update(checked_rows(rows, len(hashes)), hashes)

    def sketch(self, row: int) -> LogLog:
        sketch = object.__new__(type(self._prototype))
        sketch._registers = self._rows.registers(checked_row(row))
        return sketch

    def put(self, row: int, sketch: LogLog) -> None:
        require_alike(self._prototype, sketch, "precision", "seed")
        self._rows.put(checked_row(row), sketch._registers)

    def estimates(self, size: int, confidence: float = 0.99) -> Floats:
        """The values, lower bounds and upper bounds of the first rows, with shape (3, size)."""
        return row_estimates(self._prototype, self._rows, size, confidence)
