"""A bank of means, variances, extremes, sums and latest values."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamsketch._arrays import Floats, Ints
from streamsketch._banks.bank import MAX_ROWS, checked_row, checked_rows
from streamsketch._banks.compiled import CompiledBank
from streamsketch._kernels.numeric import gather_stats, update_stats
from streamsketch._parameters import require_alike
from streamsketch._welford import Welford, _State

NEVER = -(2**63)
"""The time of a latest value that is unknown."""

_FLOATS = ("mean", "squares", "low", "high", "gains", "losses", "last")
_ROW = np.dtype([("count", "<i8"), *((name, "<f8") for name in _FLOATS), ("last_time", "<i8")])
"""The kernel's StatsRow. The order is stored."""


class StatsColumns(NamedTuple):
    """An entry for each row. An empty row has a count and sums of 0, and otherwise NaN."""

    count: Ints  # type: ignore[assignment]  # hides tuple.count
    mean: Floats
    variance: Floats
    min: Floats
    max: Floats
    gains: Floats
    """The sum of the positive values, which is exact for whole numbers up to 2^53."""
    losses: Floats
    """The sum of the negative values, so ``gains + losses`` is the sum of all."""
    last: Floats
    """The greatest of the values with the latest time, or NaN if that is unknown."""
    last_time: Ints
    """Its time, or ``NEVER``."""


class _StatsRows:
    def __init__(self) -> None:
        self.table: NDArray[Any] = np.zeros(0, _ROW)
        self._length = 0

    def __len__(self) -> int:
        return self._length

    @property
    def nbytes(self) -> int:
        return self.table.nbytes

    @property
    def max_row_nbytes(self) -> int:
        return 2 * _ROW.itemsize

    def reach(self, length: int) -> None:
        if length > len(self.table):
            self.table = self.first(max(length, len(self.table) * 3 // 2))
        self._length = max(self._length, length)

    def first(self, size: int) -> NDArray[Any]:
        """A copy of this many rows."""
        rows, held = np.zeros(size, _ROW), self.table[:size].view(np.uint8)
        rows.view(np.uint8)[: len(held)] = held
        return rows

    def gather(self, other: _StatsRows, targets: Ints) -> None:
        self.reach(int(targets.max(initial=-1)) + 1)
        gather_stats(self.table.view(np.uint8), other.table.view(np.uint8), targets)

    def columns(self) -> list[bytes]:
        """Which rows are held, and then the first byte of each, the second, and so on."""
        held = self.table["count"][: self._length] > 0
        rows = self.table.view(np.uint8).reshape(-1, _ROW.itemsize)[: self._length][held]
        return [held.tobytes(), rows.T.tobytes()]

    def load(self, columns: list[memoryview]) -> None:
        marks, planes = (np.frombuffer(column, np.uint8) for column in columns)
        held = np.flatnonzero(marks)
        if len(marks) > MAX_ROWS or len(planes) != len(held) * _ROW.itemsize:
            raise ValueError("the columns differ in length")
        raw = np.ascontiguousarray(planes.reshape(_ROW.itemsize, -1).T)
        if not _possible(raw.reshape(-1).view(_ROW)):
            raise ValueError("no numbers have these sums")
        self.reach(len(marks))
        self.table.view(np.uint8).reshape(-1, _ROW.itemsize)[held] = raw


class StatsBank(CompiledBank[Welford]):
    """Rows of ``Welford``, each with its sums and its latest value as well."""

    _rows: _StatsRows
    _parameters = ("stats",)

    def __init__(self) -> None:
        self._rows = _StatsRows()

    def empty(self) -> Self:
        return type(self)()

    def update(self, rows: Ints | None, values: ArrayLike, times: ArrayLike) -> None:
        numbers = np.ascontiguousarray(values, np.float64)
        moments = np.ascontiguousarray(times, np.int64)
        if moments.shape != numbers.shape:
            raise ValueError(f"a batch of {len(numbers)} has {len(moments)} times")
        rows = None if rows is None else checked_rows(rows, len(numbers))
        if len(numbers):
            self._rows.reach(1 if rows is None else int(rows.max()) + 1)
            update_stats(self._rows.table.view(np.uint8), rows, numbers, moments, Welford.LIMIT)

    def sketch(self, row: int) -> Welford:
        sketch = Welford()
        if checked_row(row) < len(self) and self._rows.table["count"][row]:
            sketch._sums = _State(*self._rows.table[row].item()[:5])
        return sketch

    def put(self, row: int, sketch: Welford) -> None:
        """A ``Welford`` has no latest value, and its gains and losses are the widest possible."""
        require_alike(Welford(), sketch)
        source, sums = _StatsRows(), sketch._sums
        source.reach(1)
        if sums.count:
            gains = _most_gains(sketch)
            losses = min(sums.mean * sums.count - gains, 0.0)
            moments = (sums.count, sums.mean, sums.squares, sums.low, sums.high)
            source.table[0] = (*moments, gains, losses, math.nan, NEVER)
        self._rows.gather(source, np.array([checked_row(row)]))

    def columns(self, size: int) -> StatsColumns:
        rows = self._rows.first(size)
        count = rows["count"].copy()
        held = count > 0
        mean, squares, low, high, last = (
            np.where(held, rows[name], math.nan)
            for name in ("mean", "squares", "low", "high", "last")
        )
        sums = rows["gains"].copy(), rows["losses"].copy()
        last_time = np.where(held, rows["last_time"], NEVER)
        return StatsColumns(count, mean, squares / count, low, high, *sums, last, last_time)


def _most_gains(sketch: Welford) -> float:
    low, mean, high = sketch.min, sketch.mean, sketch.max
    if low >= 0 or high <= 0:
        return max(mean, 0.0) * sketch.count
    # Every value may lie at an extreme; and the mean magnitude is at most the root mean square.
    at_extremes = high * ((mean - low) / (high - low))
    by_squares = (math.hypot(mean, math.sqrt(sketch.variance)) + mean) / 2
    rounding = 1e-9 * (high - low)
    return (min(at_extremes, by_squares) + rounding) * sketch.count


def _possible(rows: NDArray[Any]) -> bool:
    count, mean, low, high, last = (rows[name] for name in ("count", "mean", "low", "high", "last"))
    limit = Welford.LIMIT
    most = 2.0 * limit * count
    checks = (
        (count > 0) & (count < 2**62),
        (-limit <= low) & (low <= mean) & (mean <= high) & (high <= limit),
        (rows["squares"] >= 0) & (rows["squares"] <= 2 * limit * most),
        (rows["gains"] >= 0) & (rows["gains"] <= most),
        (rows["losses"] <= 0) & (rows["losses"] >= -most),
        ((low <= last) & (last <= high)) | (np.isnan(last) & (rows["last_time"] == NEVER)),
    )
    return bool(np.all(checks))
