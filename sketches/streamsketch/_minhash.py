"""How alike two sets are."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Self

import msgspec
import numpy as np

from streamsketch._copying import shallow_copy
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels.hash import reseed
from streamsketch._least_hashes import LeastHashes
from streamsketch._parameters import fraction, require_alike, valid_seed, whole
from streamsketch._sketch import Estimate, Sketch
from streamsketch._tails import boundary, chance_for_each_bound, within


class _State(msgspec.Struct, array_like=True):
    size: int
    seed: int
    least: bytes


class MinHash(Sketch):
    """The Jaccard similarity of two sets: the share of their union that is in both.

    It keeps a set's ``size`` least hashes. The least hashes of two sets together are a uniform
    sample of their union, and each is known to be in a set or not (Broder, 1997). The answer is
    exact while the union has fewer than ``size`` items. Merging loses nothing.

    >>> first, second = MinHash.for_error(0.03), MinHash.for_error(0.03)
    >>> first.update(range(0, 30_000))
    >>> second.update(range(10_000, 40_000))
    >>> similarity = first.jaccard(second)
    >>> similarity.lower <= 0.5 <= similarity.upper
    True
    """

    _KIND = 24
    _STATE = _State

    def __init__(self, size: int, seed: int = 0) -> None:
        self.size, self.seed = whole("size", size, 1, 2**24), valid_seed(seed)
        self._least = LeastHashes(self.size)

    @classmethod
    def for_error(cls, error: float, confidence: float = 0.99, seed: int = 0) -> Self:
        """A sketch whose similarities are within ``error`` of the truth, absolutely."""
        fraction("error", error)
        return cls(math.ceil(-math.log(chance_for_each_bound(confidence)) / (2 * error**2)), seed)

    def update(self, items: Items | Iterable[Item]) -> None:
        self._least = self._least.adding(reseed(as_items(items).hashes, self.seed).view(np.int64))

    def merge(self, other: Self) -> None:
        self._least = self._with(other)

    def jaccard(
        self,
        other: Self,
        confidence: float = 0.99,
        unsure: tuple[Self, Self] | None = None,
        weight: float = 0.5,
    ) -> Estimate:
        """The similarity of this set to ``other``; NaN if both are empty.

        ``unsure`` holds items that may or may not belong to this set and to the other, such as
        those on a window's edge. The bounds hold whichever of them do. The estimate lies between
        the similarities without and with them, ``weight`` of the way.
        """
        if not 0 <= weight <= 1:
            raise ValueError("weight must be between 0 and 1")
        surprise = -math.log(chance_for_each_bound(confidence))
        sample = self._with(other)
        mine, theirs = self._least, other._least
        if unsure:
            mine, theirs = self._with(unsure[0]), other._with(unsure[1])
            sample = mine | theirs
        if not len(sample):
            return Estimate(math.nan, math.nan, math.nan)
        in_mine, in_theirs = sample.among(self._least), sample.among(other._least)
        in_either, maybe_both = in_mine | in_theirs, sample.among(mine) & sample.among(theirs)
        both, either, at_most = (int(m.sum()) for m in (in_mine & in_theirs, in_either, maybe_both))
        # The similarity is least if every unsure item joins one set only, and greatest if just
        # those join that end up in both.
        smallest_union = int((in_either | maybe_both).sum())
        exact = len(sample) < self.size
        lower = both / len(sample) if exact else _share_bound(both, len(sample), surprise, 0)
        if exact:
            upper = at_most / max(smallest_union, 1)
        else:
            upper = _share_bound(at_most, smallest_union, surprise, 1)
        value = ((1 - weight) * both + weight * at_most) / (
            (1 - weight) * either + weight * len(sample) or 1
        )
        return within(value, lower, upper)

    @property
    def nbytes(self) -> int:
        return self._least.hashes.nbytes

    @property
    def max_nbytes(self) -> int:
        return 8 * self.size

    def copy(self) -> Self:
        return shallow_copy(self)

    def _with(self, other: Self) -> LeastHashes:
        require_alike(self, other, "size", "seed")
        return self._least | other._least

    def _state(self) -> _State:
        return _State(self.size, self.seed, self._least.hashes.tobytes())

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        sketch = cls(state.size, state.seed)
        sketch._least = LeastHashes.stored(state.size, np.frombuffer(state.least, np.int64).copy())
        return sketch


def _share_bound(hits: int, draws: int, surprise: float, towards: float) -> float:
    """Chernoff's bound on a share, which holds for draws without replacement too."""
    if hits == towards * draws:
        return towards

    def plausible(share: float) -> bool:
        outcomes = ((hits, share), (draws - hits, 1 - share))
        return sum(n * math.log(n / (draws * p)) for n, p in outcomes if n) <= surprise

    return boundary(plausible, hits / draws, towards)
