"""Set membership with no false negatives."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Self

import numpy as np

from streamsketch._arrays import Bytes, Mask
from streamsketch._copying import shallow_copy
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels import bloom as kernel
from streamsketch._parameters import fraction, require_alike, valid_seed, whole
from streamsketch._sketch import Sketch

_MOST_BITS = 8 * (2**32 - 1)  # the longest byte string of the stored form
_MOST_HASHES = 64
_ROOMY_BITS = 1024  # a smaller filter's rate depends too much on the luck of its few keys

_State = tuple[int, int, int, memoryview]


class BloomFilter(Sketch):
    """Is an item in a set? It never says no to a member, and seldom says yes to another item.

    With m members in n ``bits`` and k ``hashes``, it says yes wrongly at the rate
    (1 - e^(-km/n))^k. ``for_capacity`` chooses n and k for the rate that you want.
    Bloom, "Space/Time Trade-offs in Hash Coding with Allowable Errors", 1970.

    >>> blocked = BloomFilter.for_capacity(1000, false_positive_rate=0.001)
    >>> blocked.update(["spam.example", "junk.example"])
    >>> blocked.contains(["junk.example", "mail.example"]).tolist()
    [True, False]
    """

    _KIND = 3
    _STATE = _State

    def __init__(self, bits: int, hashes: int, seed: int = 0) -> None:
        self._bits = whole("bits", bits, 1, _MOST_BITS)
        self._hashes = whole("hashes", hashes, 1, _MOST_HASHES)
        self._seed = valid_seed(seed)
        self._array = np.zeros((self._bits + 7) // 8, np.uint8)
        self._ones = 0

    @classmethod
    def for_capacity(cls, keys: int, false_positive_rate: float, seed: int = 0) -> Self:
        """The smallest filter that has this rate when it holds this many keys."""
        whole("keys", keys, 0, _MOST_BITS)
        rate = fraction("false_positive_rate", false_positive_rate)
        hashes = min(max(1, round(-math.log2(rate))), _MOST_HASHES)
        bits = math.ceil(-hashes * keys / math.log1p(-(rate ** (1 / hashes))))
        return cls(max(bits, _ROOMY_BITS), hashes, seed)

    @property
    def bits(self) -> int:
        return self._bits

    @property
    def hashes(self) -> int:
        return self._hashes

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def fill_ratio(self) -> float:
        """The share of bits that are set."""
        return self._ones / self._bits

    @property
    def false_positive_rate(self) -> float:
        """The chance that an item never added is reported present, as the filter is now."""
        return self.fill_ratio**self._hashes

    def update(self, items: Items | Iterable[Item]) -> None:
        self._ones += kernel.insert(
            self._array, self._bits, self._hashes, self._seed, as_items(items).hashes
        )

    def contains(self, items: Items | Iterable[Item]) -> Mask:
        """For each item, whether it may have been added."""
        return kernel.contains(
            self._array, self._bits, self._hashes, self._seed, as_items(items).hashes
        )

    def merge(self, other: Self) -> None:
        require_alike(self, other, "bits", "hashes", "seed")
        self._array |= other._array
        self._ones = _count_ones(self._array)

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._array = self._array.copy()
        return twin

    @property
    def nbytes(self) -> int:
        return self._array.nbytes

    @property
    def max_nbytes(self) -> int:
        return self._array.nbytes

    def _state(self) -> _State:
        return self._bits, self._hashes, self._seed, self._array.data

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        bits, hashes, seed, data = state
        if bits < 1 or len(data) != (bits + 7) // 8 or data[-1] >> ((bits - 1) % 8 + 1):
            raise ValueError(f"the data is not {bits} bits long")
        sketch = cls(bits, hashes, seed)
        sketch._array[:] = np.frombuffer(data, np.uint8)
        sketch._ones = _count_ones(sketch._array)
        return sketch


def _count_ones(array: Bytes) -> int:
    words = len(array) // 8 * 8
    parts = array[:words].view(np.uint64), array[words:]
    return sum(int(np.bitwise_count(part).sum()) for part in parts)
