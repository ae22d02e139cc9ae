"""Quantiles with a relative error."""

from __future__ import annotations

import math
from typing import Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamsketch._copying import shallow_copy
from streamsketch._kernels import numeric as kernel
from streamsketch._kernels.numeric import Tally, tally_nbytes
from streamsketch._parameters import require_alike, whole
from streamsketch._sketch import Estimate, Sketch
from streamsketch._tails import within

_MAX_LEVEL = 32  # by then each sign has a single bucket
_ROUNDING = 2**-50  # 0.07 * 100 is a hair above 7, and must not rank 8th
_NOTHING = Tally()


class _State(msgspec.Struct, array_like=True):
    error: float
    max_buckets: int
    level: int
    low: float
    high: float
    buckets: bytes


class DDSketch(Sketch):
    """Quantiles of any finite numbers, each within ``error`` of the true value, relatively.

    It counts values in buckets whose width grows with their magnitude (Masson, Rim and Lee, 2019).
    Only occupied buckets are stored, so an outlier costs one bucket however far out it lies. The
    default ``max_buckets`` is enough to fill 16 orders of magnitude. Past it, neighbouring buckets
    are joined everywhere (Epicoco et al., 2020): the error doubles, and the bounds still hold.

    The q-quantile of n values is the one of rank ⌈qn⌉.

    >>> sketch = DDSketch(error=0.01)
    >>> sketch.update([*range(1, 1000), 1e300])
    0
    >>> median = sketch.quantile(0.5)
    >>> median.lower <= 500 <= median.upper, abs(median.value - 500) <= 5
    (True, True)
    """

    _KIND = 21
    _STATE = _State

    def __init__(self, error: float = 0.01, max_buckets: int | None = None) -> None:
        if not 1e-4 <= error <= 0.5:
            raise ValueError("error must be between 0.0001 and 0.5")
        self.error = float(error)
        max_buckets = math.ceil(20 / error) if max_buckets is None else max_buckets
        self.max_buckets = whole("max_buckets", max_buckets, 3, 2**20)
        # A bucket may span a ratio of (1 + error) / (1 - error), whose logarithm exceeds 2·error,
        # and the kernel's position grows by at least 4/3 for each factor of e.
        self._per_octave = 3 / (8 * error) * (1 + 1e-6)
        self._buckets = Tally()
        self._level = 0
        self._low, self._high = math.inf, -math.inf
        self.count = 0

    def update(self, values: ArrayLike) -> int:
        """Add numbers. Returns how many were skipped, for being NaN or infinite."""
        numbers = np.ascontiguousarray(values, np.float64)
        count, low, high, self._level = kernel.fill_buckets(
            self._buckets, numbers, self._per_octave, self._level, self.max_buckets
        )
        self._include(count, low, high)
        return len(numbers) - count

    def merge(self, other: Self) -> None:
        mine, theirs, self._level = self._aligned(other)
        self._buckets = mine.merged(theirs)
        while len(self._buckets) > self.max_buckets:
            kernel.coarsen(self._buckets)
            self._level += 1
        self._include(other.count, other._low, other._high)

    def quantile(self, q: float, unsure: Self | None = None, weight: float = 0.5) -> Estimate:
        """The q-quantile, with bounds that always hold; NaN if there are no values.

        ``unsure`` holds values that may or may not belong to the stream, such as those on a
        window's edge. The bounds hold whichever of them do, and the estimate counts each of them
        ``weight`` times.
        """
        if not (0 <= q <= 1 and 0 <= weight <= 1):
            raise ValueError("q and weight must be between 0 and 1")
        if unsure is None or not unsure.count:
            return self._certain_quantile(q)
        sure, maybe, level = self._aligned(unsure)
        low, high = min(self._low, unsure._low), max(self._high, unsure._high)
        slack = (self.count + unsure.count) * _ROUNDING

        def bucket(rank: float, unsure_weight: float) -> Estimate:
            key = kernel.first_reaching(sure, maybe, rank - slack, unsure_weight)
            return self._bucket(key, level, low, high)

        # A point is at or above the quantile once the values up to it make a share q. That comes
        # soonest if only the unsure values below it belong, and latest if only those above it do.
        lower = bucket(q * self.count, 1 - q).lower if self.count else low
        upper = bucket(q * (self.count + unsure.count), q).upper if self.count else high
        weight = weight if self.count else 1
        value = bucket(q * (self.count + weight * unsure.count), weight).value
        return within(value, lower, upper)

    @property
    def nbytes(self) -> int:
        return tally_nbytes(len(self._buckets))

    @property
    def max_nbytes(self) -> int:
        return tally_nbytes(self.max_buckets)

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._buckets = self._buckets.copy()
        return twin

    def _include(self, count: int, low: float, high: float) -> None:
        self.count += count
        self._low, self._high = min(self._low, low), max(self._high, high)

    def _certain_quantile(self, q: float) -> Estimate:
        if not self.count:
            return Estimate(math.nan, math.nan, math.nan)
        rank = (q - _ROUNDING) * self.count
        if rank <= 1 or rank > self.count - 1:
            exact = self._low if rank <= 1 else self._high
            return Estimate(exact, exact, exact)
        key = kernel.first_reaching(self._buckets, _NOTHING, rank, 0)
        return self._bucket(key, self._level, self._low, self._high)

    def _bucket(self, key: int, level: int, low: float, high: float) -> Estimate:
        lower, upper = kernel.bucket_edges(key, self._per_octave, level)
        lower, upper = max(lower, low), min(upper, high)
        # The harmonic mean is as far from either edge, relatively. This form cannot overflow.
        near, far = (lower, upper) if key > 0 else (upper, lower)
        value = near * (2 / (1 + near / far)) if far else 0.0
        return within(value, lower, upper)

    def _aligned(self, other: Self) -> tuple[Tally, Tally, int]:
        """Both sketches' buckets at the coarser of their levels, and that level."""
        require_alike(self, other, "error", "max_buckets")
        level = max(self._level, other._level)
        return self._buckets_at(level), other._buckets_at(level), level

    def _buckets_at(self, level: int) -> Tally:
        buckets = self._buckets if level == self._level else self._buckets.copy()
        for _ in range(level - self._level):
            kernel.coarsen(buckets)
        return buckets

    def _state(self) -> _State:
        buckets = self._buckets.to_bytes()
        return _State(self.error, self.max_buckets, self._level, self._low, self._high, buckets)

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        sketch = cls(state.error, state.max_buckets)
        if state == sketch._state():
            return sketch
        sketch._buckets, sketch._level = Tally.from_bytes(state.buckets), state.level
        keys, counts = sketch._buckets.arrays()
        if not (0 < len(keys) <= state.max_buckets and 0 <= state.level <= _MAX_LEVEL):
            raise ValueError("the number of buckets or their level is out of range")
        ends = state.low, state.high
        if not -math.inf < state.low <= state.high < math.inf or [keys[0], keys[-1]] != [
            kernel.bucket_key(end, sketch._per_octave, state.level) for end in ends
        ]:
            raise ValueError("the buckets do not span the range of values")
        sketch._include(int(counts.sum()), state.low, state.high)
        return sketch
