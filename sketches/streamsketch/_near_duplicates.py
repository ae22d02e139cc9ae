"""Texts that are nearly the same as a recent one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import msgspec
import numpy as np

from streamsketch._arrays import Bytes, Mask
from streamsketch._copying import shallow_copy
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels import near_duplicates as kernel
from streamsketch._parameters import require_alike, valid_seed, whole
from streamsketch._sketch import Sketch

LEAST_THRESHOLD = 0.2
MAX_CAPACITY = 2**22
MAX_SHINGLE = 32
_HASHES = 128
_ENTRY = np.dtype([("family", np.uint64), ("signature", np.uint16, _HASHES), ("excerpt", "S120")])
_CANDIDATE_AT_THRESHOLD = 0.9
_CHUNK = 1024  # texts signed at a time, so that their signatures stay in cache
_FIRST_ROOM = 16


class DuplicateFamily(NamedTuple):
    """A group of ``size`` texts that ``NearDuplicates`` found alike, and how the newest begins."""

    size: int
    example: str


class _State(msgspec.Struct, array_like=True):
    threshold: float
    capacity: int
    shingle: int
    seed: int
    entries: bytes


class NearDuplicates(Sketch):
    """Is a text at least ``threshold`` similar to one of the last ``capacity``?

    Similarity is the Jaccard index of two texts' sets of ``shingle`` consecutive characters,
    ignoring ASCII case and repeated white space. Each text gets 128 MinHash values (Broder, 1997),
    cut into ``bands`` of ``rows``. One that shares a band with an earlier text, which at similarity
    s has probability 1 - (1 - s^rows)^bands, is verified against all 128. That measures similarity
    with a standard error of at most 0.045, so verdicts close to the threshold go either way.

    A merge appends the other sketch's texts and joins their families, but cannot revise verdicts
    already returned.

    >>> index = NearDuplicates(threshold=0.6)
    >>> index.update([
    ...     "You have won a prize! Call 555 0101 now to claim it",
    ...     "See you at the station at six",
    ...     "YOU have won a prize! Call 555 0102 now to claim it",
    ... ]).tolist()
    [False, False, True]
    >>> index.families()[0].size
    2
    """

    _KIND = 44
    _STATE = _State

    def __init__(
        self, threshold: float = 0.8, capacity: int = 10_000, shingle: int = 5, seed: int = 0
    ) -> None:
        if not LEAST_THRESHOLD <= threshold <= 1:
            raise ValueError(f"threshold must be from {LEAST_THRESHOLD} to 1, not {threshold}")
        self.threshold, self.seed = float(threshold), valid_seed(seed)
        self.capacity = whole("capacity", capacity, 1, MAX_CAPACITY)
        self.shingle = whole("shingle", shingle, 1, MAX_SHINGLE)
        # Longer bands mean fewer of them, and fewer candidates to verify.
        self.rows = 1
        while self.rows < _HASHES and _curve(threshold, self.rows + 1) >= _CANDIDATE_AT_THRESHOLD:
            self.rows += 1
        self.bands = _HASHES // self.rows
        self._allocate(min(_FIRST_ROOM, capacity))

    def update(self, texts: Items | Iterable[Item]) -> Mask:
        """Add texts, and return which of them were near duplicates."""
        items = as_items(texts)
        found = np.empty(len(items), np.bool_)
        for start in range(0, len(items), _CHUNK):
            chunk = items[start : start + _CHUNK]
            entries = kernel.sign(chunk.data, chunk.starts, chunk.ends, self.shingle, self.seed)
            found[start : start + _CHUNK] = self._insert(entries, search=True)
        return found

    def merge(self, other: Self) -> None:
        require_alike(self, other, "threshold", "capacity", "shingle", "seed")
        self._insert(other._oldest_first(), search=self._count > 0)

    def candidate_probability(self, similarity: float) -> float:
        """The chance that two texts of this similarity share a band."""
        return _curve(similarity, self.rows)

    def families(self, k: int = 10) -> list[DuplicateFamily]:
        """The ``k`` largest families of two or more among the remembered texts."""
        entries = self._oldest_first().view(_ENTRY)[::-1]
        _, newest, sizes = np.unique(entries["family"], return_index=True, return_counts=True)
        return [
            DuplicateFamily(int(sizes[i]), entries["excerpt"][newest[i]].decode(errors="ignore"))
            for i in np.lexsort((newest, -sizes))[:k]
            if sizes[i] > 1
        ]

    @property
    def nbytes(self) -> int:
        return self._nbytes(len(self._links))

    @property
    def max_nbytes(self) -> int:
        return self._nbytes(self.capacity)

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._ring, twin._heads = self._ring.copy(), self._heads.copy()
        twin._links = self._links.copy()
        return twin

    def _nbytes(self, room: int) -> int:
        return room * _ENTRY.itemsize + 4 * self.bands * (room + _power_of_two(2 * room))

    def _allocate(self, room: int) -> None:
        self._ring = np.zeros(room * _ENTRY.itemsize, np.uint8)
        self._heads = np.zeros((self.bands, _power_of_two(2 * room)), np.int32)
        self._links = np.zeros((room, self.bands), np.int32)
        self._count = 0

    def _insert(self, entries: Bytes, *, search: bool) -> Mask:
        room = min(_power_of_two(self._count + len(entries) // _ENTRY.itemsize), self.capacity)
        if room > len(self._links):
            held = self._oldest_first()
            self._allocate(room)
            self._insert(held, search=False)
        needed = math.ceil(self.threshold * _HASHES) if search else _HASHES + 1
        found = kernel.insert(
            self._ring, self._heads, self._links, self._count, self.rows, needed, entries
        )
        self._count += len(found)
        return found

    def _oldest_first(self) -> Bytes:
        held = self._ring[: self._count * _ENTRY.itemsize]
        return np.roll(held, -(self._count % self.capacity) * _ENTRY.itemsize)

    def _state(self) -> _State:
        entries = self._oldest_first().tobytes()
        return _State(self.threshold, self.capacity, self.shingle, self.seed, entries)

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        sketch = cls(state.threshold, state.capacity, state.shingle, state.seed)
        if len(np.frombuffer(state.entries, _ENTRY)) > state.capacity:
            raise ValueError("there are more texts than the capacity")
        sketch._insert(np.frombuffer(state.entries, np.uint8), search=False)
        return sketch


def _curve(similarity: float, rows: int) -> float:
    return 1 - (1 - similarity**rows) ** (_HASHES // rows)


def _power_of_two(least: int) -> int:
    return 1 << max(least - 1, 0).bit_length()
