"""Distinct counts from a sample of hashes that thins as the stream grows: BJKST and k minima."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from statistics import median
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamsketch._copying import shallow_copy
from streamsketch._families import Family, code_of, family_of, members
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels.classic import TokenSet, magnitude_tokens, token_slots
from streamsketch._least_hashes import LeastHashes
from streamsketch._parameters import normal_deviations, reachable, require_alike, valid_seed, whole
from streamsketch._sketch import Estimate, Sketch
from streamsketch._tails import boundary, chance_for_each_bound
from streamsketch._tokens import most_items

_Tokens = NDArray[np.uint32]

_TOKEN_BITS = 26
_ANY_TOKEN = 2**32 - 1
_LARGEST = 2**18
"""With more tokens than this, their collisions would be a visible part of the error."""
_BJKST_COPIES = 5


class BJKST(Sketch):
    """Counts distinct items from a sample of them, and exactly while they fit ``capacity``.

    The sample is the items whose hash has at least t trailing zeros, where t starts at 0.
    Bar-Yossef, Jayram, Kumar, Sivakumar and Trevisan, "Counting Distinct Elements in a Data
    Stream", 2002. Past ``capacity`` a copy raises t and prunes; it answers size · 2^t, and the
    estimate is the median of ``copies``. An item is held as its zeros and a 26-bit second hash.

    >>> users = BJKST.for_error(0.1)
    >>> users.update(range(300))
    >>> users.estimate()
    Estimate(value=300.0, lower=300.0, upper=300.0)
    """

    _KIND = 6
    _STATE = tuple[int, int, int, list[tuple[int, bytes]]]

    def __init__(
        self, capacity: int, copies: int = 1, seed: int = 0, family: Family = None
    ) -> None:
        self.capacity = whole("capacity", capacity, 16, _LARGEST)
        self.copies = whole("copies", copies, 1, 1024)
        self.seed, self.family, self._code = valid_seed(seed), family, code_of(family)
        self._samples = [TokenSet(_ANY_TOKEN, self.capacity) for _ in range(self.copies)]

    @classmethod
    def for_error(
        cls, error: float, confidence: float = 0.99, seed: int = 0, family: Family = None
    ) -> Self:
        """A sketch whose bounds are within ``error`` of its estimate."""
        reachable(error, cls.least_error(confidence))
        capacity = _needed(_bjkst_reach(_BJKST_COPIES, confidence), error)
        return cls(max(16, capacity), _BJKST_COPIES, seed, family)

    @classmethod
    def least_error(cls, confidence: float = 0.99) -> float:
        """The least ``error`` that ``for_error`` accepts."""
        return cls(_LARGEST, _BJKST_COPIES).relative_error(confidence)

    def update(self, items: Items | Iterable[Item]) -> None:
        keys = as_items(items).hashes
        for copy, member in enumerate(members(self._code, self.seed, self.copies)):
            added = 0
            while added < len(keys):
                sample = self._samples[copy]
                added = sample.add_keys(self._code, member, keys, added)
                if sample.size > self.capacity:
                    self._samples[copy] = self._pruned(sample, _threshold(sample))

    def relative_error(self, confidence: float = 0.99) -> float:
        """The furthest that a bound lies from a large estimate, as a share of it."""
        return math.expm1(_bjkst_reach(self.copies, confidence) / math.sqrt(self.capacity))

    def estimate(self, confidence: float = 0.99) -> Estimate:
        """The number of distinct items."""
        spread = 1 + self.relative_error(confidence)
        if complete := [sample.size for sample in self._samples if not _threshold(sample)]:
            # The largest is short only if tokens collided in every copy.
            each = 1 - (1 - confidence) ** (1 / len(complete))
            seen = max(complete)
            return Estimate(float(seen), float(seen), most_items(seen, each))
        least = self.capacity + 1.0
        value = max(least, median(each.size * 2.0 ** _threshold(each) for each in self._samples))
        return Estimate(value, max(least, value / spread), value * spread)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "capacity", "copies", "seed", "family")
        for copy, (mine, theirs) in enumerate(zip(self._samples, other._samples, strict=True)):
            mine.add(theirs.tokens())
            if mine.size > self.capacity or theirs.limit < mine.limit:
                self._samples[copy] = self._pruned(mine, max(map(_threshold, (mine, theirs))))

    def _pruned(self, sample: TokenSet, threshold: int) -> TokenSet:
        tokens = sample.tokens()
        while tokens.searchsorted(np.uint32(_limit(threshold)), "right") > self.capacity:
            threshold += 1
        return _token_set(_limit(threshold), self.capacity, tokens)

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._samples = [sample.copy() for sample in self._samples]
        return twin

    @property
    def nbytes(self) -> int:
        return sum(4 * sample.slots for sample in self._samples)

    @property
    def max_nbytes(self) -> int:
        return self.copies * 4 * token_slots(self.capacity)

    def _state(self) -> tuple[int, int, int, list[tuple[int, bytes]]]:
        samples = [(_threshold(sample), sample.tokens().tobytes()) for sample in self._samples]
        return self.capacity, self.seed, self._code, samples

    @classmethod
    def _from_state(cls, state: tuple[int, int, int, list[tuple[int, bytes]]]) -> Self:
        capacity, seed, code, samples = state
        sketch = cls(capacity, len(samples), seed, family_of(code))
        sketch._samples = [
            _stored_set(data, capacity, _limit(whole("the threshold", threshold, 0, 63)))
            for threshold, data in samples
        ]
        return sketch


class KMinValues(Sketch):
    """Counts distinct items from the ``k`` smallest hashes, with standard error about 1/√k.

    With k = 1 it is the minimum hash estimator, range / smallest hash, which is within a factor
    of 6 two times in three. Bar-Yossef et al., 2002. It is exact below k items.

    >>> users = KMinValues(k=1000)
    >>> users.update(range(50_000))
    >>> _, lower, upper = users.estimate()
    >>> lower <= 50_000 <= upper
    True
    """

    _KIND = 9
    _STATE = tuple[int, int, int, bytes]

    def __init__(self, k: int, seed: int = 0, family: Family = None) -> None:
        self.k = whole("k", k, 1, _LARGEST)
        self.seed, self.family, self._code = valid_seed(seed), family, code_of(family)
        self._least = LeastHashes(self.k)

    @classmethod
    def for_error(
        cls, error: float, confidence: float = 0.99, seed: int = 0, family: Family = None
    ) -> Self:
        """A sketch whose bounds are within ``error`` of its estimate."""
        k = _needed(normal_deviations(confidence), reachable(error, cls.least_error(confidence)))
        while k < _LARGEST and _minima_error(k, confidence) > error:
            k = min(k + k // 100 + 1, _LARGEST)
        return cls(k, seed, family)

    @classmethod
    def least_error(cls, confidence: float = 0.99) -> float:
        """The least ``error`` that ``for_error`` accepts."""
        return _minima_error(_LARGEST, confidence)

    def update(self, items: Items | Iterable[Item]) -> None:
        member = members(self._code, self.seed, 1)[0]
        tokens = magnitude_tokens(self._code, member, as_items(items).hashes)
        self._least = self._least.adding(tokens)

    def relative_error(self, confidence: float = 0.99) -> float:
        """The furthest that a bound lies from a large estimate, as a share of it."""
        return _minima_error(self.k, confidence)

    def estimate(self, confidence: float = 0.99) -> Estimate:
        """The number of distinct items."""
        low, high = _gamma_interval(self.k, confidence)
        if (size := len(self._least)) < self.k:
            return Estimate(float(size), float(size), most_items(size, confidence))
        exponent, mantissa = divmod(int(self._least.hashes[-1]), 1 << _TOKEN_BITS)
        share = math.ldexp(1 + (mantissa + 0.5) / (1 << _TOKEN_BITS), exponent - 64)
        value = max(self.k, max(1, self.k - 1) / share)
        lower = min(value, max(self.k, low / share))
        return Estimate(float(value), float(lower), max(value, high / share))

    def merge(self, other: Self) -> None:
        require_alike(self, other, "k", "seed", "family")
        self._least |= other._least

    def copy(self) -> Self:
        return shallow_copy(self)

    @property
    def nbytes(self) -> int:
        return self._least.hashes.nbytes

    @property
    def max_nbytes(self) -> int:
        return 8 * self.k

    def _state(self) -> tuple[int, int, int, bytes]:
        return self.k, self.seed, self._code, self._least.hashes.astype(np.uint32).tobytes()

    @classmethod
    def _from_state(cls, state: tuple[int, int, int, bytes]) -> Self:
        k, seed, code, data = state
        sketch, tokens = cls(k, seed, family_of(code)), np.frombuffer(data, np.uint32)
        if not tokens.all():
            raise ValueError("a token is out of range")
        sketch._least = LeastHashes.stored(k, tokens.astype(np.int64))
        return sketch


def _limit(threshold: int) -> int:
    """The largest BJKST token with this many trailing zeros."""
    return ((64 - threshold) << _TOKEN_BITS) - 1


def _threshold(sample: TokenSet) -> int:
    return 63 - (sample.limit >> _TOKEN_BITS)


def _token_set(limit: int, most: int, tokens: _Tokens) -> TokenSet:
    sample = TokenSet(limit, most)
    sample.add(tokens)
    return sample


def _stored_set(data: bytes, most: int, limit: int) -> TokenSet:
    sample = _token_set(limit, most, np.frombuffer(data, np.uint32))
    if sample.size > most or sample.tokens().tobytes() != data:
        raise ValueError("the tokens are too many, out of range or out of order")
    return sample


def _needed(reach: float, error: float) -> int:
    """The size at which bounds that lie a factor exp(reach / √size) away are within ``error``."""
    return min(math.ceil((reach / math.log1p(error)) ** 2), _LARGEST)


def _bjkst_reach(copies: int, confidence: float) -> float:
    """A sample may be only half full, and a median varies √(π/2) times as much as a mean."""
    return normal_deviations(confidence) * math.sqrt(2 * min(1, math.pi / 2 / copies))


def _minima_error(k: int, confidence: float) -> float:
    return _gamma_interval(k, confidence)[1] / max(1, k - 1) - 1


@lru_cache
def _gamma_interval(k: int, confidence: float) -> tuple[float, float]:
    """The range of the count times the k-th smallest hash, which has a gamma law."""
    if k > 50:  # Wilson and Hilferty's approximation
        centre, reach = 1 - 1 / (9 * k), normal_deviations(confidence) / math.sqrt(9 * k)
        return k * (centre - reach) ** 3, k * (centre + reach) ** 3

    def above(x: float) -> float:
        return math.exp(-x) * sum(x**i / math.factorial(i) for i in range(k))

    chance = chance_for_each_bound(confidence)
    return (
        boundary(lambda x: 1 - above(x) > chance, k, 0),
        boundary(lambda x: above(x) > chance, 0, 4 * k + 50),
    )
