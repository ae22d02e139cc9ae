"""Approximate counting."""

from __future__ import annotations

import math
import zlib
from typing import Self

import numpy as np

from streamsketch._boosting import (
    copies_for_mean,
    copies_for_median,
    error_of_mean,
    median_of_means,
    tolerable_failure,
)
from streamsketch._copying import shallow_copy
from streamsketch._kernels.classic import add_counters, count_events
from streamsketch._kernels.hash import reseed
from streamsketch._parameters import require_alike, valid_seed, whole
from streamsketch._sketch import Estimate, Sketch

_RELATIVE_VARIANCE = 0.5
_TOP_LEVEL = 60
_COUNTS = 2.0 ** np.arange(_TOP_LEVEL + 1) - 1

_State = tuple[int, int, int, bytes, bytes]


class Morris(Sketch):
    """Counts events roughly, with counters that hold only the logarithm of the count.

    At each event a counter c rises with probability 2^-c, so that 2^c - 1 is unbiased.
    Morris, "Counting Large Numbers of Events in Small Registers", 1978. The answer is the median
    of ``groups`` means of ``copies`` counters. Each counter draws in advance how long it waits for
    its next rise, so a batch of any size is one pass. Sketches of any seeds merge; those of one
    seed err together, so their sum varies more.

    >>> events = Morris.for_error(0.1)
    >>> events.update(1_000_000)
    >>> _, lower, upper = events.estimate()
    >>> lower <= 1_000_000 <= upper
    True
    """

    _KIND = 10
    _STATE = _State

    def __init__(self, copies: int = 1, groups: int = 1, seed: int = 0) -> None:
        self.groups = whole("groups", groups, 1, 255)
        self.copies = whole("copies", copies, 1, 2**24 // self.groups)
        self._seed = valid_seed(seed)
        self._levels = np.zeros(self.copies * self.groups, np.uint8)
        self._waits = np.ones(self.copies * self.groups, np.int64)

    @classmethod
    def for_error(cls, error: float, confidence: float = 0.99, seed: int = 0) -> Self:
        """Means of 2 / error² counters, and enough of them for the confidence."""
        return cls(copies_for_mean(_RELATIVE_VARIANCE, error), copies_for_median(confidence), seed)

    def update(self, events: int = 1) -> None:
        """Count this many events."""
        count_events(self._levels, self._waits, self._seed, whole("events", events, 0, 2**60))

    def relative_error(self, confidence: float = 0.99) -> float:
        """The furthest that the estimate lies from the truth, as a share of the truth."""
        failure = tolerable_failure(self.groups, confidence)
        return error_of_mean(_RELATIVE_VARIANCE, self.copies, failure)

    def estimate(self, confidence: float = 0.99) -> Estimate:
        """The number of events."""
        error = self.relative_error(confidence)
        value = median_of_means(_COUNTS[self._levels], self.groups)
        if value == 0:
            return Estimate(0.0, 0.0, 0.0)
        return Estimate(value, value / (1 + error), value / (1 - error) if error < 1 else math.inf)

    def merge(self, other: Self) -> None:
        require_alike(self, other, "copies", "groups")
        # Coins must not be used twice, so the seed moves on.
        mixed = np.array([other._seed ^ zlib.crc32(other._waits.data)], np.uint64)
        self._seed = int(reseed(mixed, self._seed)[0])
        add_counters(self._levels, self._waits, other._levels, self._seed)

    def copy(self) -> Self:
        twin = shallow_copy(self)
        twin._levels, twin._waits = self._levels.copy(), self._waits.copy()
        return twin

    @property
    def nbytes(self) -> int:
        return self._levels.nbytes + self._waits.nbytes

    @property
    def max_nbytes(self) -> int:
        return self.nbytes

    def _state(self) -> _State:
        return self.copies, self.groups, self._seed, self._levels.tobytes(), self._waits.tobytes()

    @classmethod
    def _from_state(cls, state: _State) -> Self:
        copies, groups, seed, levels, waits = state
        if not len(waits) == 8 * len(levels) == 8 * copies * groups:
            raise ValueError("the counters do not fit the parameters")
        sketch = cls(copies, groups, seed)
        sketch._levels[:] = np.frombuffer(levels, np.uint8)
        sketch._waits[:] = np.frombuffer(waits, np.int64)
        if sketch._levels.max() > _TOP_LEVEL or sketch._waits.min() < 1:
            raise ValueError("a counter is out of range")
        return sketch
