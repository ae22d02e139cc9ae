"""Count, mean, variance and range in five numbers."""

from __future__ import annotations

import math
from typing import ClassVar, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamsketch._kernels.numeric import accumulate
from streamsketch._parameters import require_alike
from streamsketch._sketch import Sketch


class _State(msgspec.Struct, array_like=True, frozen=True):
    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    """The sum of squared distances from the mean."""
    low: float = math.inf
    high: float = -math.inf


class Welford(Sketch):
    """The mean and variance of a stream, exact but for rounding.

    It tracks distances from the running mean (Welford, 1962; merged as in Chan, Golub and
    LeVeque, 1979), because the mean of squares minus the squared mean cancels to noise when
    values are large and close together. While it is empty, every statistic is NaN.

    >>> stats = Welford()
    >>> stats.update([1e9 + 1, 1e9 + 3, float("nan")])
    1
    >>> stats.count, stats.mean, stats.variance
    (2, 1000000002.0, 1.0)
    """

    _KIND = 20
    _STATE = _State

    LIMIT: ClassVar[float] = 1e140
    """The greatest magnitude accepted: 2^63 such values cannot overflow the sum of squares."""

    def __init__(self) -> None:
        self._sums = _State()

    def update(self, values: ArrayLike) -> int:
        """Add numbers. Returns how many were skipped, for being NaN or beyond ``LIMIT``."""
        numbers = np.ascontiguousarray(values, np.float64)
        before = self._sums
        self._sums = _State(*accumulate(numbers, self.LIMIT, *msgspec.structs.astuple(before)))
        return len(numbers) - (self.count - before.count)

    def merge(self, other: Self) -> None:
        require_alike(self, other)
        mine, theirs = self._sums, other._sums
        if not (mine.count and theirs.count):
            self._sums = mine if mine.count else theirs
            return
        count = mine.count + theirs.count
        gap, share = theirs.mean - mine.mean, theirs.count / count
        low, high = min(mine.low, theirs.low), max(mine.high, theirs.high)
        mean = min(max(mine.mean + gap * share, low), high)
        squares = mine.squares + theirs.squares + gap * gap * share * mine.count
        self._sums = _State(count, mean, squares, low, high)

    @property
    def count(self) -> int:
        return self._sums.count

    @property
    def mean(self) -> float:
        return self._sums.mean if self.count else math.nan

    @property
    def variance(self) -> float:
        """The population variance."""
        return self._sums.squares / self.count if self.count else math.nan

    @property
    def min(self) -> float:
        return self._sums.low if self.count else math.nan

    @property
    def max(self) -> float:
        return self._sums.high if self.count else math.nan

    @property
    def nbytes(self) -> int:
        return 40

    @property
    def max_nbytes(self) -> int:
        return self.nbytes

    def copy(self) -> Self:
        twin = type(self)()
        twin._sums = self._sums
        return twin

    def _state(self) -> _State:
        return self._sums

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        possible = (
            0 < state.count < 2**62
            and -cls.LIMIT <= state.low <= state.mean <= state.high <= cls.LIMIT
            and 0 <= state.squares <= state.count * (2 * cls.LIMIT) ** 2
        )
        if not possible and state != _State():
            raise ValueError("no numbers have these sums")
        sketch = cls()
        sketch._sums = state
        return sketch
