"""The keys that have the most different values."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from functools import lru_cache
from typing import Self

import numpy as np

from streamsketch._arrays import Floats
from streamsketch._items import Item, Items, _encode, as_items
from streamsketch._kernels.loglog import KeyedRows
from streamsketch._kernels.packing import pack, unpack
from streamsketch._loglog import UltraLogLog, row_estimates
from streamsketch._parameters import require_alike, whole
from streamsketch._sketch import Estimate, Sketch
from streamsketch._tokens import most_items

_FLOOR_CONFIDENCE = 1 - 1e-6
_LONGEST_KEY = 256

_State = tuple[int, int, int, float, list[bytes]]


class TopDistinct(Sketch):
    """Ranks keys by how many different values each has: which clients touch the most pages?

    It holds fewer than twice ``capacity`` keys, each with an ``UltraLogLog`` of this ``precision``,
    which is nearly exact up to ``2**precision / 8`` values. When it is full, it drops the half with
    the least upper bounds, and raises ``floor`` to the greatest of those. A key that is admitted
    later may have had that many values before, and its upper bound allows for them.

    A key of over 256 bytes goes by a shorter name: a prefix, "…" and a hash of all of it.

    >>> pages = TopDistinct()
    >>> pages.update(["reader"] * 900, ["/"] * 900)
    >>> pages.update(["scanner"] * 200, [f"/admin/{n}" for n in range(200)])
    >>> [(client, count.value) for client, count in pages.top(2)]
    [(b'scanner', 200.0), (b'reader', 1.0)]
    """

    _KIND = 61
    _STATE = _State

    def __init__(self, capacity: int = 1024, precision: int = 11, seed: int = 0) -> None:
        self.capacity = whole("capacity", capacity, 1, 2**20)
        self.precision = whole("precision", precision, 4, 16)
        self._like = UltraLogLog(precision, seed)
        self.seed = self._like.seed
        factor = 1 + self._like.relative_error(_FLOOR_CONFIDENCE)
        uppers = _sparse_uppers(self.precision)
        self._keys = KeyedRows(self.capacity, self._like._registers, uppers, factor)

    @property
    def floor(self) -> float:
        """The most values that a key not held can have.

        That fails with a chance of one in a million for each time that the key was dropped.
        """
        return self._keys.floor

    def update(self, keys: Items | Iterable[Item], values: Items | Iterable[Item]) -> None:
        """Add pairs of a key and a value."""
        keys, values = as_items(keys), as_items(values)
        if len(keys) != len(values):
            raise ValueError(f"a batch of {len(keys)} keys has {len(values)} values")
        self._keys.update(keys.data, keys.starts, keys.ends, keys.hashes, values.hashes)

    def top(self, k: int | None = None, confidence: float = 0.99) -> list[tuple[bytes, Estimate]]:
        """The ``k`` keys with the most values, or all those held. Ties are in byte order."""
        k = sys.maxsize if k is None else whole("k", k, 0, sys.maxsize)
        estimates = row_estimates(self._like, self._keys.table, len(self._keys), confidence)
        least = np.sort(estimates[0])[-k] if 0 < k < len(self._keys) else 0
        leaders = []
        for number in np.flatnonzero(estimates[0] >= least).tolist():
            (key, missed), (value, lower, upper) = (
                self._keys.key(number),
                estimates[:, number].tolist(),
            )
            leaders.append((key, Estimate(value, lower, upper + missed)))
        return sorted(leaders, key=lambda leader: (-leader[1].value, leader[0]))[:k]

    def estimate(self, key: Item, confidence: float = 0.99) -> Estimate:
        """The different values of any key, given in full or as ``top`` names it."""
        number = self._keys.find(_encode(key))
        if number < 0:
            return Estimate(0.0, 0.0, self.floor)
        held = object.__new__(UltraLogLog)
        held._registers = self._keys.table.registers(number)
        value, lower, upper = held.estimate(confidence)
        return Estimate(value, lower, upper + self._keys.key(number)[1])

    def merge(self, other: Self) -> None:
        require_alike(self, other, "capacity", "precision", "seed")
        self._keys.merge((other.copy() if other is self else other)._keys)

    def copy(self) -> Self:
        twin = type(self)(self.capacity, self.precision, self.seed)
        twin.merge(self)
        return twin

    @property
    def nbytes(self) -> int:
        return self._keys.nbytes

    @property
    def max_nbytes(self) -> int:
        return self._keys.max_nbytes

    def _state(self) -> _State:
        columns = [pack(column) for column in self._keys.columns()]
        return self.capacity, self.precision, self.seed, self.floor, columns

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        capacity, precision, seed, floor, columns = state
        sketch = cls(capacity, precision, seed)
        if not 0 <= floor < math.inf:
            raise ValueError("the floor is out of range")
        sketch._keys.floor = floor
        most = 2 * capacity * max(_LONGEST_KEY, 1 << precision)
        sketch._keys.load([unpack(column, most) for column in columns])
        return sketch


@lru_cache
def _sparse_uppers(precision: int) -> Floats:
    return np.array([most_items(n, _FLOOR_CONFIDENCE) for n in range(2**precision // 8 + 1)])
