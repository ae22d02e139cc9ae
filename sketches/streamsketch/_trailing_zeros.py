"""Distinct counts from the most trailing zeros in any hash: Flajolet–Martin and AMS."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Self

import numpy as np

from streamsketch._boosting import copies_for_median, median_of_means, tolerable_failure
from streamsketch._copying import shallow_copy
from streamsketch._families import Family, code_of, family_of, members
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels.classic import raise_levels
from streamsketch._parameters import fraction, normal_deviations, require_alike, valid_seed, whole
from streamsketch._sketch import Estimate, Sketch
from streamsketch._tails import within

_MOST_HASHES = 4096
_TOP_LEVEL = 61
_NOTHING = Estimate(0.0, 0.0, 0.0)

# The most trailing zeros among d hashes has mean log2(d + 1/2) + γ/ln 2 - 1/2.
_ZEROS_BIAS = np.euler_gamma / math.log(2) - 0.5
_ZEROS_DEVIATION = math.sqrt(math.pi**2 / (6 * math.log(2) ** 2) + 1 / 12)

# One AMS copy is three times too high far more often than a third too low.
_THRICE_TOO_HIGH = -math.expm1(-math.sqrt(2) / 3)
_LOWER_BOUND_SHARE = 0.9

_State = tuple[int, int, int, int, bytes]


class _TrailingZeros(Sketch):
    """A byte for each hash function: one more than its most trailing zeros, or 0 when empty."""

    _STATE = _State

    def __init__(self, copies: int, groups: int, seed: int, family: Family) -> None:
        self.groups = whole("groups", groups, 1, _MOST_HASHES)
        self.copies = whole("copies", copies, 1, _MOST_HASHES // self.groups)
        self.seed, self.family, self._code = valid_seed(seed), family, code_of(family)
        self._levels = np.zeros(self.copies * self.groups, np.uint8)

    def update(self, items: Items | Iterable[Item]) -> None:
        functions = members(self._code, self.seed, len(self._levels))
        raise_levels(self._levels, self._code, functions, as_items(items).hashes)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "copies", "groups", "seed", "family")
        np.maximum(self._levels, other._levels, out=self._levels)

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._levels = self._levels.copy()
        return twin

    @property
    def nbytes(self) -> int:
        return self._levels.nbytes

    @property
    def max_nbytes(self) -> int:
        return self._levels.nbytes

    def _state(self) -> _State:
        return self.copies, self.groups, self.seed, self._code, self._levels.tobytes()

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        copies, groups, seed, code, levels = state
        sketch = object.__new__(cls)
        _TrailingZeros.__init__(sketch, copies, groups, seed, family_of(code))
        if len(levels) != sketch.nbytes or max(levels) > _TOP_LEVEL or any(levels) != all(levels):
            raise ValueError("the levels do not fit the parameters")
        sketch._levels[:] = np.frombuffer(levels, np.uint8)
        return sketch


class FlajoletMartin(_TrailingZeros):
    """Counts distinct items roughly, with standard error about 1.6/√(``copies`` × ``groups``).

    Among n different items, some hash is likely to end in log2(n) zeros, and that is what it keeps.
    After Flajolet and Martin, "Probabilistic Counting Algorithms for Data Base Applications",
    1985. The exponent is the median of ``groups`` means of ``copies`` hash functions, less its
    known bias. The powers themselves cannot be averaged: their expectation is infinite.

    >>> users = FlajoletMartin(copies=16, groups=7)
    >>> users.update(range(10_000))
    >>> _, lower, upper = users.estimate()
    >>> lower <= 10_000 <= upper
    True
    """

    _KIND = 7

    def __init__(self, copies: int, groups: int, seed: int = 0, family: Family = None) -> None:
        super().__init__(copies, groups, seed, family)

    def relative_error(self, confidence: float = 0.99) -> float:
        """The furthest that a bound lies from the estimate, as a share of it."""
        # A median of many normal values varies √(π/2) times as much as their mean.
        deviation = _ZEROS_DEVIATION * math.sqrt(math.pi / 2 / len(self._levels))
        return math.pow(2, normal_deviations(confidence) * deviation) - 1

    def estimate(self, confidence: float = 0.99) -> Estimate:
        """The number of distinct items."""
        spread = 1 + self.relative_error(confidence)
        if not self._levels[0]:
            return _NOTHING
        power = 2 ** (median_of_means(self._levels, self.groups) - 1 - _ZEROS_BIAS)
        return within(power - 0.5, max(1.0, power / spread - 0.5), max(1.0, power * spread - 0.5))


class AMS(_TrailingZeros):
    """Counts distinct items to within a factor of 3, in a few bytes.

    Alon, Matias and Szegedy, "The Space Complexity of Approximating the Frequency Moments", 1996.
    The answer is the median of ``copies`` of 2^(z + 1/2), with z the most trailing zeros in a hash.

    >>> users = AMS.for_confidence(0.99)
    >>> users.update(range(10_000))
    >>> 10_000 / 3 <= users.estimate().value <= 10_000 * 3
    True
    """

    _KIND = 8

    def __init__(self, copies: int, seed: int = 0, family: Family = None) -> None:
        super().__init__(copies, 1, seed, family)

    @classmethod
    def for_confidence(cls, confidence: float, seed: int = 0, family: Family = None) -> Self:
        """Enough copies to be within a factor of 3 with this probability."""
        lower, _ = _confidence_of_each_bound(confidence)
        return cls(copies_for_median(lower, _THRICE_TOO_HIGH), seed, family)

    def relative_error(self, confidence: float = 0.99) -> float:
        """The largest factor between a large estimate and a bound, less one."""
        low, high = self._tolerances(confidence)
        return max(-math.sqrt(2) / math.log1p(-low), -math.sqrt(2) * math.log(high)) - 1

    def estimate(self, confidence: float = 0.99) -> Estimate:
        """The number of distinct items."""
        low, high = self._tolerances(confidence)
        zeros = int(np.sort(self._levels)[self.copies // 2]) - 1
        if zeros < 0:
            return _NOTHING
        # None of d hashes has z trailing zeros with probability (1 - 2^-z)^d.
        lower = math.log1p(-low) / math.log1p(-(2.0**-zeros)) if zeros else 1.0
        upper = math.log(high) / math.log1p(-(2.0 ** -(zeros + 1)))
        value = 2 ** (zeros + 0.5)
        return Estimate(value, min(value, max(1.0, lower)), max(value, upper))

    def _tolerances(self, confidence: float) -> tuple[float, float]:
        lower, upper = _confidence_of_each_bound(confidence)
        return tolerable_failure(self.copies, lower), tolerable_failure(self.copies, upper)


def _confidence_of_each_bound(confidence: float) -> tuple[float, float]:
    doubt = 1 - fraction("confidence", confidence)
    return 1 - doubt * _LOWER_BOUND_SHARE, 1 - doubt * (1 - _LOWER_BOUND_SHARE)
