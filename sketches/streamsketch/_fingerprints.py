"""Equality tests in a few words of memory.

Both sketches turn a stream into a polynomial, whatever its order, and keep only its value at a
point drawn from the seed, modulo a prime. Different polynomials of degree n agree at n points at
most, so they are told apart except with probability n / 2^61. The seed is not a secret: this
catches accidents, not forgeries.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, Self

import msgspec
import numpy as np

from streamsketch._arrays import Hashes, Ints, Mask
from streamsketch._copying import shallow_copy
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels import fingerprints as kernel
from streamsketch._kernels.hash import reseed
from streamsketch._parameters import require_alike, valid_seed, whole
from streamsketch._sketch import Sketch

MAX_IN_FLIGHT = 2**24
_PRIME = 2**61 - 1
_WORD = 2**64
_OFFSET = 2**63  # makes every id a non-negative exponent


@lru_cache(maxsize=16)
def _point(seed: int) -> int:
    return 2 + int(reseed(np.zeros(1, np.uint64), seed)[0]) % (_PRIME - 2)


@lru_cache(maxsize=16)
def _powers(seed: int) -> Hashes:
    bases = [pow(_point(seed), 256**place, _PRIME) for place in range(8)]
    return np.array([[pow(base, byte, _PRIME) for byte in range(256)] for base in bases], np.uint64)


class _Fingerprint(Sketch):
    def __init__(self, seed: int) -> None:
        self.seed = valid_seed(seed)
        self._point = _point(self.seed)
        self.count = 0

    @property
    def nbytes(self) -> int:
        return self.max_nbytes

    def copy(self) -> Self:
        return shallow_copy(self)


class _MultisetState(msgspec.Struct, array_like=True):
    seed: int
    count: int
    product: int


class MultisetFingerprint(_Fingerprint):
    """Do two streams hold the same items, each as often, in any order?

    It keeps the product of (point - hash) over the items (Lipton, 1989). Equal streams always
    match. Unequal ones of n items match with probability about n / 2^61.

    >>> sent, received = MultisetFingerprint(), MultisetFingerprint()
    >>> sent.update(["a", "b", "b"])
    >>> received.update(["b", "a"])
    >>> sent.matches(received)
    False
    >>> received.update(["b"])
    >>> sent.matches(received)
    True
    """

    _KIND = 40
    _STATE = _MultisetState

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self._product = 1

    def update(self, items: Items | Iterable[Item]) -> None:
        hashes = as_items(items).hashes
        self._product = kernel.multiply_roots(hashes, self._point, self._product)
        self.count += len(hashes)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "seed")
        self._product = self._product * other._product % _PRIME
        self.count += other.count

    def matches(self, other: Self) -> bool:
        """Whether the streams are equal. False is certain."""
        require_alike(self, other, "seed")
        return self.count == other.count and self._product == other._product

    @property
    def max_nbytes(self) -> int:
        return 16

    def _state(self) -> _MultisetState:
        return _MultisetState(self.seed, self.count, self._product)

    @classmethod
    def _from_state(cls, state: _MultisetState) -> Self:
        sketch = cls(state.seed)
        if state != sketch._state() and not (
            0 < state.count < 2**63 and 0 <= state.product < _PRIME
        ):
            raise ValueError("the count or the product is out of range")
        sketch.count, sketch._product = state.count, state.product
        return sketch


class SequenceVerdict(NamedTuple):
    """What a ``SequenceCheck`` knows of the ids from ``first`` to ``last``."""

    complete: bool
    """Every id of the range came exactly once."""
    first: int | None
    last: int | None
    missing: int
    """At least this many ids never came. It is exact if none came twice."""
    surplus: int
    """At least this many arrivals were repeats. It is exact if none is missing."""
    missing_id: int | None = None
    """The id that never came, if that is the only fault."""
    doubled_id: int | None = None
    """The id that came twice, if that is the only fault."""


class _SequenceState(msgspec.Struct, array_like=True):
    seed: int
    count: int
    low: int
    high: int
    total: int
    fingerprint: int
    in_flight: int
    ends: bytes


class SequenceCheck(_Fingerprint):
    """Did every integer from the least to the greatest arrive exactly once, in any order?

    It keeps the count, the range, the sum, and the sum of point^id, which for a whole range is a
    geometric series. The sum names a lone missing or doubled id, and the fingerprint confirms it.
    A complete sequence is always found complete; any other verdict on n ids is wrong with
    probability about n / 2^61. Ids lost beyond either end of the range cannot be seen.

    A stream that is still arriving has ragged ends. With ``in_flight``, that many ids at each end
    of the range are tracked one by one, and the verdict takes those still absent as arrived.

    >>> check = SequenceCheck()
    >>> check.update([14, 11, 15, 12])
    0
    >>> check.verdict().missing_id
    13
    """

    _KIND = 41
    _STATE = _SequenceState

    def __init__(self, in_flight: int = 0, seed: int = 0) -> None:
        super().__init__(seed)
        self.in_flight = whole("in_flight", in_flight, 0, MAX_IN_FLIGHT)
        self._low, self._high = _OFFSET - 1, -_OFFSET
        self._total = self._fingerprint = 0
        self._ends = np.zeros((2, in_flight), np.bool_)  # arrivals, counting in from each end

    def update(self, ids: Ints | Items | Iterable[Item]) -> int:
        """Add ids. Returns how many were skipped, for not being signed 64-bit integers."""
        skipped = 0
        if not (isinstance(ids, np.ndarray) and ids.dtype == np.int64):
            items = as_items(ids)
            ids, valid = kernel.parse_integers(items.data, items.starts, items.ends)
            ids = ids[valid]
            skipped = len(items) - len(ids)
        ids = np.ascontiguousarray(ids)
        low, high, total, fingerprint = kernel.add_powers(
            ids, _powers(self.seed), self._low, self._high
        )
        self._add(len(ids), total, fingerprint)
        if self.in_flight:
            self._ends = self._ends_within(low, high)
            kernel.mark_ends(self._ends.view(np.uint8), ids, low, high)
        self._low, self._high = low, high
        return skipped

    def merge(self, other: Self) -> None:
        require_alike(self, other, "in_flight", "seed")
        low, high = min(self._low, other._low), max(self._high, other._high)
        if self.in_flight:
            self._ends = self._ends_within(low, high) | other._ends_within(low, high)
        self._low, self._high = low, high
        self._add(other.count, other._total, other._fingerprint)

    def verdict(self) -> SequenceVerdict:
        if not self.count:
            return SequenceVerdict(True, None, None, 0, 0)
        if not self.in_flight:
            return self._strict_verdict()
        span = self._high - self._low + 1
        rising = min(self.in_flight, span)
        falling = min(self.in_flight, span - rising)
        settled = self.copy()
        settled.update(self._low + np.flatnonzero(~self._ends[0, :rising]))
        settled.update(self._high - np.flatnonzero(~self._ends[1, :falling]))
        return settled._strict_verdict()

    @property
    def max_nbytes(self) -> int:
        return 40 + self._ends.nbytes

    def _ends_within(self, low: int, high: int) -> Mask:
        """The arrivals from the ends of a wider range, in a new array: copies share the old."""
        ends = np.zeros_like(self._ends)
        for end, shift in enumerate((self._low - low, high - self._high)):
            if shift < self.in_flight:
                ends[end, shift:] = self._ends[end, : self.in_flight - shift]
        return ends

    def _strict_verdict(self) -> SequenceVerdict:
        first, last = self._low, self._high
        span = last - first + 1
        short = span - self.count
        if abs(short) > 1:
            return SequenceVerdict(False, first, last, max(short, 0), max(-short, 0))
        # What the stream lacks of the whole range, as a sum and as a fingerprint.
        total = (first + last) * span // 2 - self._total
        series = (self._power(last + 1) - self._power(first)) * pow(self._point - 1, -1, _PRIME)
        lacking = (series - self._fingerprint) % _PRIME
        if short == 0 and lacking == 0 == total % _WORD:
            return SequenceVerdict(True, first, last, 0, 0)
        suspect = (short * total + _OFFSET) % _WORD - _OFFSET
        if short and first <= suspect <= last and lacking == short * self._power(suspect) % _PRIME:
            if short > 0:
                return SequenceVerdict(False, first, last, 1, 0, missing_id=suspect)
            return SequenceVerdict(False, first, last, 0, 1, doubled_id=suspect)
        # The count alone does not explain the fault, so a repeat is hiding a gap.
        return SequenceVerdict(False, first, last, max(short, 0) + 1, max(-short, 0) + 1)

    def _power(self, id_: int) -> int:
        return pow(self._point, id_ + _OFFSET, _PRIME)

    def _add(self, count: int, total: int, fingerprint: int) -> None:
        self.count += count
        self._total = (self._total + total) % _WORD
        self._fingerprint = (self._fingerprint + fingerprint) % _PRIME

    def _state(self) -> _SequenceState:
        totals = self.count, self._low, self._high, self._total, self._fingerprint
        return _SequenceState(self.seed, *totals, self.in_flight, np.packbits(self._ends).tobytes())

    @classmethod
    def _from_state(cls, state: _SequenceState) -> Self:
        sketch = cls(state.in_flight, state.seed)
        if state == sketch._state():
            return sketch
        bits = np.unpackbits(np.frombuffer(state.ends, np.uint8))[: 2 * state.in_flight]
        sketch._ends = bits.view(np.bool_).reshape(2, state.in_flight)
        sketch._low, sketch._high = state.low, state.high
        sketch._add(state.count, state.total, state.fingerprint)
        in_range = 0 < state.count < 2**63 and -_OFFSET <= state.low <= state.high < _OFFSET
        if not in_range or state != sketch._state():
            raise ValueError("the count, the range or a sum is out of range")
        return sketch
