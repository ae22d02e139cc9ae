"""The least hashes of a set, which ``MinHash`` and ``KMinValues`` both keep."""

from __future__ import annotations

import numpy as np

from streamsketch._arrays import Ints, Mask
from streamsketch._kernels.numeric import least_of_both, newly_least


class LeastHashes:
    """Up to ``size`` different integers, in ascending order. Immutable, so copies share it."""

    __slots__ = ("hashes", "size")

    def __init__(self, size: int, hashes: Ints | None = None) -> None:
        self.size = size
        self.hashes: Ints = np.empty(0, np.int64) if hashes is None else hashes

    @classmethod
    def stored(cls, size: int, hashes: Ints) -> LeastHashes:
        if len(hashes) > size or (hashes[1:] <= hashes[:-1]).any():
            raise ValueError("the hashes are too many or out of order")
        return cls(size, hashes)

    def __len__(self) -> int:
        return len(self.hashes)

    def adding(self, hashes: Ints) -> LeastHashes:
        fresh = newly_least(self.hashes, hashes, self.size)
        if not len(fresh):
            return self
        fresh.sort()
        return LeastHashes(self.size, least_of_both(self.hashes, fresh, self.size))

    def __or__(self, other: LeastHashes) -> LeastHashes:
        return LeastHashes(self.size, least_of_both(self.hashes, other.hashes, self.size))

    def among(self, other: LeastHashes) -> Mask:
        """Which of these ``other`` holds."""
        if not len(other):
            return np.zeros(len(self), np.bool_)
        found: Mask = (
            other.hashes.take(other.hashes.searchsorted(self.hashes), mode="clip") == self.hashes
        )
        return found
