"""Whether an item has been seen lately."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Self

import msgspec
import numpy as np

from streamsketch._arrays import Hashes, Mask
from streamsketch._copying import shallow_copy
from streamsketch._items import Item, Items, as_items
from streamsketch._kernels.numeric import find_marked, mark_new
from streamsketch._parameters import require_alike, valid_seed, whole
from streamsketch._sketch import Sketch
from streamsketch._tails import boundary

_BLOCK_WORDS = 8
_LEAST_RATE_PER_PROBE = 1e-4  # below it a second block costs fewer bits than a larger filter


class _State(msgspec.Struct, array_like=True):
    capacity: int
    false_positive_rate: float
    seed: int
    blocks: int
    probes: int
    held: int
    current: bytes
    previous: bytes


class RotatingBloomFilter(Sketch):
    """Tells new items from repeats, in a stream of any length.

    The stream fills one Bloom filter. Once that holds ``capacity`` items it becomes the previous
    generation and an empty one takes over, so neither saturates. An item is always a repeat if
    fewer than ``capacity`` others have come since it was last seen. One that was never seen is
    taken for a repeat with probability ``false_positive_rate`` at most.

    Merging keeps that rate, so it forgets what does not fit: both previous generations but one,
    and that one too if the current generations together hold ``capacity`` items.

    >>> seen = RotatingBloomFilter(capacity=1000)
    >>> seen.update(["a", "b", "a"]).tolist()
    [True, True, False]
    """

    _KIND = 25
    _STATE = _State

    def __init__(self, capacity: int, false_positive_rate: float = 0.001, seed: int = 0) -> None:
        if not 1e-9 <= false_positive_rate <= 0.5:
            raise ValueError("false_positive_rate must be between 1e-9 and 0.5")
        self.capacity = whole("capacity", capacity, 1, 2**32)
        self.false_positive_rate, self.seed = float(false_positive_rate), valid_seed(seed)
        self._probes, keys_per_block = _layout(false_positive_rate)
        self._blocks = math.ceil(capacity / keys_per_block)
        self._held = 0
        self._current: Hashes | None = None
        self._previous: Hashes | None = None  # never changed, so copies share it

    def update(self, items: Items | Iterable[Item]) -> Mask:
        """Add items, and say of each whether it is new."""
        hashes = as_items(items).hashes
        new = np.empty(len(hashes), np.uint8)
        done = 0
        while done < len(hashes):
            if self._current is None:
                self._current = np.zeros(_BLOCK_WORDS * self._blocks, np.uint64)
            previous = self._current if self._previous is None else self._previous
            taken, room = mark_new(
                self._current, previous, hashes[done:], new[done:], self._probes, self.seed,
                self.capacity - self._held,
            )  # fmt: skip
            done, self._held = done + taken, self.capacity - room
            if not room:
                self._previous, self._current, self._held = self._current, None, 0
        return new.view(np.bool_)

    def contains(self, items: Items | Iterable[Item]) -> Mask:
        """Say of each item whether it would be a repeat, without adding it."""
        hashes = as_items(items).hashes
        found = np.zeros(len(hashes), np.uint8)
        for marks in (self._current, self._previous):
            if marks is not None:
                find_marked(marks, hashes, found, self._probes, self.seed)
        return found.view(np.bool_)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "capacity", "false_positive_rate", "seed", "_blocks", "_probes")
        if self._previous is None:
            self._previous = other._previous
        if other._current is None:
            return
        if self._held + other._held < self.capacity:
            mine = other._current if self._current is None else self._current
            self._current = mine | other._current
            self._held += other._held
        elif self._held <= other._held:
            self._previous = other._current.copy()
        else:
            self._previous, self._current = self._current, other._current.copy()
            self._held = other._held

    @property
    def nbytes(self) -> int:
        return sum(bits.nbytes for bits in (self._current, self._previous) if bits is not None)

    @property
    def max_nbytes(self) -> int:
        return 2 * 8 * _BLOCK_WORDS * self._blocks

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._current = None if self._current is None else self._current.copy()
        return twin

    def _state(self) -> _State:
        current, previous = (
            b"" if bits is None else bits.tobytes() for bits in (self._current, self._previous)
        )
        parameters = self.capacity, self.false_positive_rate, self.seed, self._blocks, self._probes
        return _State(*parameters, self._held, current, previous)

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        sketch = cls(state.capacity, state.false_positive_rate, state.seed)
        # The layout is stored because another machine's logarithm may round it the other way.
        if abs(state.blocks - sketch._blocks) > 1 + sketch._blocks // 1000 or state.blocks < 1:
            raise ValueError("the filter's size does not suit its capacity")
        if not (1 <= state.probes <= 3 and 0 <= state.held < state.capacity):
            raise ValueError("the number of probes or of items is out of range")
        if bool(state.held) != bool(state.current):
            raise ValueError("the number of items does not agree with the filter")
        sketch._blocks, sketch._probes, sketch._held = state.blocks, state.probes, state.held
        sketch._current, sketch._previous = (
            np.frombuffer(bits, np.uint64).reshape(_BLOCK_WORDS * state.blocks).copy()
            if bits
            else None
            for bits in (state.current, state.previous)
        )
        return sketch


@lru_cache(maxsize=64)
def _layout(false_positive_rate: float) -> tuple[int, float]:
    """How many blocks a key marks, and how many keys of its capacity a block can serve."""
    per_generation = false_positive_rate / 2
    probes = math.ceil(math.log(per_generation, _LEAST_RATE_PER_PROBE))

    def too_full(load: float) -> bool:
        # A block's marks are Poisson distributed. This is the mean of (1 - (63/64)^marks)^8.
        rate = sum(
            (-1) ** n * math.comb(_BLOCK_WORDS, n) * math.exp(load * ((63 / 64) ** n - 1))
            for n in range(_BLOCK_WORDS + 1)
        )
        return math.pow(rate, probes) > per_generation

    # An item that the filter takes for a repeat is in it all the same, uncounted.
    return probes, boundary(too_full, 256, 1) / probes * (1 - per_generation)
