"""The second frequency moment, from sums of random signs."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Self

import msgspec
import numpy as np

from streamsketch._arrays import Ints
from streamsketch._boosting import tolerable_failure
from streamsketch._copying import shallow_copy
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels.numeric import Tally, add_signs, count_exactly, tally_nbytes
from streamsketch._parameters import fraction, require_alike, valid_seed, whole
from streamsketch._sketch import Estimate, Sketch
from streamsketch._tails import chance_for_each_bound

_MOST_EXACT = 1024  # past this, finding an item's count costs more than adding its signs
_MOST_ROWS = 63
_MOST_CELLS = 2**27


class _State(msgspec.Struct, array_like=True):
    width: int
    rows: int
    seed: int
    count: int
    exact: bytes
    table: bytes


class SignSketch(Sketch):
    """Measures how skewed a stream is by F2, the sum of the squares of its items' counts.

    In each row an item adds its random sign to one cell. A row's sum of squares has mean F2 and
    variance at most 2·F2²/width, and the answer is the rows' median (Alon, Matias and Szegedy,
    1996; in buckets, Thorup and Zhang, 2004). The first few hundred different items are counted
    exactly. Merging loses nothing.

    >>> sketch = SignSketch.for_error(0.1)
    >>> sketch.update([*range(5000), *["hot"] * 100])
    >>> f2 = sketch.estimate()
    >>> f2.lower <= 5000 + 100**2 <= f2.upper
    True
    """

    _KIND = 22
    _STATE = _State

    def __init__(self, width: int, rows: int = 5, seed: int = 0) -> None:
        self.rows = whole("rows", rows, 1, _MOST_ROWS)
        if rows % 2 == 0:
            raise ValueError("rows must be odd, so that they have a median")
        self.width = whole("width", width, 1, _MOST_CELLS // rows)
        self.seed = valid_seed(seed)
        self.count = 0
        self._exact_limit = min(_MOST_EXACT, width * rows // 4)
        self._exact = Tally()
        self._table: Ints | None = None

    @classmethod
    def for_error(cls, error: float, confidence: float = 0.99, seed: int = 0) -> Self:
        """The smallest sketch that is proven to be within ``error`` of F2, relatively."""
        fraction("error", error)
        return cls(*_smallest_shape(error, confidence), seed)

    def update(self, items: Items | Iterable[Item]) -> None:
        hashes = as_items(items).hashes
        self.count += len(hashes)
        if self._table is None:
            hashes = hashes[count_exactly(self._exact, hashes, self._exact_limit) :]
            self._absorb(self._exact)
        if self._table is not None:
            add_signs(self._table, hashes, None, self.seed)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "width", "rows", "seed")
        self.count += other.count
        if other._table is not None:
            self._table = other._table + (0 if self._table is None else self._table)
        self._absorb(self._exact.merged(other._exact))

    def estimate(self, confidence: float = 0.99) -> Estimate:
        error = math.sqrt(_spread(self.rows, confidence) / self.width)
        if self._table is None:
            counts = self._exact.arrays()[1].astype(np.float64)
            exact = float(np.square(counts).sum())
            return Estimate(exact, exact, exact)
        sums = np.einsum("ij,ij->i", self._table, self._table, dtype=np.float64)
        median: float = sorted(sums.tolist())[self.rows // 2]
        least, most = float(self.count), float(self.count) ** 2
        upper = median / (1 - error) if error < 1 else most
        return Estimate(*(min(max(x, least), most) for x in (median, median / (1 + error), upper)))

    @property
    def nbytes(self) -> int:
        return tally_nbytes(len(self._exact)) + (0 if self._table is None else self._table.nbytes)

    @property
    def max_nbytes(self) -> int:
        return tally_nbytes(0) + 8 * self.width * self.rows

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._exact = self._exact.copy()
        twin._table = None if self._table is None else self._table.copy()
        return twin

    def _absorb(self, exact: Tally) -> None:
        """Make these the exact counts, or add them to the table if they have outgrown that."""
        if self._table is None and len(exact) > self._exact_limit:
            self._table = np.zeros((self.rows, self.width), np.int64)
        if self._table is not None and len(exact):
            hashes, counts = exact.arrays()
            add_signs(self._table, hashes.view(np.uint64), counts, self.seed)
            exact = Tally()
        self._exact = exact

    def _state(self) -> _State:
        table = b"" if self._table is None else self._table.tobytes()
        return _State(self.width, self.rows, self.seed, self.count, self._exact.to_bytes(), table)

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        sketch = cls(state.width, state.rows, state.seed)
        sketch.count, sketch._exact = state.count, Tally.from_bytes(state.exact)
        if state.table:
            table = np.frombuffer(state.table, np.int64).reshape(state.rows, state.width)
            heaviest = np.abs(table, dtype=np.float64).sum(axis=1).max()
            possible = not state.exact and max(1, heaviest * (1 - 1e-9)) <= state.count < 2**62
            sketch._table = table.copy()
        else:
            counts = sketch._exact.arrays()[1]
            possible = len(counts) <= sketch._exact_limit and int(counts.sum()) == state.count
        if not possible:
            raise ValueError("the counts do not add up")
        return sketch


def _spread(rows: int, confidence: float) -> float:
    """width·error², at which the median strays to either side no more often than it may."""
    per_row = tolerable_failure(rows, 1 - chance_for_each_bound(confidence))
    return 2 * (1 - per_row) / per_row  # Cantelli's inequality


@lru_cache(maxsize=256)
def _smallest_shape(error: float, confidence: float) -> tuple[int, int]:
    def cells(rows: int) -> float:
        return rows * _spread(rows, confidence)

    rows = 1
    while rows < _MOST_ROWS and cells(rows + 2) < cells(rows):
        rows += 2
    return math.ceil(_spread(rows, confidence) / error**2), rows
