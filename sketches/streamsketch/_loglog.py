"""Distinct counts from byte registers: UltraLogLog and HyperLogLog."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np

from streamsketch._arrays import Floats
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels.loglog import DistinctRows, Registers
from streamsketch._kernels.packing import pack, pack_numbers, unpack, unpack_numbers
from streamsketch._parameters import normal_deviations, reachable, require_alike, valid_seed, whole
from streamsketch._sketch import Estimate, Sketch
from streamsketch._tokens import most_items

_PRECISIONS = range(4, 27)

_FirstState = tuple[int, int, bool, bytes]
_State = tuple[int, int, bytes, bytes | None]
"""After the parameters, the packed registers; or else the tokens' ranks and their gaps."""


class _LogLog(Sketch):
    """Sparse and nearly exact up to an eighth as many items as registers, then dense."""

    _VERSION = 2
    _STATE = _State
    _FIRST_STATE = _FirstState
    _FLAGGED: ClassVar[bool]
    _DEVIATION: ClassVar[float]
    _BIAS: ClassVar[float]

    def __init__(self, precision: int, seed: int = 0) -> None:
        precision = whole("precision", precision, _PRECISIONS[0], _PRECISIONS[-1])
        self._registers = Registers(precision, valid_seed(seed), self._FLAGGED)

    @classmethod
    def for_error(cls, error: float, confidence: float = 0.99, seed: int = 0) -> Self:
        """The smallest sketch whose bounds are within ``error`` of its estimate."""
        reachable(error, cls.least_error(confidence))
        enough = (p for p in _PRECISIONS if _spread(cls._DEVIATION, p, confidence) - 1 <= error)
        return cls(next(enough), seed)

    @classmethod
    def least_error(cls, confidence: float = 0.99) -> float:
        """The least ``error`` that ``for_error`` accepts."""
        return _spread(cls._DEVIATION, _PRECISIONS[-1], confidence) - 1

    @property
    def precision(self) -> int:
        """There are ``2**precision`` registers."""
        return self._registers.precision

    @property
    def seed(self) -> int:
        return self._registers.seed

    def update(self, items: Items | Iterable[Item]) -> None:
        self._registers.update(as_items(items).hashes)

    def relative_error(self, confidence: float = 0.99) -> float:
        """The furthest that a bound lies from a large estimate, as a share of it."""
        return _spread(self._DEVIATION, self.precision, confidence) - 1

    def estimate(self, confidence: float = 0.99) -> Estimate:
        """The number of distinct items."""
        registers = self._registers
        spread = _spread(self._DEVIATION, registers.precision, confidence)
        if not registers.dense:
            seen = float(registers.tokens)
            return Estimate(seen, seen, most_items(registers.tokens, confidence))
        count = 1 << registers.precision
        least = count / 8 + 1  # or the sketch would still be sparse
        value = max(least, registers.likeliest_count() / (1 + self._BIAS / count))
        return Estimate(value, max(least, value / spread), value * spread)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "precision", "seed")
        self._registers.merge(other._registers)

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin._registers = self._registers.copy()
        return twin

    @property
    def nbytes(self) -> int:
        return self._registers.nbytes

    @property
    def max_nbytes(self) -> int:
        return 1 << self.precision

    def _state(self) -> _State:
        data = self._registers.to_bytes()
        if self._registers.dense:
            return self.precision, self.seed, pack(data), None
        places, ranks = np.divmod(np.frombuffer(data, np.uint32), 64)
        gaps = pack_numbers(np.diff(places, prepend=0.0))
        return self.precision, self.seed, pack(ranks.astype(np.uint8).tobytes()), gaps

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        precision, seed, packed, packed_gaps = state
        count = cls(precision, seed).max_nbytes
        data = unpack(packed, count)
        if packed_gaps is not None:
            gaps, ranks = unpack_numbers(packed_gaps, count), np.frombuffer(data, np.uint8)
            if len(gaps) != len(ranks) or (gaps >= 2**26).any() or gaps.sum() >= 2**26:
                raise ValueError("the tokens are out of range")
            data = (64 * gaps.cumsum().astype(np.uint32) + ranks).tobytes()
        return cls._from_first_state((precision, seed, packed_gaps is None, data))

    @classmethod
    def _from_first_state(cls, state: _FirstState) -> Self:
        precision, seed, dense, data = state
        sketch = cls(precision, seed)
        sketch._registers.load(dense, data)
        return sketch


class UltraLogLog(_LogLog):
    """Counts distinct items in m = ``2**precision`` bytes, with standard error 0.761/√m.

    Ertl, "UltraLogLog: A Practical and More Space-Efficient Alternative to HyperLogLog", 2024.

    >>> users = UltraLogLog.for_error(0.02)
    >>> users.update(visit % 50_000 for visit in range(80_000))
    >>> _, lower, upper = users.estimate()
    >>> lower <= 50_000 <= upper, users.nbytes
    (True, 16384)
    """

    _KIND = 1
    _FLAGGED = True
    _DEVIATION = 0.761
    _BIAS = 0.48147


class HyperLogLog(_LogLog):
    """Counts distinct items in m = ``2**precision`` bytes, with standard error 1.04/√m.

    Flajolet, Fusy, Gandouet and Meunier, 2007. The estimate is by maximum likelihood, which
    needs no switch of method at small counts and so has no bump in its bias.

    >>> users = HyperLogLog(precision=12)
    >>> users.update(range(50_000))
    >>> _, lower, upper = users.estimate()
    >>> lower <= 50_000 <= upper
    True
    """

    _KIND = 5
    _FLAGGED = False
    _DEVIATION = 1.04
    _BIAS = 1.01


def row_estimates(like: _LogLog, rows: DistinctRows, size: int, confidence: float) -> Floats:
    """``estimate`` for the first rows of a table: values, lower bounds and upper bounds."""
    tokens, likeliest = np.empty(size, np.int64), np.empty(size)
    rows.measure(tokens, likeliest)
    spread, count = _spread(like._DEVIATION, like.precision, confidence), 1 << like.precision
    least = count / 8 + 1
    values = np.maximum(least, likeliest / (1 + like._BIAS / count))
    result = np.array([values, np.maximum(least, values / spread), values * spread])
    sparse = tokens >= 0
    sizes, positions = np.unique(tokens[sparse], return_inverse=True)
    uppers = np.array([most_items(each, confidence) for each in sizes.tolist()])
    result[:, sparse] = tokens[sparse], tokens[sparse], uppers[positions]
    return result


@lru_cache
def _spread(deviation: float, precision: int, confidence: float) -> float:
    """The factor between the estimate and either bound."""
    error = deviation / math.sqrt(1 << precision)
    # The estimate is log-normal only in the limit: few registers have heavier tails.
    return math.exp(normal_deviations(confidence) * error * (1 + error))
