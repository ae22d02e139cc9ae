"""Uniform samples of a stream: of all of it, or of any recent stretch.

Each item draws a random priority, and a sample is the items with the least priorities.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamsketch._arrays import Hashes, Ints
from streamsketch._copying import shallow_copy
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels.hash import reseed
from streamsketch._kernels.numeric import admit
from streamsketch._parameters import require_alike, valid_seed, whole
from streamsketch._sketch import Sketch

_ENTRY_BYTES = 64  # a priority, a time, and what Python adds to a bytes object in a list


class _State(msgspec.Struct, array_like=True):
    size: int
    seed: int
    max_item_bytes: int
    count: int
    priorities: bytes
    times: bytes
    items: list[bytes]


class _PrioritySample(Sketch):
    """The items that fewer than ``size`` others beat in priority while lasting at least as long."""

    _STATE = _State

    def __init__(self, size: int, seed: int = 0, max_item_bytes: int = 1024) -> None:
        self.size, self.seed = whole("size", size, 1, 2**20), valid_seed(seed)
        self.max_item_bytes = whole("max_item_bytes", max_item_bytes, 1, 2**30)
        self.count = 0
        # In order of priority. These are replaced, never changed, so copies share them.
        self._priorities: Hashes = np.empty(0, np.uint64)
        self._times: Ints = np.empty(0, np.int64)
        self._items: list[bytes] = []

    def merge(self, other: Self) -> None:
        """Add ``other``'s stream. Seeds may differ, and should if the streams may be the same."""
        require_alike(self, other, "size", "max_item_bytes")
        self.count += other.count
        self._admit(other._priorities, other._times, other._items_at)

    def __len__(self) -> int:
        """How many items are stored."""
        return len(self._items)

    @property
    def nbytes(self) -> int:
        return _ENTRY_BYTES * len(self._items) + sum(map(len, self._items))

    @property
    def max_nbytes(self) -> int:
        return (_ENTRY_BYTES + self.max_item_bytes) * self._most_kept

    def copy(self) -> Self:
        return shallow_copy(self)

    @property
    @abstractmethod
    def _most_kept(self) -> int: ...

    def _add(self, items: Items, times: Ints) -> None:
        positions = np.arange(self.count, self.count + len(items), dtype=np.uint64)
        ids = items.hashes + reseed(positions, 0) + times.view(np.uint64)
        self._offer(ids, times, lambda chosen: items[chosen])

    def _offer(self, ids: Hashes, times: Ints, fetch: Callable[[Ints], Iterable[bytes]]) -> None:
        self._admit(reseed(ids, self.seed), times, fetch)
        self.count += len(ids)

    def _admit(
        self, priorities: Hashes, times: Ints, fetch: Callable[[Ints], Iterable[bytes]]
    ) -> None:
        self._priorities, self._times, self._items = admit(
            self._priorities, self._times, self._items, priorities, times, fetch,
            self.size, self._most_kept, self.max_item_bytes,
        )  # fmt: skip

    def _items_at(self, indexes: Ints) -> list[bytes]:
        return [self._items[index] for index in indexes.tolist()]

    def _state(self) -> _State:
        parameters = self.size, self.seed, self.max_item_bytes, self.count
        return _State(*parameters, self._priorities.tobytes(), self._times.tobytes(), self._items)

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        sample = cls(state.size, state.seed, state.max_item_bytes)
        priorities = np.frombuffer(state.priorities, np.uint64)
        times = np.frombuffer(state.times, np.int64)
        if not len(priorities) == len(times) == len(state.items) <= state.count < 2**62:
            raise ValueError("the numbers of items, priorities and times disagree")
        sample.count = state.count
        sample._admit(priorities, times, lambda chosen: [state.items[at] for at in chosen])
        if sample._state() != state:
            raise ValueError("the items are too many, too long or out of order")
        return sample


class Reservoir(_PrioritySample):
    """A uniform random sample of ``size`` items from a stream of any length.

    Items are cut to ``max_item_bytes``. Merging loses nothing.

    >>> reservoir = Reservoir(3)
    >>> reservoir.update(range(1000))
    >>> len(reservoir.sample()), reservoir.count
    (3, 1000)
    """

    _KIND = 26

    def update(self, items: Items | Iterable[Item]) -> None:
        batch = as_items(items)
        self._add(batch, np.zeros(len(batch), np.int64))

    def offer(self, ids: Hashes, fetch: Callable[[Ints], Iterable[bytes]]) -> None:
        """Add items that are costly to make. See ``SlidingSample.offer``."""
        self._offer(ids, np.zeros(len(ids), np.int64), fetch)

    def sample(self) -> list[bytes]:
        """The sample, in random order."""
        return list(self._items)

    @property
    def _most_kept(self) -> int:
        return self.size


class SlidingSample(_PrioritySample):
    """A uniform sample of the items after any given time. Times may arrive in any order.

    An item is stored until ``size`` items that are at least as new have lesser priorities (Babcock,
    Datar and Motwani, 2002). Of w items about size·(1 + ln(w/size)) are stored, and never more
    than 32·(size + 2). Items are cut to ``max_item_bytes``. Merging loses nothing.

    >>> recent = SlidingSample(3)
    >>> recent.update(range(1000), times=range(1000))
    >>> [time > 899 for time, item in recent.sample(after=899)]
    [True, True, True]
    """

    _KIND = 27

    def update(self, items: Items | Iterable[Item], times: ArrayLike) -> None:
        batch, moments = as_items(items), np.ascontiguousarray(times, np.int64)
        if moments.shape != (len(batch),):
            raise ValueError("there must be one time for each item")
        self._add(batch, moments)

    def offer(self, ids: Hashes, times: Ints, fetch: Callable[[Ints], Iterable[bytes]]) -> None:
        """Add items that are costly to make: ``fetch`` is given the indexes of those to be stored.

        ``ids`` are unsigned 64-bit numbers, a different one for each item of the stream. They and
        the seed decide the sample, whatever the order of the items.
        """
        self._offer(ids, times, fetch)

    def expire(self, until: int) -> None:
        """Forget the items at or before this time."""
        kept = (self._times > until).nonzero()[0]
        if len(kept) < len(self._items):
            self._priorities, self._times = self._priorities[kept], self._times[kept]
            self._items = self._items_at(kept)

    def sample(self, after: int | None = None) -> list[tuple[int, bytes]]:
        """The times and items of a sample of those later than ``after``, in random order."""
        inside = np.arange(len(self)) if after is None else (self._times > after).nonzero()[0]
        chosen = inside[: self.size]
        return list(zip(self._times[chosen].tolist(), self._items_at(chosen), strict=True))

    @property
    def _most_kept(self) -> int:
        return 32 * (self.size + 2)
